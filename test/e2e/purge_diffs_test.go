package e2e

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"

	"foretile/cache"
	"foretile/test/rig"
)

// purgeDiffs sends soft lists of 300 scattered tiles in even columns, and returns the path of each list's first.
func purgeDiffs(t *testing.T, p *rig.Proxy, lists int, before func(path string)) (paths []string) {
	t.Helper()
	random := rand.New(rand.NewPCG(1, uint64(lists)))
	for range lists {
		var tiles []string
		for range 300 {
			tiles = append(tiles, fmt.Sprintf("16/%d/%d", 2*random.IntN(1<<15), random.IntN(1<<16)))
		}
		paths = append(paths, "/streets/"+tiles[0]+".png")
		before(paths[len(paths)-1])
		body, _ := json.Marshal(map[string]any{"layer": "streets", "tiles": tiles, "soft": true})
		if status, answer := purgeCall[cache.PurgeAnswer](t, p, "POST", "/api/purge", string(body)); status != http.StatusOK {
			t.Fatalf("%d %+v", status, answer)
		}
	}
	return paths
}

// purgeNeighbour returns the path of the tile beside a listed one, which is in an odd column.
func purgeNeighbour(path string) string {
	var x, y int
	_, _ = fmt.Sscanf(path, "/streets/16/%d/%d.png", &x, &y)
	return fmt.Sprintf("/streets/16/%d/%d.png", x+1, y)
}

func purgeExpectDiffs(t *testing.T, p *rig.Proxy, listed []string) {
	t.Helper()
	for _, path := range listed {
		if got := [...]string{p.Get(path).Cache(), p.Get(purgeNeighbour(path)).Cache()}; got != [...]string{"STALE", "HIT"} {
			t.Fatalf("%s and the tile beside it are %v", path, got)
		}
	}
}

// go run ./test/bench/diffs does the same with a month of lists.
func TestPurgeListsAreMergedAndStaySoftAndExact(t *testing.T) {
	t.Parallel()
	origin, redis := rig.StartOrigin(t), rig.StartRedis(t)
	p := rig.Serve(t, purgeConfig(origin), "--redis", redis.URL, "--disk", t.TempDir())
	listed := purgeDiffs(t, p, 240, func(path string) { purgeExpect(t, p, 0, path, purgeNeighbour(path)) })
	purgeAwaitTiles(t, p, "disk", 480)
	purgeAwaitTiles(t, p, "redis", 480)
	rig.Eventually(t, "Redis to hold few rules", func() bool { return redis.Client.HLen(t.Context(), "foretile:purge:rules").Val() < 60 })
	p.Kill()
	p.Start()
	purgeExpectDiffs(t, p, listed[:120])
	purgeExpectDiffs(t, rig.Serve(t, purgeConfig(origin), "--redis", redis.URL), listed[120:])
}

func TestUpgradeMergesTheListsOfTheReleaseOnceItHasStopped(t *testing.T) {
	t.Parallel()
	origin, redis := rig.StartOrigin(t), rig.StartRedis(t)
	old := rig.Release(t).Serve(t, purgeConfig(origin), "--redis", redis.URL, "--disk", t.TempDir())
	listed := purgeDiffs(t, old, 90, func(path string) { purgeExpect(t, old, 0, path, purgeNeighbour(path)) })
	purgeAwaitTiles(t, old, "redis", 180)

	p := rig.Serve(t, purgeConfig(origin), "--redis", redis.URL)
	purgeDiffs(t, p, 30, func(string) {})
	purgeAwaitRules(t, old, 120)
	purgeExpectDiffs(t, old, listed[:30])
	if strings.Contains(old.Log(), "unreadable") {
		t.Error("the release met a rule that it cannot read")
	}

	old.Stop()
	old.Build = rig.Current(t)
	old.Start()
	rig.Eventually(t, "the lists to be merged", func() bool { return old.Stats().Purge.Rules < 60 && p.Stats().Purge.Rules < 60 })
	purgeExpectDiffs(t, old, listed[30:60])
	purgeExpectDiffs(t, p, listed[60:])
}
