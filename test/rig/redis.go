package rig

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
)

// go-redis would print a line for every failed dial.
func init() { logging.Disable() }

// Redis is a real server on loopback, which ends with the test.
type Redis struct {
	Addr string
	// URL is what a config would list, with any credentials and options.
	URL string
	// Client has every permission, for looking inside and for injecting faults.
	Client *redis.Client

	t       testing.TB
	dir     string
	args    []string
	process *child
}

// StartRedis starts a server that saves no snapshot unless told to SAVE. args are
// further options, such as "--maxmemory", "4mb".
func StartRedis(t testing.TB, args ...string) *Redis {
	t.Helper()
	r := newRedis(t, &redis.Options{})
	r.args = append([]string{"--port", r.port()}, args...)
	r.Start()
	return r
}

// StartRedisACL starts a server whose URL names a user with the given ACL rules.
func StartRedisACL(t testing.TB, rules ...string) *Redis {
	t.Helper()
	r := newRedis(t, &redis.Options{Password: "admin-secret"})
	r.args = append([]string{"--port", r.port(), "--requirepass", "admin-secret", "--user", "tiles", "on", ">s3cr3t/word"}, rules...)
	r.URL = "redis://tiles:s3cr3t%2Fword@" + r.Addr
	r.Start()
	return r
}

func newRedis(t testing.TB, options *redis.Options) *Redis {
	r := &Redis{t: t, Addr: FreeAddress(t), dir: t.TempDir()}
	r.URL = "redis://" + r.Addr
	options.Addr, options.Protocol, options.DialerRetries = r.Addr, 2, 1
	r.Client = redis.NewClient(options)
	t.Cleanup(func() {
		_ = r.Client.Close()
		r.Stop()
	})
	return r
}

func (r *Redis) port() string { return portOf(r.Addr) }

func portOf(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}

// Start starts a stopped server at its old address, with its last snapshot if it has one.
func (r *Redis) Start() {
	r.t.Helper()
	logFile := filepath.Join(r.dir, "log")
	args := append(r.args[:len(r.args):len(r.args)], "--bind", "127.0.0.1", "--dir", r.dir, "--logfile", logFile)
	if r.args[0] == "--port" { // a Sentinel starts with its config file, and has no snapshots
		args = append([]string{"--save", ""}, args...)
	}
	r.process = startChild(r.t, exec.Command(Program(r.t, "Redis", "redis-server", "valkey-server"), args...))
	Eventually(r.t, "Redis to start", func() bool {
		if r.process.exited() {
			log, _ := os.ReadFile(logFile)
			r.t.Fatalf("Redis exited: %s", log)
		}
		return r.answers()
	})
}

// answers uses a connection of its own, since a pool that has failed to dial pauses for a second.
func (r *Redis) answers() bool {
	options := r.Client.Options()
	var secure *tls.Config
	if options.TLSConfig != nil {
		secure = options.TLSConfig.Clone()
	}
	client := redis.NewClient(&redis.Options{
		Addr: r.Addr, Password: options.Password, TLSConfig: secure, Protocol: 2, DialerRetries: 1, MaxRetries: -1,
	})
	defer func() { _ = client.Close() }()
	return client.Ping(context.Background()).Err() == nil
}

// Stop kills the server, as a crash would.
func (r *Redis) Stop() {
	if r.process != nil {
		r.process.end(os.Kill)
		r.process = nil
	}
}

// Restart is Stop and then Start.
func (r *Redis) Restart() {
	r.t.Helper()
	r.Stop()
	r.Start()
}

// Freeze suspends the server: its connections stay open and nothing is answered.
func (r *Redis) Freeze() { r.t.Helper(); r.setFrozen(true) }

// Thaw resumes a frozen server.
func (r *Redis) Thaw() { r.t.Helper(); r.setFrozen(false) }

func (r *Redis) setFrozen(frozen bool) {
	r.t.Helper()
	err := suspendRedis(r.process.cmd.Process, frozen)
	if errors.Is(err, errors.ErrUnsupported) {
		r.t.Skip("needs SIGSTOP")
	}
	if err != nil {
		r.t.Fatal(err)
	}
}

// Info returns a number from INFO, such as used_memory.
func (r *Redis) Info(field string) int64 {
	r.t.Helper()
	sections, err := r.Client.InfoMap(context.Background()).Result()
	if err != nil {
		r.t.Fatal(err)
	}
	for _, section := range sections {
		if value, err := strconv.ParseInt(section[field], 10, 64); err == nil {
			return value
		}
	}
	r.t.Fatalf("INFO has no number %s", field)
	return 0
}
