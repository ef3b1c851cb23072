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
	process              *exec.Cmd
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
		return []string{binary, "serve", "--config", s.render("foretile.yml", map[string]any{"Admin": freeAddress(), "Settings": settings})}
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

func freeAddress() string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	return listener.Addr().String()
}

// with runs those of the servers that are wanted and installed, for the length of measure.
func (b *bench) with(servers []*server, measure func([]*server)) {
	var running []*server
	for _, s := range servers {
		if b.servers != nil && !slices.ContainsFunc(b.servers, func(name string) bool { return strings.HasPrefix(s.name, name) }) {
			continue
		}
		s.origin, s.address, s.dir = b.origin, freeAddress(), must(os.MkdirTemp(b.dir, ""))
		command := s.command(s)
		if _, err := exec.LookPath(command[0]); err != nil {
			log.Printf("%s is left out: %s is not installed", s.name, command[0])
			continue
		}
		defer s.stop()
		s.start(command)
		running = append(running, s)
	}
	measure(running)
}

func (s *server) start(command []string) {
	output := must(os.Create(s.dir + "/output"))
	defer output.Close()
	s.process = exec.Command("taskset", append([]string{"--cpu-list", serverCore}, command...)...)
	s.process.Dir, s.process.Stdout, s.process.Stderr = s.dir, output, output
	s.process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	check(s.process.Start())
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if socket, err := net.Dial("tcp", s.address); err == nil {
			socket.Close()
			return
		}
	}
	check(fmt.Errorf("%s did not start:\n%s", s.name, must(os.ReadFile(output.Name()))))
}

func (s *server) stop() {
	if s.process != nil && s.process.Process != nil {
		_ = s.process.Process.Signal(syscall.SIGTERM)
		_ = s.process.Wait() // some exit with the signal's number
	}
	_ = os.RemoveAll(s.dir)
}

// cpu returns the user and system time of the server and its child processes.
func (s *server) cpu() (total time.Duration) {
	const tick = 10 * time.Millisecond // USER_HZ is 100 on every Linux
	pid := strconv.Itoa(s.process.Process.Pid)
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
