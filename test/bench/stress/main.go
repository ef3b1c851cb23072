//go:build linux

// Stress holds thousands of awkward connections open to a foretile with the default limits, and then
// puts it under the loads of a bad day, at their usual size and at ten times that. It checks that
// other clients are still served and that its memory stays in bounds, and exits 1 if a scenario fails.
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
	"slices"
	"strings"
	"sync"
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
	only        = flag.String("run", "", "run only the scenarios whose name contains this")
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
	scenarios = slices.DeleteFunc(scenarios, func(s scenario) bool { return !strings.Contains(s.name, *only) || *scale > 0 })
	badDays = slices.DeleteFunc(badDays, func(b badDay) bool { return !strings.Contains(b.name, *only) })
	if flag.NArg() > 0 || *connections < 1 || *connections > 16_000 || *scale < 0 || *scale > 10 || len(scenarios)+len(badDays) == 0 {
		flag.Usage()
		os.Exit(2)
	}
	scales := []int{1, 10}
	if *scale > 0 {
		scales = []int{*scale}
	}
	rig.Main(func(t testing.TB) {
		if len(scenarios) > 0 {
			fmt.Println("| scenario | most open | others served | median wait | longest wait | peak RSS |\n|---|---|---|---|---|---|")
		}
		for _, s := range scenarios {
			s.run(t)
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

	ctx, hangUp := context.WithCancel(context.Background())
	var opened, ended sync.WaitGroup
	var waits []time.Duration
	var mostOpen int64
	probe := func() {
		waits = append(waits, visit(t, proxy, origin, len(waits)))
		mostOpen = max(mostOpen, proxy.Stats().Requests.Connections)
	}
	for n := range *connections {
		opened.Add(1)
		ended.Go(func() { keepConnected(ctx, t, proxy.Address(), s.kinds[n%len(s.kinds)], sync.OnceFunc(opened.Done)) })
		if n%500 == 499 { // an answer shows that the earlier connections have left the listen queue
			opened.Wait()
			probe()
		}
	}
	for end := time.Now().Add(*hold); time.Now().Before(end); time.Sleep(20 * time.Millisecond) {
		probe()
	}
	hangUp()
	ended.Wait()
	rig.Eventually(t, "the proxy to notice that its clients have gone", func() bool { return proxy.Stats().Requests.Connections <= 1 })

	slices.Sort(waits)
	median, longest, rss := waits[len(waits)/2], waits[len(waits)-1], proxy.PeakRSS()
	fmt.Printf("| %s | %d | %d | %.1f ms | %.0f ms | %d MiB |\n", s.name, mostOpen, len(waits), 1e3*median.Seconds(), 1e3*longest.Seconds(), rss>>20)
	if mostOpen < int64(*connections) && !s.shed {
		t.Errorf("%s: the connections were never all open at once", s.name)
	}
	if longest > longestWait {
		t.Errorf("%s: another client waited for over %v", s.name, longestWait)
	}
	if rss >= rssTarget {
		t.Errorf("%s: peak RSS is not under %d MiB", s.name, rssTarget>>20)
	}
	if code := proxy.Stop(); code != 0 {
		t.Errorf("%s: SIGTERM gave exit code %d", s.name, code)
	}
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
