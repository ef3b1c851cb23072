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
	"strconv"
	"strings"
	"syscall"
	"text/template"
	"time"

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
	// certificate is a file with a certificate and its key, for a server that speaks TLS.
	certificate string

	origin, address, dir string
	pid                  int
}

// render writes one of configs into the server's directory, and returns its path.
func (s *server) render(name string, more map[string]any) string {
	values := map[string]any{"Origin": s.origin, "Address": s.address, "Layers": tileBodies, "Certificate": s.certificate}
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

func nginx(name, sendfile, noPush string) *server {
	return &server{name: name, command: func(s *server) []string {
		return []string{"nginx", "-p", s.dir, "-e", "stderr", "-c", s.render("nginx.conf", map[string]any{
			"Sendfile": sendfile, "NoPush": noPush, "Root": os.Getuid() == 0, "TempKinds": []string{"client_body", "proxy", "fastcgi", "scgi", "uwsgi"},
		})}
	}}
}

func everyNginx() []*server {
	return []*server{nginx("nginx", "off", "off"), nginx("nginx, sendfile", "on", "off"), nginx("nginx, sendfile and nopush", "on", "on")}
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

// with runs those of the servers that are wanted and installed, for the length of measure.
func (b *bench) with(servers []*server, measure func([]*server)) {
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
	measure(running)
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

// cpu returns the user and system time of the server and its child processes.
func (s *server) cpu() (total time.Duration) {
	const tick = 10 * time.Millisecond // USER_HZ is 100 on every Linux
	pid := strconv.Itoa(s.pid)
	for _, path := range must(filepath.Glob("/proc/[0-9]*/stat")) {
		text, err := os.ReadFile(path)
		if err != nil { // it has ended
			continue
		}
		fields := strings.Fields(string(text[bytes.LastIndexByte(text, ')')+1:]))
		if parent := fields[1]; parent == pid || path == "/proc/"+pid+"/stat" {
			total += time.Duration(must(strconv.Atoi(fields[11]))+must(strconv.Atoi(fields[12]))) * tick
		}
	}
	return total
}
