//go:build linux

package main

import (
	"bytes"
	"embed"
	"fmt"
	"log"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"text/template"
	"time"

	"foretile/test/bench/internal/measure"
	"foretile/test/rig"
)

//go:embed configs
var configs embed.FS

// server is a program to measure.
type server struct {
	name string
	// command returns the command line, which runs in s.dir.
	command func(s *server) []string
	// prefix is the path before z/x/y.png, with LAYER for the layer's name.
	prefix string
	// static says that it serves the files in s.dir, and has no origin.
	static bool
	protocol

	origin, address, dir string
	certificate          string // a file with a certificate and its key, for TLS
	pid                  int
}

func (s *server) url() string { return s.scheme() + "://" + s.address }

// render writes one of configs into the server's directory, and returns its path.
func (s *server) render(name string, more map[string]any) string {
	values := map[string]any{"Origin": s.origin, "Address": s.address, "Layers": tileBodies, "Certificate": s.certificate, "Root": os.Getuid() == 0}
	maps.Copy(values, more)
	var text bytes.Buffer
	check(template.Must(template.ParseFS(configs, "configs/"+name)).Execute(&text, values))
	path := filepath.Join(s.dir, name)
	check(os.WriteFile(path, text.Bytes(), 0o644))
	return path
}

func (b *bench) foretile(name, settings string) *server { return foretileAt(b.binary, name, settings) }

func foretileAt(binary, name, settings string) *server {
	return &server{name: name, command: func(s *server) []string {
		return []string{binary, "serve", "--config", s.render("foretile.yml", map[string]any{"Admin": rig.FreeAddress(t), "Settings": settings})}
	}}
}

func nginx(name, settings string) *server {
	return &server{name: name, command: func(s *server) []string {
		return []string{"nginx", "-p", s.dir, "-e", "stderr", "-c", s.render("nginx.conf", map[string]any{
			"Settings": settings, "HTTP2": s.http2, "Cipher": cipher, "TempKinds": []string{"client_body", "proxy", "fastcgi", "scgi", "uwsgi"},
		})}
	}}
}

// everyNginx has the settings that are best for some size of tile.
func everyNginx(p protocol) []*server {
	if p.tls { // sendfile has no effect
		return []*server{nginx("nginx", "ssl_buffer_size 256k;")}
	}
	return []*server{nginx("nginx", ""), nginx("nginx, sendfile", "sendfile on;"), nginx("nginx, sendfile and nopush", "sendfile on; tcp_nopush on;")}
}

func h2o() *server {
	return &server{name: "h2o", static: true, command: func(s *server) []string {
		ip, port, _ := strings.Cut(s.address, ":")
		return []string{"h2o", "--conf", s.render("h2o.conf", map[string]any{"Host": ip, "Port": port})}
	}}
}

// over has the servers speak a protocol.
func over(p protocol, servers ...*server) []*server {
	var certificate string
	if p.tls {
		certificate = t.TempDir() + "/tls.pem"
		output("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=localhost", "-keyout", certificate, "-out", certificate)
	}
	for _, s := range servers {
		s.protocol, s.certificate = p, certificate
	}
	return servers
}

func varnish() *server {
	// Varnish cannot turn its log off, but these are the records of a hit.
	const unlogged = "-Debug,-Filters,-Hit,-Link,-Timestamp,-VCL_call,-VCL_return,-ReqAcct,-ReqHeader,-ReqMethod,-ReqProtocol," +
		"-ReqStart,-ReqURL,-ReqUnset,-RespHeader,-RespProtocol,-RespReason,-RespStatus,-RespUnset"
	return &server{name: "Varnish", command: func(s *server) []string {
		return []string{
			"varnishd", "-F", "-j", "none", "-T", "none", "-n", s.dir + "/state", "-a", s.address, "-b", s.origin, "-s", "malloc,1g",
			"-p", "thread_pools=1", "-p", "thread_pool_min=200", "-p", "http_gzip_support=off", "-p", "vsl_mask=" + unlogged,
		}
	}}
}

func mapProxy() *server {
	return &server{name: "MapProxy", prefix: "/wmts/LAYER/xyz", command: func(s *server) []string {
		app := fmt.Sprintf("mapproxy.wsgiapp:make_wsgi_app(%q)", s.render("mapproxy.yml", nil))
		return []string{"gunicorn", "--bind", s.address, "--threads", "2", "--keep-alive", "60", app}
	}}
}

func floor() *server {
	return &server{name: "floor", command: func(s *server) []string { return []string{must(os.Executable()), "-floor", s.address} }}
}

// with runs those of the servers that are wanted and installed, until body returns.
func (b *bench) with(servers []*server, body func([]*server)) {
	var running []*server
	for _, s := range servers {
		if b.servers != nil && !slices.ContainsFunc(b.servers, func(name string) bool { return strings.HasPrefix(s.name, name) }) {
			continue
		}
		s.origin, s.address, s.dir = b.origin, rig.FreeAddress(t), t.TempDir()
		command := s.command(s)
		if _, err := exec.LookPath(command[0]); err != nil {
			log.Printf("%s is left out: %s is not installed", s.name, command[0])
			continue
		}
		stop := s.start(command)
		defer stop()
		running = append(running, s)
	}
	body(running)
}

// start waits until the server listens. It is always ended by SIGTERM, since SIGKILL would leave its workers running.
func (s *server) start(command []string) (stop func()) {
	cmd := exec.Command("taskset", append([]string{"--cpu-list", serverCore}, command...)...)
	cmd.Dir, cmd.SysProcAttr = s.dir, &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	process := rig.StartDaemon(t, cmd)
	s.pid = cmd.Process.Pid
	stop = func() {
		process.End(syscall.SIGTERM)
		_ = os.RemoveAll(s.dir)
	}
	t.Cleanup(stop)
	process.Await(s.name, func() bool {
		socket, err := net.Dial("tcp", s.address)
		if err == nil {
			socket.Close()
		}
		return err == nil
	})
	return stop
}

// processes returns the ids of the server and its children.
func (s *server) processes() []int { return must(measure.WithChildren(s.pid)) }

// cpuTimes returns each process's user and system time. One that has ended is left out, as nginx's cache loader does after a minute.
func cpuTimes(pids []int) map[int]time.Duration {
	times := map[int]time.Duration{}
	for _, pid := range pids {
		if used, err := measure.CPU(pid); err == nil {
			times[pid] = used
		}
	}
	return times
}
