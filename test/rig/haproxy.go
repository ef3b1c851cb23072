package rig

import (
	"fmt"
	"os/exec"
	"testing"
)

// With one thread and "http-reuse always", clients share connections to the backend.
const haproxyConfig = `global
	nbthread 1
	maxconn 256
defaults
	mode http
	timeout connect 90s
	timeout client 90s
	timeout server 90s
listen tiles
	bind %s
	monitor-uri /ready
	option forwardfor
	http-reuse always
	retries 0
	server foretile %s proto h2
`

// StartHAProxy runs a load balancer that speaks cleartext HTTP/2 to the backend's host:port, and returns its URL.
func StartHAProxy(t testing.TB, backend string) string {
	t.Helper()
	program, address := Program(t, "HAProxy", "haproxy"), FreeAddress(t)
	config := TempFile(t, "haproxy.cfg", fmt.Sprintf(haproxyConfig, address, backend))
	StartDaemon(t, exec.Command(program, "-db", "-f", config)).Await("HAProxy", func() bool { return answersOK("http://" + address + "/ready") })
	return "http://" + address
}
