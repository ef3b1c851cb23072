package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"foretile/internal/stats"
	"foretile/test/rig"
)

const (
	redisReplicated   = redisPatient + ", replication: {budget: 10%, interval: 1s}"
	redisUnreplicated = redisPatient + ", replication: {budget: 0}"
)

var redisSixSizes = []int64{2 << 20, 3 << 20, 5 << 20, 6 << 20, 10 << 20, 14 << 20}

// redisView is the 4×3 tiles of the nth of some distant places, each across a corner of four 8×8 blocks.
func redisView(n int) (paths []string) {
	for i := range 12 {
		paths = append(paths, fmt.Sprintf("/14/%d/%d.png", 64*n+6+i%4, 7+i/4))
	}
	return paths
}

// look asks for a view one tile after another, and returns how many came from Redis.
func (p redisProxy) look(view []string) (shared int) {
	for _, path := range view {
		if p.tile(path) == "redis" {
			shared++
		}
	}
	return shared
}

// redisHeldBy reports whether each of some tiles is on at least n of the servers.
func redisHeldBy(t testing.TB, n int, servers []*rig.Redis, paths []string) bool {
	var keys strings.Builder
	for _, server := range servers {
		for _, key := range server.Client.Keys(t.Context(), "*:t:*/14/*").Val() {
			keys.WriteString(key + ".png")
		}
	}
	return !slices.ContainsFunc(paths, func(path string) bool { return strings.Count(keys.String(), path) < n })
}

// heat looks at some views until each of their tiles is on at least n of the servers.
func (p redisProxy) heat(n int, servers []*rig.Redis, views ...[]string) {
	p.t.Helper()
	rig.Eventually(p.t, "copies of the hot tiles", func() bool {
		for _, view := range views {
			p.look(view)
		}
		return redisHeldBy(p.t, n, servers, slices.Concat(views...))
	})
}

func TestRedisHottestTilesOutliveAnyNode(t *testing.T) {
	t.Parallel()
	servers, nodes := redisSized(t, redisSixSizes...)
	fleet := newRedisFleet(t, redisReplicated, nodes...)
	first := fleet.start()
	hottest := slices.Concat(redisView(0), redisView(1))
	first.ask(0, 99*len(hottest))
	first.heat(2, servers, redisView(0), redisView(1))
	first.Stop()
	fleet.config = strings.Replace(fleet.config, "interval: 1s", "interval: 1h", 1)
	fleet.origin.SetFault(rig.FailWith(500)) // so that one proxy stores nothing for the next
	for i, server := range servers {
		redisDo(t, server, "SAVE")
		server.Stop()
		fresh := fleet.start()
		left := len(slices.DeleteFunc(slices.Clone(hottest), func(path string) bool {
			answer := fresh.Get(path)
			return !strings.HasSuffix(answer.Header.Get("Cache-Status"), "detail=redis") || !bytes.Equal(answer.Body, fleet.origin.Body(path))
		}))
		fresh.Kill()
		t.Logf("with node %d killed, Redis has %d of the hottest %d tiles", i, left, len(hottest))
		if left != len(hottest) {
			t.Fail()
		}
		server.Start()
	}
}

func TestRedisHotViewsTakeFewRoundTripsAndSpreadTheLoad(t *testing.T) {
	t.Parallel()
	servers, nodes := redisSized(t, redisSixSizes...)
	fleet := newRedisFleet(t, redisReplicated, nodes...)
	first := fleet.start()
	first.ask(0, 500)
	first.heat(6, servers, redisView(0), redisView(1))
	first.Stop()
	// No tile fits this memory, so every request reaches Redis.
	measure := func(settings string) (roundTrips, busiest float64) {
		const looks = 120
		p := redisProxy{rig.Serve(t, strings.Replace(fleet.config, redisReplicated, settings, 1), "--memory", "1KiB"), fleet}
		for i := range looks {
			if shared := p.look(redisView(i % 4 / 3)); shared != 12 {
				t.Fatalf("%d of a view's tiles came from Redis", shared)
			}
		}
		tiers := slices.DeleteFunc(p.Stats().Tiers, func(tier stats.Tier) bool { return tier.Name != "redis" })
		var capacity float64
		for _, tier := range tiers {
			capacity += float64(tier.Capacity)
		}
		for _, tier := range tiers {
			share := float64(tier.Capacity) / capacity
			busiest = max(busiest, float64(tier.TilesSent)/p.metric("sent_tiles_total")/share)
		}
		return p.metric("round_trips_total") / looks, busiest
	}
	plainTrips, plainBusiest := measure(redisUnreplicated)
	trips, busiest := measure(strings.Replace(redisReplicated, "interval: 1s", "interval: 1h", 1))
	t.Logf("round trips a view: %.1f, plain %.1f; busiest node: %.2f, plain %.2f", trips, plainTrips, busiest, plainBusiest)
	if trips > 3 || plainTrips != 24 || busiest > 1.2 {
		t.Fail()
	}
}

func TestRedisProxiesTakeTurnsToPlan(t *testing.T) {
	t.Parallel()
	servers, nodes := redisSized(t, 4<<20, 4<<20, 4<<20)
	fleet := newRedisFleet(t, redisReplicated, nodes...)
	proxies := []redisProxy{fleet.start(), fleet.start(), fleet.start()}
	proxies[0].ask(0, 200) // the third stays idle
	awaitCopies := func() {
		rig.Eventually(t, "each proxy's hot view to be on every node", func() bool {
			proxies[0].look(redisView(0))
			proxies[1].look(redisView(1))
			return redisHeldBy(t, 3, servers, slices.Concat(redisView(0), redisView(1)))
		})
	}
	awaitCopies()
	servers[0].Restart()
	awaitCopies()
}

func TestRedisPurgeAndExpiryCoverEveryCopy(t *testing.T) {
	t.Parallel()
	servers, nodes := redisSized(t, 4<<20, 4<<20, 4<<20)
	fleet := newRedisFleet(t, redisReplicated, nodes...)
	first := fleet.start()
	first.ask(0, 200)
	first.heat(3, servers, redisView(0))
	fleet.origin.Redraw()
	if result := rig.Run(t, "purge", "--admin", first.Admin, "--layer", "default"); result.Code != 0 {
		t.Fatal(result.Stderr)
	}
	// Each look fails the test on an old tile, and with no memory they reach every copy.
	second := fleet.start("--memory", "1KiB")
	for range 6 {
		second.look(redisView(0))
	}
	first.Stop()
	second.Stop()

	fleet.origin.Redraw()
	fleet.config += "defaults: {ttl: 1ms, stale: 0}\n"
	if shared := fleet.start().look(redisView(0)); shared != 0 {
		t.Errorf("%d expired tiles were served", shared)
	}
}

func TestRedisReplayComparesPlacements(t *testing.T) {
	t.Parallel()
	replay := func(args ...string) rig.Result {
		return rig.Run(t, append([]string{"replay", "--synthetic", "browse", "--requests", "20000"}, args...)...)
	}
	var runs []struct {
		Loads             []float64 `json:"loads"`
		HitRatio          float64   `json:"hit_ratio"`
		HotViewRoundTrips float64   `json:"hot_view_round_trips"`
	}
	result := replay("--nodes", "1GiB,1GiB,4GiB", "--json")
	if err := json.Unmarshal([]byte(result.Stdout), &runs); err != nil || len(runs) != 3 || len(runs[0].Loads) != 3 {
		t.Fatalf("%v: %+v", err, result)
	}
	if plain, rssd := runs[0], runs[2]; rssd.HitRatio != plain.HitRatio || rssd.HotViewRoundTrips > plain.HotViewRoundTrips/2 {
		t.Errorf("%+v", runs)
	}
	if result := replay("--nodes", "5%,10%", "--size", "1%"); result.Code != 0 || !strings.Contains(result.Stdout, "blocks") {
		t.Errorf("%+v", result)
	}
	for want, args := range map[string][]string{
		"2 to 64 sizes":            {"--nodes", "1GiB"},
		"needs a unit":             {"--nodes", "1,2"},
		"does not go with --nodes": {"--nodes", "1GiB,2GiB", "--policy", "lru"},
		"from 0 to 100%":           {"--nodes", "1GiB,2GiB", "--replication-budget", "10"},
	} {
		if result := replay(args...); result.Code != 2 || !strings.Contains(result.Stderr, want) {
			t.Errorf("%v: %+v", args, result)
		}
	}
}
