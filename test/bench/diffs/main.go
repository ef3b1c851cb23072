// Diffs sends a proxy three days of minutely soft expiry lists of 300 tiles, and then ten times as many,
// as fast as it takes them. The proxy has a full 64 MiB memory tier, a disk and a Redis node, and its
// tiles live for a year, so that no list expires. It exits 1 if a target is missed. It needs Linux.
//
//	go run ./test/bench/diffs -edits towns,everywhere
package main

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
)

const (
	firstLists, allLists = 4_320, 43_200
	probesEach           = 5_000

	maxRSS     = 128 << 20 // after the first lists
	leastFar   = 0.95
	slowest    = 2 * time.Second
	costRounds = 15
)

func main() {
	names := flag.String("edits", "towns,everywhere", "where the edits lie, one case each")
	flag.Parse()
	patterns := map[string]pattern{"towns": inTowns, "everywhere": everywhere}
	rig.Main(func(t testing.TB) {
		for name := range strings.SplitSeq(*names, ",") {
			if patterns[name] == nil {
				fmt.Fprintf(os.Stderr, "%q is neither towns nor everywhere\n", name)
				os.Exit(2)
			}
			fmt.Printf("edits %s\n", name)
			run(t, patterns[name])
		}
	})
}

func serve(t testing.TB, origin *rig.Origin, redis *rig.Redis, flags ...string) *rig.Proxy {
	config := fmt.Sprintf("prefetch: {model: none}\nlayers: {osm: {url: %q, ttl: 365d}}\n", origin.Template())
	return rig.Serve(t, config, append(flags, "--memory", "64MiB", "--redis", redis.URL)...)
}

func run(t testing.TB, edits pattern) {
	origin, redis := rig.StartOrigin(t), rig.StartRedis(t)
	origin.SetSize(20 << 10)
	tiles := edits.probes(probesEach, firstLists, allLists)
	p := serve(t, origin, redis, "--disk", t.TempDir())
	share(p, slices.Concat(tiles.listed, tiles.unlisted, tiles.far), "MISS")

	fmt.Printf("  no list: peak RSS %d MiB\n", p.PeakRSS()>>20)
	var longest time.Duration
	for i, list := range edits.lists(allLists) {
		longest = max(longest, purge(t, p, list))
		if i+1 != firstLists {
			continue
		}
		hits, stale := share(p, tiles.unlisted, "HIT"), share(p, tiles.listed, "STALE")
		fmt.Printf("  %d lists: %.2f%% of %d unlisted tiles hit, %.2f%% of %d listed ones are stale\n", i+1, 100*hits, len(tiles.unlisted), 100*stale, len(tiles.listed))
		describe(p, longest)
		if hits < 1 || stale < 1 || p.PeakRSS() > maxRSS {
			t.Errorf("unlisted tiles must hit and listed ones be stale, within %d MiB", maxRSS>>20)
		}
	}
	hits := share(p, tiles.far, "HIT")
	fmt.Printf("  %d lists: %.2f%% of %d tiles %d km or more from any edit hit\n", allLists, 100*hits, len(tiles.far), farKm)
	describe(p, longest)

	p.Kill()
	began := time.Now()
	p.Start()
	restart := time.Since(began)
	began = time.Now()
	diskless := serve(t, origin, redis)
	fromRedis := time.Since(began)
	diskless.Stop()
	fmt.Printf("  start: %v after kill -9, and %v for a new proxy with no disk\n", restart.Round(time.Millisecond), fromRedis.Round(time.Millisecond))
	if hits < leastFar || max(restart, fromRedis) >= slowest {
		t.Errorf("%v%% of the far tiles must hit, and a start take under %v", 100*leastFar, slowest)
	}

	control := serve(t, origin, rig.StartRedis(t), "--disk", t.TempDir())
	// Few enough tiles that both proxies hold them all in memory, whatever each was asked for before.
	fmt.Printf("  CPU for a hit from memory, over that of a proxy with no rules: %.2f\n", costRatio(p, control, tiles.far[:500]))
	p.Stop()
	control.Stop()
	redis.Stop()
}

func path(c tile.Coord) string { return "/osm/" + c.String() + ".png" }

// share asks for each tile, and returns the part that had an outcome.
func share(p *rig.Proxy, tiles []tile.Coord, outcome string) float64 {
	count := 0
	for _, c := range tiles {
		if p.Get(path(c)).Cache() == outcome {
			count++
		}
	}
	return float64(count) / float64(len(tiles))
}

// purge returns how long the proxy took to record a list.
func purge(t testing.TB, p *rig.Proxy, list area.TileList) time.Duration {
	body, _ := json.Marshal(map[string]any{"layer": "osm", "tiles": list, "soft": true}) // it cannot fail
	began := time.Now()
	response, err := rig.Client.Post(p.Admin+"/api/purge", "application/json", bytes.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if answer, _ := io.ReadAll(response.Body); response.StatusCode != http.StatusOK {
		t.Fatalf("a purge gave %d %s", response.StatusCode, answer)
	}
	return time.Since(began)
}

func describe(p *rig.Proxy, longest time.Duration) {
	rules := p.Stats().Purge
	fmt.Printf("    %d rules in %.1f MiB, peak RSS %d MiB, slowest purge %v\n", rules.Rules, float64(rules.Bytes)/(1<<20), p.PeakRSS()>>20, longest.Round(time.Millisecond))
}

// costRatio is the median, over rounds that alternate between two proxies, of the ratio of their CPU time for the same hits.
func costRatio(p, control *rig.Proxy, tiles []tile.Coord) float64 {
	cpu := func(p *rig.Proxy) float64 {
		before := p.Metric("process_cpu_seconds_total")
		for range 10_000 / len(tiles) {
			share(p, tiles, "HIT")
		}
		return p.Metric("process_cpu_seconds_total") - before
	}
	cpu(p)
	cpu(control)
	var ratios []float64
	for range costRounds {
		ratios = append(ratios, cpu(p)/cpu(control))
	}
	slices.Sort(ratios)
	return ratios[len(ratios)/2]
}
