package rig

import (
	"context"
	"net"
	"os"
	"os/exec"
	"slices"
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
	process *Process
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
	args := append(slices.Clip(r.args), "--bind", "127.0.0.1", "--dir", r.dir)
	if r.args[0] == "--port" { // a Sentinel starts with its config file, and has no snapshots
		args = append([]string{"--save", "", "--repl-diskless-sync-delay", "0"}, args...)
	}
	r.process = startProcess(r.t, exec.Command(redisProgram(r.t), args...))
	r.process.Await("Redis", r.answers)
}

func redisProgram(t testing.TB) string {
	t.Helper()
	return Program(t, "Redis", "redis-server", "valkey-server")
}

// answers uses a connection of its own, since a pool that has failed to dial pauses for a second.
func (r *Redis) answers() bool {
	options := r.Client.Options()
	client := redis.NewClient(&redis.Options{
		Addr: r.Addr, Password: options.Password, TLSConfig: options.TLSConfig.Clone(), Protocol: 2, DialerRetries: 1, MaxRetries: -1,
	})
	defer func() { _ = client.Close() }()
	return client.Ping(context.Background()).Err() == nil
}

// Stop kills the server, as a crash would.
func (r *Redis) Stop() {
	if r.process != nil {
		r.process.End(os.Kill)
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
func (r *Redis) Freeze() { r.t.Helper(); r.signal(freezeSignal) }

// Thaw resumes a frozen server.
func (r *Redis) Thaw() { r.t.Helper(); r.signal(thawSignal) }

func (r *Redis) signal(signal os.Signal) {
	r.t.Helper()
	if signal == nil {
		r.t.Skip("needs SIGSTOP")
	}
	check(r.t, r.process.cmd.Process.Signal(signal))
}

// Info returns a number from INFO, such as used_memory.
func (r *Redis) Info(field string) int64 {
	r.t.Helper()
	sections, err := r.Client.InfoMap(context.Background()).Result()
	check(r.t, err)
	for _, section := range sections {
		if value, err := strconv.ParseInt(section[field], 10, 64); err == nil {
			return value
		}
	}
	r.t.Fatalf("INFO has no number %s", field)
	return 0
}
