package rig

import (
	"fmt"
	"os/exec"
	"strings"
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

// With no retries and no redispatch, every request that a proxy fails reaches the client as a failure.
const balancerConfig = `global
	nbthread 1
	maxconn 256
defaults
	timeout connect 90s
	timeout client 90s
	timeout server 90s
	timeout check 90s
	retries 0
	no option redispatch
frontend state
	mode http
	bind %s
	http-request return status 200 content-type text/plain lf-string "%%[srv_is_up(tiles/0)] %%[srv_conn(tiles/0)] %%[srv_is_up(tiles/1)] %%[srv_conn(tiles/1)]"
listen tiles
	bind %s
	balance roundrobin
	option httpchk GET /readyz?layers
	default-server check inter 250ms fastinter 50ms downinter 50ms fall 3 rise 1
	%s
`

// Balancing is how a Balancer talks to its proxies.
type Balancing struct{ mode, serverOptions string }

// The ways of balancing. With ByConnection, as with a Kubernetes Service, a client stays with one proxy until its connection ends.
var (
	OverHTTP1    = Balancing{mode: "mode http\n\thttp-reuse always"}
	OverHTTP2    = Balancing{mode: OverHTTP1.mode, serverOptions: "proto h2 check-proto h1"}
	ByConnection = Balancing{mode: "mode tcp"}
)

// Balancer is HAProxy in front of two proxies, whose /readyz it checks.
type Balancer struct {
	// Address is the host:port for clients.
	Address string

	t        testing.TB
	stateURL string
}

// StartBalancer runs a Balancer until the test ends.
func StartBalancer(t testing.TB, how Balancing, proxies [2]*Proxy) *Balancer {
	t.Helper()
	program, state := Program(t, "HAProxy", "haproxy"), FreeAddress(t)
	b := &Balancer{Address: FreeAddress(t), t: t, stateURL: "http://" + state}
	config := fmt.Sprintf(balancerConfig, state, b.Address, how.mode)
	for i, p := range proxies {
		config += fmt.Sprintf("\tserver %d %s port %s %s\n", i, p.Address(), strings.TrimPrefix(p.Admin, "http://127.0.0.1:"), how.serverOptions)
	}
	StartDaemon(t, exec.Command(program, "-db", "-f", TempFile(t, "haproxy.cfg", config))).Await("HAProxy", func() bool { return answersOK(b.stateURL) })
	return b
}

// State says whether a proxy passes its health check, and how many requests or connections it has from the balancer.
func (b *Balancer) State(proxy int) (up bool, active int) {
	b.t.Helper()
	var ups [2]bool
	var actives [2]int
	_, err := fmt.Sscan(string(Get(b.t, b.stateURL).Body), &ups[0], &actives[0], &ups[1], &actives[1])
	check(b.t, err)
	return ups[proxy], actives[proxy]
}
