package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"foretile/test/rig"
	"foretile/tile"
)

// prefetchConfig has one layer, with any more of its settings.
func prefetchConfig(origin *rig.Origin, budget float64, settings string) string {
	return fmt.Sprintf("prefetch: {budget: %g}\nlayers: {default: {url: %q, %s}}\n", budget, origin.Template(), settings)
}

// panUntilPrefetched allows for a busy machine, on which bursts come apart.
func (v *prefetchViewer) panUntilPrefetched() {
	v.t.Helper()
	rig.Eventually(v.t, "a prefetched tile", func() bool { v.x++; return v.show() > 0 })
}

func TestPrefetchKeepsToTheLayerAndTheVariantAndCarriesNoCredentials(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	northWest := tile.WebMercator.Extent(tile.Coord{Z: 12, X: 2000, Y: 1400})
	southEast := tile.WebMercator.Extent(tile.Coord{Z: 12, X: 3000, Y: 1403})
	west, north := tile.WebMercator.Unproject(northWest.West, northWest.North)
	east, south := tile.WebMercator.Unproject(southEast.East, southEast.South)
	proxy := rig.Serve(t, prefetchConfig(origin, 5, fmt.Sprintf("zoom: 12-12, bounds: [%v, %v, %v, %v], params: [time], auth: {keys: [secret]}", west, south, east, north)))
	viewer := newPrefetchViewer(t, proxy, 2000)
	viewer.path, viewer.headers = "/%d/%d/%d.png?time=noon&key=secret", []string{"Cookie", "session=secret"}
	viewer.panUntilPrefetched()
	for _, r := range origin.Requests() {
		var x, y int
		if _, err := fmt.Sscanf(r.URL, "/12/%d/%d.png?time=noon", &x, &y); err != nil || x < 2000 || y < 1400 || y > 1403 || strings.Contains(fmt.Sprint(r), "secret") {
			t.Errorf("the origin got %v", r)
		}
	}
}

func TestPrefetchFollowsAReload(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := rig.Serve(t, prefetchConfig(origin, 0, ""))
	viewer, reloads := newPrefetchViewer(t, proxy, 2000), 0
	reload := func(budget float64, settings string) {
		proxy.SetConfig(prefetchConfig(origin, budget, settings))
		proxy.Signal(syscall.SIGHUP)
		reloads++
		rig.Eventually(t, "the reload", func() bool { return strings.Count(proxy.Log(), "reloaded") == reloads })
	}
	if viewer.pan(4); origin.Count() != len(viewer.seen) {
		t.Errorf("with no budget, %d tiles cost %d fetches", len(viewer.seen), origin.Count())
	}
	reload(1, "")
	viewer.panUntilPrefetched()
	reload(1, "prefetch: false")
	viewer = newPrefetchViewer(t, proxy, 3000)
	viewer.pan(4)
	for _, r := range origin.Requests() {
		if strings.HasPrefix(r.URL, "/12/30") && !viewer.seen[r.URL] {
			t.Errorf("%s was fetched for a layer with prefetch off", r.URL)
		}
	}
}

func TestPrefetchStopsWhileTheOriginFails(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := rig.Serve(t, prefetchConfig(origin, 5, ""))
	newPrefetchViewer(t, proxy, 1000).panUntilPrefetched()
	origin.SetFault(rig.FailWith(http.StatusServiceUnavailable))
	newPrefetchViewer(t, proxy, 1500).pan(1)
	viewer := newPrefetchViewer(t, proxy, 2000)
	viewer.z = 13
	viewer.pan(4)
	for _, r := range origin.Requests() {
		if strings.HasPrefix(r.URL, "/13/20") && strings.Contains(r.URL, "/14") && !viewer.seen[r.URL] {
			t.Errorf("%s was asked of a failing origin", r.URL)
		}
	}
	origin.SetFault(nil)
	newPrefetchViewer(t, proxy, 3000).panUntilPrefetched()
}

func TestPrefetchGivesUpOnALevelThatTheOriginLacks(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	var refused atomic.Int64
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if !strings.HasPrefix(r.URL.Path, "/13/") {
			healthy(w, r)
			return
		}
		refused.Add(1)
		w.WriteHeader(http.StatusInternalServerError)
	})
	proxy := rig.Serve(t, prefetchConfig(origin, 10, ""))
	viewer := newPrefetchViewer(t, proxy, 2000)
	viewer.pan(8)
	viewer.panUntilPrefetched()
	if refused.Load() > 4 || !proxy.Stats().Origins[0].Healthy {
		t.Errorf("the missing level was asked for %d times, and the origin is %+v", refused.Load(), proxy.Stats().Origins[0])
	}
}

func TestPrefetchLeavesSlotsForClients(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := rig.Serve(t, prefetchConfig(origin, 10, "")+"upstream: {max_requests: 8, timeout: 10m}\n")
	// Every guess hangs, so a client is answered only if a slot was kept for it.
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		var x, y int
		if _, err := fmt.Sscanf(r.URL.Path, "/12/%d/%d.png", &x, &y); err == nil && x%100 < 5 && y >= 1400 && y <= 1403 {
			healthy(w, r)
		} else {
			rig.Hang(w, r, healthy)
		}
	})
	x := 0
	look := func() { x += 100; newPrefetchViewer(t, proxy, x%4000).show() }
	rig.Eventually(t, "a guess to hang", func() bool { look(); return proxy.Stats().Origins[0].Active > 0 })
	for range 4 {
		look()
	}
	if o := proxy.Stats().Origins[0]; o.Active > 7 || origin.Peak() > 8 {
		t.Errorf("the origin had %d requests at once, and is %+v", origin.Peak(), o)
	}
}

func TestPrefetchRefreshesExpiredTiles(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := rig.Serve(t, prefetchConfig(origin, 1, "ttl: 2s, stale: 0s"))
	rig.Eventually(t, "an expired tile to be prefetched", func() bool {
		newPrefetchViewer(t, proxy, 2000).pan(5)
		time.Sleep(2 * time.Second)
		again := newPrefetchViewer(t, proxy, 2000)
		again.headers = []string{"User-Agent", time.Now().String()}
		return again.pan(5) > 0
	})
}

func TestPrefetchPromotesFromRedisAtNoCostToTheOrigin(t *testing.T) {
	t.Parallel()
	origin, redis := rig.StartOrigin(t), rig.StartRedis(t)
	config := prefetchConfig(origin, 0, "") + fmt.Sprintf("cache: {redis: {timeout: 5s, nodes: [{url: %q}]}}\n", redis.URL)
	first := rig.Serve(t, config)
	newPrefetchViewer(t, first, 2000).pan(8)
	first.Stop()
	origin.Forget()
	second := rig.Serve(t, config)
	prefetched := newPrefetchViewer(t, second, 2000).pan(8)
	if counts := second.Stats().Prefetch; prefetched == 0 || counts.Promoted == 0 || counts.Issued > 0 || origin.Count() > 0 {
		t.Errorf("%d tiles were ready, the origin had %d requests, and the stats are %+v", prefetched, origin.Count(), counts)
	}
}

func TestPrefetchModelOutlivesARestart(t *testing.T) {
	t.Parallel()
	origin, dir := rig.StartOrigin(t), t.TempDir()
	proxy := rig.Serve(t, prefetchConfig(origin, 1, ""), "--disk", dir)
	newPrefetchViewer(t, proxy, 2000).pan(10)
	savedSize := func() int64 {
		proxy.Stop()
		info, err := os.Stat(filepath.Join(dir, "state", "prefetch-auto"))
		if err != nil {
			t.Fatal(err)
		}
		return info.Size()
	}
	learned := savedSize()
	proxy.Start()
	proxy.Get("/0/0/0.png")
	time.Sleep(100 * time.Millisecond)
	if kept := savedSize(); learned < 200 || kept != learned || strings.Contains(proxy.Log(), "afresh") {
		t.Errorf("the model had %d bytes, and %d after a restart", learned, kept)
	}
}
