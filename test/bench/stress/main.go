//go:build linux

// Stress holds thousands of awkward connections open to a foretile with the default limits, over HTTP/1.1,
// HTTP/2 with TLS (h2) and cleartext HTTP/2 (h2c). It then puts it under the loads of a bad day, at their
// usual size and at ten times that. It checks that other clients are still served and that its memory
// stays in bounds, and exits 1 if a scenario fails.
//
//	go run ./test/bench/stress
package main

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"testing"
	"time"

	"foretile/test/rig"
)

const (
	rssTarget = 250 << 20
	// longestWait is how long a well-behaved client may wait and still count as served.
	longestWait = 5 * time.Second
	tileSize    = 20 << 10
)

var (
	connections = flag.Int("connections", 10_000, "connections to hold open, up to 16000")
	hold        = flag.Duration("hold", 12*time.Second, "how long to hold them; the default outlasts limits.header_timeout")
	only        = flag.String("run", "", "run only the scenarios whose name matches this regular expression, such as '^h2: closed.*disk'")
	fill        = flag.Bool("fill", true, "fill the memory cache before each HTTP/2 scenario")
	fastPath    = flag.Bool("fast-path", true, "the proxy's fast_path setting")
	scale       = flag.Int("scale", 0, "run only the loads of a bad day, at this many times their size, up to 10")
	release     = flag.Bool("release", false, "run the last release, with no cap on its memory; use it with -scale 1")
)

// A scenario shares the connections equally among some kinds of client.
type scenario struct {
	name  string
	kinds []behaviour
	// shed says that the proxy limits how many such connections it keeps.
	shed bool
}

var scenarios = []scenario{
	{name: "idle after a tile", kinds: []behaviour{idle}},
	{name: "slow readers", kinds: []behaviour{readSlowly}},
	{name: "slow readers, of misses", kinds: []behaviour{readMissSlowly}},
	{name: "unfinished headers", kinds: []behaviour{neverFinish(100)}},
	{name: "unfinished 15 KiB headers", kinds: []behaviour{neverFinish(15 << 10)}, shed: true},
	{name: "mixed", kinds: []behaviour{idle, readSlowly, neverFinish(100)}},
}

func main() {
	flag.Parse()
	chosen, err := regexp.Compile(*only)
	if err != nil {
		fmt.Fprintln(os.Stderr, "-run:", err)
		os.Exit(2)
	}
	scenarios = slices.DeleteFunc(scenarios, func(s scenario) bool { return !chosen.MatchString(s.name) || *scale > 0 })
	overHTTP2 := slices.DeleteFunc(http2Scenarios(), func(s http2Scenario) bool { return !chosen.MatchString(s.name) || *scale > 0 })
	badDays = slices.DeleteFunc(badDays, func(b badDay) bool { return !chosen.MatchString(b.name) })
	if flag.NArg() > 0 || *connections < 1 || *connections > 16_000 || *scale < 0 || *scale > 10 || len(scenarios)+len(overHTTP2)+len(badDays) == 0 {
		flag.Usage()
		os.Exit(2)
	}
	scales := []int{1, 10}
	if *scale > 0 {
		scales = []int{*scale}
	}
	rig.Main(func(t testing.TB) {
		if len(scenarios) > 0 {
			fmt.Println("| scenario | most open | others served | median and longest wait | peak RSS |\n|---|---|---|---|---|")
		}
		for _, s := range scenarios {
			s.run(t)
		}
		if len(overHTTP2) > 0 {
			runHTTP2(t, overHTTP2)
		}
		if len(badDays) > 0 {
			fmt.Println("\n| load | its answers | its time | CPU | ordinary client's median wait | longest wait | peak RSS |\n|---|---|---|---|---|---|---|")
		}
		for _, b := range badDays {
			for _, scale := range scales {
				b.measure(t, scale)
			}
		}
	})
}

func build(t testing.TB) rig.Build {
	if *release {
		return rig.Release(t)
	}
	return rig.Current(t)
}

func (s scenario) run(t testing.TB) {
	origin := rig.StartOrigin(t)
	origin.SetSize(tileSize)
	origin.SetFault(serveLargeTiles())
	proxy := build(t).Serve(t, fmt.Sprintf("origin: %q\nfast_path: %t\n", origin.Template(), *fastPath))
	proxy.Get(smallTile)
	proxy.Get(largeTile)

	var others waits
	mostOpen := holdOpen(t, proxy, func(_ context.Context, n int) behaviour { return s.kinds[n%len(s.kinds)] },
		func() { others = append(others, visit(t, proxy, origin, len(others))) })
	rss := proxy.PeakRSS()
	fmt.Printf("| %s | %d | %d | %s | %d MiB |\n", s.name, mostOpen, len(others), others, rss>>20)
	outcome{s.name, mostOpen, s.shed, others, rss, rssTarget}.check(t, proxy)
}

// visit is a well-behaved client on a new connection. Every other visit is a miss.
func visit(t testing.TB, proxy *rig.Proxy, origin *rig.Origin, n int) time.Duration {
	path, start := fmt.Sprintf("/20/%d/0.png", 100*(n/2)), time.Now()
	answer := proxy.Get(path, "Connection", "close")
	if answer.Status != http.StatusOK || !bytes.Equal(answer.Body, origin.Body(path)) {
		t.Fatalf("another client got %d and %d bytes for %s", answer.Status, len(answer.Body), path)
	}
	return time.Since(start)
}
