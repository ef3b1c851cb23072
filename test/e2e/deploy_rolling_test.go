package e2e

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"foretile/test/rig"
)

// rollingLoad is clients that keep their connections alive and ask for hits and misses. Unlike Go's
// client and browsers, they never repeat a request, so no failure is hidden.
type rollingLoad struct {
	origin  *rig.Origin
	address string
	stop    func()

	mu sync.Mutex
	// answers counts good ones by X-Cache, and failures counts the rest by cause.
	answers, failures map[string]int
}

const rollingClients, rollingMaxRequests = 8, 50_000 // for each client

func startRollingLoad(t *testing.T, origin *rig.Origin, address string) *rollingLoad {
	l := &rollingLoad{origin: origin, address: address, answers: map[string]int{}, failures: map[string]int{}}
	ctx, cancel := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	for client := range rollingClients {
		clients.Go(func() { l.run(ctx, client) })
	}
	l.stop = func() { cancel(); clients.Wait() }
	t.Cleanup(l.stop)
	return l
}

func (l *rollingLoad) run(ctx context.Context, client int) {
	for n := 0; ctx.Err() == nil && n < rollingMaxRequests; {
		socket, err := net.Dial("tcp", l.address)
		if err != nil {
			l.count("", err)
			return
		}
		for reader, open := bufio.NewReader(socket), true; open && ctx.Err() == nil && n < rollingMaxRequests; n++ {
			path := fmt.Sprintf("/4/%d/0.png", n%16)
			if n%8 == 0 { // a new tile, which one other client wants too
				path = fmt.Sprintf("/18/%d/%d.png", n, client/2)
			}
			var cache string
			cache, open, err = l.ask(socket, reader, path)
			l.count(cache, err)
			time.Sleep(time.Millisecond) // only to spare the processor
		}
		socket.Close()
	}
}

func (l *rollingLoad) ask(socket net.Conn, reader *bufio.Reader, path string) (cache string, staysOpen bool, _ error) {
	_ = socket.SetDeadline(time.Now().Add(rig.Patience))
	fmt.Fprintf(socket, "GET /streets%s HTTP/1.1\r\nHost: tiles\r\n\r\n", path)
	response, err := http.ReadResponse(reader, nil)
	if err != nil {
		return "", false, err
	}
	defer response.Body.Close()
	if body, err := io.ReadAll(response.Body); err != nil || !bytes.Equal(body, l.origin.Body(path)) {
		return "", false, fmt.Errorf("%s without the tile", response.Status)
	}
	return response.Header.Get("X-Cache"), !response.Close, nil
}

func (l *rollingLoad) count(cache string, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err != nil {
		l.failures[err.Error()]++
	} else {
		l.answers[cache]++
	}
}

// awaitMore returns once there have been more hits and more misses.
func (l *rollingLoad) awaitMore(t *testing.T) {
	counts := func() map[string]int {
		l.mu.Lock()
		defer l.mu.Unlock()
		return maps.Clone(l.answers)
	}
	before := counts()
	rig.Eventually(t, "more hits and misses", func() bool {
		now := counts()
		return now["HIT"] > before["HIT"]+200 && now["MISS"] > before["MISS"]+10
	})
}

// restartInTurn restarts each of two proxies under load. inTime says whether the balancer had always let go of a proxy before its delay ended.
func restartInTurn(t *testing.T, how rig.Balancing, fastPath bool, delay time.Duration) (_ *rollingLoad, inTime bool) {
	origin, redis := rig.StartOrigin(t), rig.StartRedis(t)
	origin.SetFault(rig.Delay(20 * time.Millisecond))
	config := fmt.Sprintf("fast_path: %t\nlimits: {shutdown_delay: %v}\ncache: {redis: {nodes: ['redis://%s']}}\n%s", fastPath, delay, redis.Addr, layerConfig(origin.Template()))
	proxies := [2]*rig.Proxy{rig.Serve(t, config), rig.Serve(t, config)}
	balancer := rig.StartBalancer(t, how, proxies)
	load := startRollingLoad(t, origin, balancer.Address)
	defer load.stop()
	inTime = true
	for i, proxy := range proxies {
		load.awaitMore(t)
		rig.Eventually(t, "the proxy to have a share", func() bool { _, active := balancer.State(i); return active > 0 })
		exit := make(chan int, 1)
		go func() { exit <- proxy.Stop() }()
		rig.Eventually(t, "the balancer to let go", func() bool { up, active := balancer.State(i); return !up && active == 0 })
		inTime = inTime && !strings.Contains(proxy.Log(), drainingLine)
		if code := <-exit; code != 0 {
			t.Errorf("exit code %d", code)
		}
		proxy.Start()
		rig.Eventually(t, "the balancer to take it back", func() bool { up, _ := balancer.State(i); return up })
	}
	load.awaitMore(t)
	return load, inTime
}

func TestARollingRestartFailsNoRequest(t *testing.T) {
	t.Parallel()
	for name, how := range map[string]rig.Balancing{"HTTP1": rig.OverHTTP1, "HTTP2": rig.OverHTTP2, "TCP": rig.ByConnection} {
		for _, fastPath := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s,fast_path=%t", name, fastPath), func(t *testing.T) {
				t.Parallel()
				// The delay has to outlast the balancer's checks. If a stalled machine made them late, a longer one is tried.
				for _, delay := range []time.Duration{time.Second, 5 * time.Second, 25 * time.Second} {
					load, inTime := restartInTurn(t, how, fastPath, delay)
					t.Logf("with a delay of %v: answers %v, failures %v", delay, load.answers, load.failures)
					if inTime {
						if len(load.failures) > 0 {
							t.Error("requests failed")
						}
						return
					}
				}
				t.Error("the balancer never let go of a proxy within its delay")
			})
		}
	}
}
