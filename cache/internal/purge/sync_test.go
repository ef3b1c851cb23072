package purge

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"foretile/cache/internal/region"
	"foretile/test/rig"
	"foretile/tile"
)

const rulesKey, proxiesKey = "foretile:purge:rules", "foretile:purge:proxies"

func awaitFields(t *testing.T, server *rig.Redis, rules int64) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint("the node to hold ", rules, " rules"), func() bool { return server.Client.HLen(t.Context(), rulesKey).Val() == rules+1 })
}

func TestRulesReachOtherProxiesOnEveryKindOfNode(t *testing.T) {
	t.Parallel()
	for name, url := range map[string]func(testing.TB) string{
		"server":   func(t testing.TB) string { return rig.StartRedis(t).URL },
		"sentinel": func(t testing.TB) string { return rig.StartRedisSentinel(t).URL },
		"cluster":  func(t testing.TB) string { return rig.StartRedisCluster(t).URL },
		"no Pub/Sub, TIME or INFO": func(t testing.TB) string {
			return rig.StartRedisACL(t, "~foretile:*", "+@read", "+@write", "+@connection").URL
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url := url(t)
			a, b := start(t, "", 0, url), start(t, "", 0, url)
			old := b.now()
			receipt := a.purgeTiles(berlin)
			if !receipt.Stores[0].Recorded {
				t.Fatal(receipt)
			}
			b.awaitPurged(t, berlin, old)
			b.expect(t, paris, old, Untouched)
			if got := b.Changes("streets", -1).Version; got != receipt.Version {
				t.Errorf("the proxies have versions %d and %d", receipt.Version, got)
			}
			if late := startWith(t, Options{}, 0, url); late.servesFromRedis(berlin, old) {
				t.Error("a new proxy served a purged tile")
			}
		})
	}
}

func TestANodeThatWasAwayGetsTheRule(t *testing.T) {
	t.Parallel()
	up, away := rig.StartRedis(t), rig.StartRedis(t)
	p := start(t, "", 0, up.URL, away.URL)
	away.Stop()
	stores := p.purgeTiles(berlin).Stores
	if !stores[0].Recorded || stores[1].Recorded || stores[1].Error == "" || !strings.Contains(stores[1].Name, away.Addr) {
		t.Errorf("the receipt says %v", stores)
	}
	away.Start()
	awaitFields(t, away, 1)
}

func TestAStartingProxyWaitsForLostRulesToBePutBack(t *testing.T) {
	t.Parallel()
	for name, lose := range map[string]func(*testing.T, *rig.Redis){
		"evicted":      func(t *testing.T, r *rig.Redis) { r.Client.Del(t.Context(), rulesKey, proxiesKey) },
		"old snapshot": func(_ *testing.T, r *rig.Redis) { r.Restart() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := rig.StartRedis(t)
			survivor := start(t, "", 0, server.URL)
			old := survivor.now()
			survivor.purgeTiles(tile.Coord{Z: 9})
			if err := server.Client.Save(t.Context()).Err(); err != nil {
				t.Fatal(err)
			}
			survivor.purgeTiles(berlin)
			lose(t, server)
			late := startWith(t, Options{}, 0, server.URL)
			if late.servesFromRedis(berlin, old) {
				t.Error("a purged tile came back")
			}
			rig.Eventually(t, "other tiles to be served", func() bool { return late.servesFromRedis(paris, old) })
		})
	}
}

func TestRulesOnOneProxysDiskRefillAnEmptyNode(t *testing.T) {
	t.Parallel()
	server, dir := rig.StartRedis(t), t.TempDir()
	p := start(t, dir, 0, server.URL)
	for i := range uint32(3) {
		p.purgeTiles(tile.Coord{Z: 9, X: i})
	}
	p.stop()
	server.Restart()
	start(t, dir, 0, server.URL)
	awaitFields(t, server, 3)
}

func TestDiskTilesWaitForANodeToSayWhatWasPurged(t *testing.T) {
	t.Parallel()
	server, dir := rig.StartRedis(t), t.TempDir()
	away := start(t, dir, 0, server.URL)
	old := away.now()
	away.stop()
	other := start(t, "", 0, server.URL)
	other.purgeTiles(berlin)
	server.Stop()
	back := startWith(t, Options{Dir: dir}, 0, server.URL)
	if back.servesFromDisk(berlin, old) || !back.servesFromDisk(berlin, back.now()) {
		t.Error("only tiles of this run should be served")
	}
	server.Start()
	rig.Eventually(t, "old tiles to be served", func() bool { return back.servesFromDisk(paris, old) })
	if back.servesFromDisk(berlin, old) {
		t.Error("a purged tile came back")
	}
}

func TestUnreadableRulesInRedisPurgeOlderTiles(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(field string) []any{
		"record": func(field string) []any { return []any{"HSET", rulesKey, field, "garbage"} },
		"field":  func(string) []any { return []any{"HSET", rulesKey, "garbage", "garbage"} },
		"key":    func(string) []any { return []any{"SET", rulesKey, "garbage"} },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := rig.StartRedis(t)
			first := start(t, "", 0, server.URL)
			old := first.now()
			first.purgeTiles(berlin)
			first.stop()
			for id := range first.inForce() {
				server.Client.Do(t.Context(), damage(id.String())...)
			}
			p := start(t, "", 0, server.URL)
			p.expect(t, berlin, old, Purged)
			// The stand-in replaces the damage, so the next proxy purges nothing more.
			awaitFields(t, server, 1)
			time.Sleep(100 * time.Millisecond)
			fresh := p.now()
			next := start(t, "", 0, server.URL)
			next.expect(t, berlin, old, Purged)
			next.expect(t, berlin, fresh, Untouched)
		})
	}
}

func TestReplacedRulesLeaveRedis(t *testing.T) {
	t.Parallel()
	server := rig.StartRedis(t)
	a, b := start(t, "", 0, server.URL), start(t, "", 0, server.URL)
	old := a.now()
	for i := range uint32(batchRules + 10) {
		a.purgeTiles(tile.Coord{Z: 12, X: i})
	}
	rig.Eventually(t, "the rules to arrive", func() bool { return b.Stats().Rules == batchRules+10 })
	b.Purge(t.Context(), Request{Layer: "streets", Zoom: region.AllZooms})
	a.awaitPurged(t, paris, old)
	awaitFields(t, server, 1)
}

func TestPurgesHoldBetweenProxiesWhoseClocksDiffer(t *testing.T) {
	t.Parallel()
	for _, skew := range []time.Duration{-time.Hour, -2 * time.Second, 2 * time.Second, time.Hour} {
		t.Run(skew.String(), func(t *testing.T) {
			t.Parallel()
			server := rig.StartRedis(t)
			purger, other := start(t, "", 0, server.URL), start(t, "", skew, server.URL)
			rig.Eventually(t, "the proxies to compare clocks", func() bool {
				return max(purger.syncers[0].ahead.Load(), purger.syncers[0].behind.Load()) >= int64(skew.Abs())
			})
			stamps := []int64{purger.now(), other.now()}
			purger.purgeTiles(berlin)
			other.awaitPurged(t, berlin, stamps[1])
			for _, p := range []*proxy{purger, other} {
				for _, stamp := range stamps {
					rig.Eventually(t, "a tile outside the area to be served", func() bool { return p.servesFromRedis(paris, stamp) })
					if p.servesFromRedis(berlin, stamp) {
						t.Error("a purged tile was taken from Redis")
					}
				}
				p.expect(t, berlin, p.now(), Untouched) // or it would be fetched again and again
			}
		})
	}
}
