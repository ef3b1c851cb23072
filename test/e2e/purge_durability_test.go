package e2e

import (
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"foretile/cache"
	"foretile/test/rig"
)

const purgeBerlinJSON = `{"layer": "streets", "bbox": [` + purgeBerlin + `]}`

// purgeStage caches a tile inside the box and one outside, and then changes both at the origin.
func purgeStage(t *testing.T, origin *rig.Origin, p *rig.Proxy, tier string) {
	t.Helper()
	purgeExpect(t, p, 0, purgeInside, purgeOutside)
	purgeAwaitTiles(t, p, tier, 2)
	origin.Redraw()
}

func purgeExpectOutcome(t *testing.T, p *rig.Proxy) {
	t.Helper()
	purgeExpect(t, p, 1, purgeInside)
	purgeExpect(t, p, 0, purgeOutside)
}

func TestPurgeHoldsThroughKill(t *testing.T) {
	t.Parallel()
	for _, tier := range []string{"disk", "redis"} {
		t.Run(tier, func(t *testing.T) {
			t.Parallel()
			origin, place := rig.StartOrigin(t), t.TempDir()
			if tier == "redis" {
				place = rig.StartRedis(t).URL
			}
			p := rig.Serve(t, purgeConfig(origin), "--"+tier, place)
			purgeStage(t, origin, p, tier)
			status, answer := purgeCall[cache.PurgeAnswer](t, p, "POST", "/api/purge", purgeBerlinJSON)
			p.Kill()
			if status != http.StatusOK || !answer.Recorded || len(answer.Stores) != 1 {
				t.Errorf("%d %+v", status, answer)
			}
			p.Start()
			purgeExpectOutcome(t, p)
		})
	}
}

func TestPurgeCatchesAFetchInFlight(t *testing.T) {
	t.Parallel()
	origin, redis := rig.StartOrigin(t), rig.StartRedis(t)
	a := rig.Serve(t, purgeConfig(origin), "--redis", redis.URL, "--disk", t.TempDir())
	b := rig.Serve(t, purgeConfig(origin), "--redis", redis.URL)
	release := make(chan struct{})
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		select {
		case <-release:
			healthy(w, r)
		case <-r.Context().Done():
		}
	})
	var clients sync.WaitGroup
	clients.Go(func() { _, _ = rig.Fetch(a.URL + purgeInside) })
	rig.Eventually(t, "the fetch to reach the origin", func() bool { return origin.Count() == 1 })
	origin.Redraw()
	purgeNow(t, b, "--bbox", purgeBerlin)
	purgeAwaitRules(t, a, 1)
	for _, p := range []*rig.Proxy{a, b} { // one joins the flight, and one waits for its lease
		clients.Go(func() {
			if answer, err := rig.Fetch(p.URL + purgeInside); err != nil || !strings.HasSuffix(rig.PNGLabel(answer.Body), " 1") {
				t.Errorf("a request after the purge got %q (%v)", rig.PNGLabel(answer.Body), err)
			}
		})
	}
	a.Stats() // a round trip, so that both requests are likely to be waiting
	close(release)
	clients.Wait()
	a.Kill()
	a.Start()
	purgeExpect(t, a, 1, purgeInside)
}

func TestPurgeNeverLetsAnOldTileThroughUnderLoad(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, purgeConfig(origin), "--redis", rig.StartRedis(t).URL, "--disk", t.TempDir())
	var acknowledged, answers atomic.Int64
	var finished atomic.Bool
	var clients sync.WaitGroup
	defer clients.Wait()
	defer finished.Store(true)
	for range 4 {
		clients.Go(func() {
			for !finished.Load() {
				least := acknowledged.Load()
				answer, err := rig.Fetch(p.URL + purgeInside)
				label := rig.PNGLabel(answer.Body)
				got, _ := strconv.ParseInt(label[strings.LastIndexByte(label, ' ')+1:], 10, 64)
				if answers.Add(1); err != nil || got < least {
					t.Errorf("got %q (%v) after the purge of version %d", label, err, least)
					return
				}
			}
		})
	}
	for range 40 {
		version := origin.Redraw()
		purgeCall[cache.PurgeAnswer](t, p, "POST", "/api/purge", purgeBerlinJSON)
		acknowledged.Store(int64(version))
	}
	if answers.Load() == 0 {
		t.Error("no request ran beside the purges")
	}
}

func TestPurgeReachesAProxyThatWasAway(t *testing.T) {
	t.Parallel()
	origin, redis := rig.StartOrigin(t), rig.StartRedis(t)
	away := rig.Serve(t, purgeConfig(origin), "--redis", redis.URL, "--disk", t.TempDir())
	other := rig.Serve(t, purgeConfig(origin), "--redis", redis.URL)
	purgeStage(t, origin, away, "disk")
	away.Stop()
	purgeNow(t, other, "--bbox", purgeBerlin)
	away.Start()
	purgeExpectOutcome(t, away)
}

func TestPurgeSaysThatANodeWasAwayAndReachesItLater(t *testing.T) {
	t.Parallel()
	origin, redis := rig.StartOrigin(t), rig.StartRedis(t)
	p := rig.Serve(t, purgeConfig(origin), "--redis", redis.URL)
	purgeStage(t, origin, p, "redis")
	redis.Client.Save(t.Context())
	redis.Stop()
	status, answer := purgeCall[cache.PurgeAnswer](t, p, "POST", "/api/purge", purgeBerlinJSON)
	if status != http.StatusAccepted || answer.Recorded || len(answer.Warnings) != 1 || answer.Stores[0].Error == "" {
		t.Errorf("%d %+v", status, answer)
	}
	if result := purgeVerb(t, p, "purge", "--bbox", purgeBerlin); result.Code != 1 || !strings.Contains(result.Stderr, redis.Addr) {
		t.Errorf("the command gave %+v", result)
	}
	redis.Start()
	rig.Eventually(t, "the node to get the rules", func() bool { return redis.Client.HLen(t.Context(), "foretile:purge:rules").Val() == 3 })
	// A heartbeat ends each sync. Killed before it, the proxy could leave the node marked as having lost purges.
	heartbeats := func() map[string]string { return redis.Client.HGetAll(t.Context(), "foretile:purge:proxies").Val() }
	before := heartbeats()
	rig.Eventually(t, "the sync to end", func() bool { return !maps.Equal(heartbeats(), before) })
	p.Kill()
	purgeExpectOutcome(t, rig.Serve(t, purgeConfig(origin), "--redis", redis.URL))
}

func TestPurgeOutlivesWhatRedisForgets(t *testing.T) {
	t.Parallel()
	for name, forget := range map[string]func(*testing.T, *rig.Redis){
		"an old snapshot": func(_ *testing.T, r *rig.Redis) { r.Restart() },
		"evicted rules": func(t *testing.T, r *rig.Redis) {
			r.Client.Del(t.Context(), "foretile:purge:rules", "foretile:purge:proxies")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin, redis := rig.StartOrigin(t), rig.StartRedis(t, "--maxmemory", "64mb", "--maxmemory-policy", "allkeys-lru")
			survivor := rig.Serve(t, purgeConfig(origin), "--redis", redis.URL)
			purgeStage(t, origin, survivor, "redis")
			redis.Client.Save(t.Context())
			purgeNow(t, survivor, "--bbox", purgeBerlin)
			forget(t, redis)
			purgeExpectOutcome(t, rig.Serve(t, purgeConfig(origin), "--redis", redis.URL))
			purgeExpectOutcome(t, survivor)
		})
	}
}

func TestPurgeRulesThatCannotBeReadVoidTheDisk(t *testing.T) {
	t.Parallel()
	origin, dir := rig.StartOrigin(t), t.TempDir()
	p := rig.Serve(t, purgeConfig(origin), "--disk", dir)
	purgeStage(t, origin, p, "disk")
	purgeNow(t, p, "--bbox", purgeBerlin)
	p.Stop() // so that the next start also warms its memory from the disk
	if err := os.WriteFile(filepath.Join(dir, "purge", "rules"), []byte("garbage"), 0o600); err != nil {
		t.Fatal(err)
	}
	p.Start()
	purgeExpect(t, p, 1, purgeInside)
	if !strings.Contains(p.Log(), "purge rules are unreadable") {
		t.Error("the log does not say why the disk's tiles are not served")
	}
}

func TestPurgeThatRedisLostIsNotUndoneByAProxyThatWasAway(t *testing.T) {
	t.Parallel()
	origin, redis := rig.StartOrigin(t), rig.StartRedis(t)
	var redrawn atomic.Bool
	tagged := func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		tag := `"first"`
		if redrawn.Load() && strings.HasPrefix(r.URL.Path, "/10/550/") {
			tag = `"second"`
		}
		w.Header().Set("ETag", tag)
		if r.Header.Get("If-None-Match") == tag {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		healthy(w, r)
	}
	origin.SetFault(tagged)
	a := rig.Serve(t, purgeConfig(origin), "--redis", redis.URL, "--disk", t.TempDir())
	b := rig.Serve(t, purgeConfig(origin), "--redis", redis.URL, "--disk", t.TempDir())
	purgeStage(t, origin, b, "disk")
	redrawn.Store(true)
	b.Stop()
	purgeNow(t, a, "--bbox", purgeBerlin)
	a.Stop()
	redis.Restart()
	b.Start()

	origin.SetFault(rig.FailWith(500))
	if answer := b.Get(purgeInside); answer.Status != http.StatusBadGateway {
		t.Errorf("a tile that may have been purged stood in for a failing origin: %d %v", answer.Status, answer.Header)
	}
	origin.SetFault(tagged)
	origin.Forget()
	for range 2 {
		purgeExpectOutcome(t, b) // the one outside is the old body, so the origin answered 304
	}
	if origin.Count() != 2 {
		t.Errorf("each tile should be checked once, but the origin got %v", origin.Requests())
	}
	if !strings.Contains(b.Log(), "lost its purge history") || b.Metric("foretile_purge_lost_histories_total") != 1 {
		t.Error("the loss was not reported")
	}
}

func TestPurgeOnAProxyWithNoDiskWarnsUnlessRedisPersistsIt(t *testing.T) {
	t.Parallel()
	for _, appendOnly := range []string{"no", "yes"} {
		t.Run("appendonly "+appendOnly, func(t *testing.T) {
			t.Parallel()
			origin, redis := rig.StartOrigin(t), rig.StartRedis(t, "--appendonly", appendOnly)
			p := rig.Serve(t, purgeConfig(origin), "--redis", redis.URL)
			purgeStage(t, origin, p, "redis")
			redis.Client.Save(t.Context())
			status, answer := purgeCall[cache.PurgeAnswer](t, p, "POST", "/api/purge", purgeBerlinJSON)
			if status != http.StatusOK || !answer.Recorded || answer.Durable != (appendOnly == "yes") {
				t.Errorf("%d %+v", status, answer)
			}
			for _, result := range []rig.Result{
				purgeVerb(t, p, "purge", "--bbox", purgeBerlin),
				rig.Run(t, "check", origin.Template(), "--redis", redis.URL, "--listen", rig.FreeAddress(t), "--admin-listen", rig.FreeAddress(t)),
			} {
				if result.Code != 0 || strings.Contains(result.Stdout+result.Stderr, "appendonly yes") != (appendOnly == "no") {
					t.Errorf("%+v", result)
				}
			}
			p.Kill()
			redis.Restart()
			p.Start()
			purgeExpect(t, p, 1, purgeInside)
			if got := p.Get(purgeOutside).Cache(); (got == "HIT") != (appendOnly == "yes") {
				t.Errorf("the tile outside is a %s", got)
			}
		})
	}
}
