package e2e

import (
	"fmt"
	"math"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"foretile/cache/replay"
	"foretile/test/rig"
)

func TestMemoryKeepsTilesInSteadyUseThroughASweep(t *testing.T) {
	t.Parallel()
	const size, tileBytes = 8 << 20, 20_000
	const steady, swept = size / tileBytes / 2, 3 * size / tileBytes
	origin := rig.StartOrigin(t)
	origin.SetSize(tileBytes)
	proxy := rig.StartProxy(t, "serve", origin.Template(), "--memory", fmt.Sprint(size))
	// Hits on tiles that prefetch has brought back do not count.
	pass := func(z, tiles int) (hits int) {
		for n := range tiles {
			answer := proxy.Get(fmt.Sprintf("/%d/%d/%d.png", z, n%40, n/40))
			if answer.Cache() == "HIT" && !strings.Contains(answer.Header.Get("Cache-Status"), "prefetched") {
				hits++
			}
		}
		return hits
	}
	for range 3 {
		pass(10, steady)
	}
	pass(16, swept)
	hits, memory := pass(10, steady), proxy.Tier("memory")
	if t.Logf("%d of %d still hit; %+v", hits, steady, memory); hits < steady*9/10 || memory.Bytes > size || memory.Evictions < swept/2 {
		t.Fail()
	}
}

func TestReplayOfTheAccessLogAgreesWithTheServer(t *testing.T) {
	t.Parallel()
	const requests, size = 3000, "12MiB"
	var paths []string
	sizes := map[string]int{}
	replayBrowse(t, 3, requests, func(r replay.Request) {
		path := fmt.Sprintf("/%v.png", r.Key.Coord)
		paths, sizes[path] = append(paths, path), int(r.Bytes)
	})
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		_, _ = w.Write(rig.PNG(r.URL.Path, sizes[r.URL.Path]))
	})
	log := filepath.Join(t.TempDir(), "access.log")
	proxy := rig.Serve(t, fmt.Sprintf("layers: {base: {url: %q}}\nprefetch: {model: none}\nlog: {access: %q}", origin.Template(), log), "--memory", size)
	hits := 0
	for _, path := range paths {
		if proxy.Get(path).Cache() == "HIT" {
			hits++
		}
	}
	evictions := proxy.Tier("memory").Evictions
	proxy.Stop()
	// The client waited for each tile before the next, so none of its requests shared a fetch.
	runs, stderr := replayJSON(t, log, "--policy", "stat", "--size", size, "--origin-latency", "0")
	live := float64(hits) / requests
	t.Logf("live %.4f after %d evictions, replay %.4f\n%s", live, evictions, runs[0].HitRatio, stderr)
	if runs[0].Requests != requests || evictions < requests/4 || math.Abs(runs[0].HitRatio-live) > 0.01 {
		t.Fail()
	}
}
