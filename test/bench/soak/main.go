// Soak runs two proxies that share a Redis, each with a disk, under steady load over HTTP/2 and HTTP/1.1,
// with and without TLS. Meanwhile areas are purged, the config is reloaded, an origin flaps, proxies restart,
// and Redis restarts empty or from an old snapshot. It exits 1 on a wrong or purged tile, a failure that the
// origin did not cause, a request lost in a drain, a protocol that the fast path does not answer, or growth
// in goroutines, descriptors or memory. Built with -race, it runs the proxies with it too.
//
//	go run ./test/bench/soak -duration 10m
//
// No check depends on speed, so a slow machine only does less.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"foretile/internal/wait"
	"foretile/test/rig"
)

// In these rounds the first proxy keeps running, so that a leak shows. In one more, both restart.
const rounds = 5

// soak is the system under test, and the record of what was done to it.
type soak struct {
	t          testing.TB
	redis      *rig.Redis
	redisFault sync.Mutex // held while Redis is tampered with
	proxies    [2]*proxy
	// The steady layer's origin never fails, so no request for it may.
	steady, flapping *layer
	counts           *xsync.Map[string, int] // of events, by name
}

type proxy struct {
	*rig.Proxy
	index       int
	dir         string
	reloads     int
	clients     []*client
	certificate *rig.Certificate
	// tls changes only while the proxy is stopped.
	tls bool
	// running is held for reading by whatever uses the proxy, and for writing while it is stopped.
	running sync.RWMutex
}

func main() {
	duration := flag.Duration("duration", 10*time.Minute, "time under load")
	flag.Parse()
	if flag.NArg() > 0 || *duration <= 0 {
		flag.Usage()
		os.Exit(2)
	}
	rig.Main(func(t testing.TB) {
		s := start(t)
		s.checkEveryTile(s.proxies[:]...) // fills every tier, so that the first round's use is the steady one
		for _, p := range s.proxies {
			s.checkFastPath(p)
		}
		var first use
		for round := 1; round <= rounds; round++ {
			s.load(*duration/(rounds+1), s.restartOne)
			first = s.checkGrowth(first, round)
		}
		s.load(*duration/(rounds+1), s.restartAll)
		s.crashAndCheck()
		s.report()
	})
}

func start(t testing.TB) *soak {
	s := &soak{t: t, redis: rig.StartRedis(t), steady: newLayer(t, "steady"), flapping: newLayer(t, "flapping"), counts: xsync.NewMap[string, int]()}
	for i := range s.proxies {
		p := &proxy{index: i, dir: t.TempDir(), certificate: rig.NewCertificate(t), tls: i == 0}
		p.addClients()
		p.Proxy, s.proxies[i] = rig.Serve(t, s.config(p)), p
	}
	return s
}

func (s *soak) layers() []*layer { return []*layer{s.steady, s.flapping} }

// config differs at each reload. Every tier is smaller than the tiles in use, so all evict.
func (s *soak) config(p *proxy) string {
	var tls string
	if p.tls {
		tls = p.certificate.Setting()
	}
	return tls + fmt.Sprintf(`
layers:
  steady: {url: %[1]q, ttl: 1h, browser_ttl: %[5]ds}
  flapping: {url: %[2]q, ttl: 2s, stale: 1h}
  passing-%[6]d: {url: %[1]q}
upstream: {max_requests: %[7]d, timeout: 2m}
cache:
  memory: {size: 2MiB}
  disk: {path: %[3]q, size: 4MiB}
  redis: {nodes: [{url: %[4]q, capacity: 6MiB, max_requests: 8}]}
`, s.steady.origin.Template(), s.flapping.origin.Template(), p.dir, s.redis.URL, 60+p.reloads%60, p.reloads, 4+p.reloads%5)
}

// load runs the clients and the disturbances, each of which leaves things in working order.
func (s *soak) load(duration time.Duration, restart func(context.Context)) {
	ctx, cancel := context.WithTimeout(context.Background(), duration)
	defer cancel()
	var running sync.WaitGroup
	repeat := func(pause time.Duration, step func()) {
		running.Go(func() {
			for step(); wait.For(ctx, pause); {
				step()
			}
		})
	}
	for _, l := range s.layers() {
		for _, p := range s.proxies {
			for _, c := range p.clients {
				repeat(time.Millisecond, whileRunning(func() { s.browse(c, l) }, p))
				repeat(100*time.Millisecond, whileRunning(func() { s.askForOther(c) }, p))
				if c.http2 {
					repeat(200*time.Millisecond, whileRunning(func() { s.panFast(c, l) }, p))
				}
			}
			repeat(100*time.Millisecond, whileRunning(func() { s.hangUp(p, l) }, p))
		}
		repeat(500*time.Millisecond, whileRunning(func() { s.purgeOnEither(l) }, s.proxies[:]...))
	}
	repeat(500*time.Millisecond, whileRunning(s.reload, s.proxies[:]...))
	repeat(2*time.Second, func() { s.flap(ctx) })
	repeat(4*time.Second, func() { s.breakRedis(ctx) })
	repeat(3*time.Second, func() { restart(ctx) })
	running.Wait()
}

// whileRunning returns a step that waits for some proxies to be running, and keeps them so until it ends.
func whileRunning(step func(), proxies ...*proxy) func() {
	return func() {
		for _, p := range proxies {
			p.running.RLock()
			defer p.running.RUnlock()
		}
		step()
	}
}

// crashAndCheck shows that the purges outlive the processes that took them.
func (s *soak) crashAndCheck() {
	for _, p := range s.proxies {
		p.Kill()
		p.renewTransports()
		p.Start()
	}
	s.checkEveryTile(s.proxies[:]...)
	for _, p := range s.proxies {
		s.drain(p)
		if strings.Contains(p.Log(), "panic") || strings.Contains(p.Log(), "DATA RACE") {
			s.t.Fatalf("proxy %d logged a panic or a race", p.index)
		}
	}
}

func (s *soak) report() {
	required := slices.Concat(protocols, []string{"cancelled in a pan", "other requests", "tiles finished in a drain", "from memory", "from disk", "from redis", "purges"})
	others := []string{"stale", "from the origin", "not modified", "origin failures passed on",
		"reloads", "origin faults", "Redis faults", "restarts of one proxy", "restarts of everything"}
	for _, event := range slices.Concat(required, others) {
		n, _ := s.counts.Load(event)
		fmt.Printf("%9d %s\n", n, event)
	}
	for _, event := range required {
		if _, happened := s.counts.Load(event); !happened {
			s.t.Fatalf("the run was too short to show anything: it has nothing %q", event)
		}
	}
	fmt.Println("ok: no wrong or purged tile, and no growth")
}

// count notes an event, and returns how many of its kind came before.
func (s *soak) count(event string) int {
	total, _ := s.counts.Compute(event, func(n int, _ bool) (int, xsync.ComputeOp) { return n + 1, xsync.UpdateOp })
	return total - 1
}
