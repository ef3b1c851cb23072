package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// It is one process, so that it runs as the test's user and ends at once.
const nginxConfig = `daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
	client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; scgi_temp_path temp; uwsgi_temp_path temp;
	log_format ranges '$status $http_range $body_bytes_sent';
	access_log access.log ranges;
	keepalive_requests 1000000;
	gzip on; gzip_types *; gzip_proxied any;
	server { listen %s; %s }
}`

// A FileServer is nginx, serving a directory. It gzips whatever a client lets it.
type FileServer struct {
	*Process
	URL string

	dir string
}

// StartFileServer serves the files below root until the test ends.
func StartFileServer(t testing.TB, root string) *FileServer {
	t.Helper()
	return startNginx(t, fmt.Sprintf("root %q;", root))
}

// StartNginxProxy puts nginx, with its default buffering, in front of a server, and returns its URL.
func StartNginxProxy(t testing.TB, backend string) string {
	t.Helper()
	return startNginx(t, "location / { proxy_pass "+backend+"; }").URL
}

func startNginx(t testing.TB, directives string) *FileServer {
	t.Helper()
	program, address := Program(t, "nginx", "nginx"), FreeAddress(t)
	config := TempFile(t, "nginx.conf", fmt.Sprintf(nginxConfig, address, directives))
	s := &FileServer{URL: "http://" + address, dir: filepath.Dir(config)}
	s.Process = StartDaemon(t, exec.Command(program, "-p", s.dir, "-e", "stderr", "-c", config))
	s.Await("nginx", func() bool {
		_, err := Fetch(s.URL + "/ready")
		return err == nil
	})
	return s
}

// Requests returns a line for each that has been answered: its status, its Range and the bytes of the answer's body.
func (s *FileServer) Requests() []string {
	s.t.Helper()
	log, err := os.ReadFile(filepath.Join(s.dir, "access.log"))
	check(s.t, err)
	return strings.Split(strings.TrimSpace(string(log)), "\n")
}
