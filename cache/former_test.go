package cache

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
)

// newFormerWorld has a layer of metatiles, a disk, a real Redis, and an origin that only fails.
func newFormerWorld(t *testing.T) (*world, *rig.Origin) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(rig.FailWith(http.StatusInternalServerError))
	tiers := fmt.Sprintf("cache: {disk: {path: 'DIR'}, redis: {timeout: 20s, nodes: [%q]}}", rig.StartRedis(t).URL)
	return openWorld(t, tiers+pictureLayer(origin, 256)), origin
}

// plant stores a tile that is fetched now, with a label and a lifetime, in one lower tier.
func (w *world) plant(tier Place, key tile.Key, label string, lifetime time.Duration) {
	now := time.Now()
	w.plantTile(tier, key, &tile.Tile{
		Status: http.StatusOK, Body: rig.PNG(label, 0),
		FetchStarted: now.UnixNano(), FreshUntil: now.Add(lifetime).UnixNano(), KeepUntil: now.Add(time.Hour).UnixNano(),
	})
}

func (w *world) plantTile(tier Place, key tile.Key, t *tile.Tile) {
	keep := w.disk.Persist
	if tier == FromRedis {
		keep = w.redis.Persist
	}
	if err := keep(w.t.Context(), key, t); err != nil {
		w.t.Fatal(err)
	}
}

func TestATileUnderItsFormerKey(t *testing.T) {
	const fresh, stale = time.Hour, time.Nanosecond
	for _, tier := range []Place{FromDisk, FromRedis} {
		t.Run(tier.String(), func(t *testing.T) {
			w, origin := newFormerWorld(t)
			var at tile.Coord
			var own, former tile.Key
			next := func() {
				at = tile.Coord{Z: 10, X: at.X + 4}
				own = w.source.Key(at)
				former, _ = w.source.FormerKey(at)
			}
			expect := func(why, want string) {
				t.Helper()
				if got := w.get(t.Context(), at); got != want {
					t.Errorf("%s: got %q, want %q", why, got, want)
				}
			}

			next()
			w.plant(tier, former, "old", fresh)
			if seen := w.Inspect(t.Context(), w.source, at).Result; seen.Outcome != Hit || seen.From != tier || w.Internal().Peek(w.source, at) == nil {
				t.Errorf("Peek or Inspect missed it: %+v", seen)
			}
			expect("it is a hit", "HIT "+tier.String()+" old")
			expect("it was promoted", "HIT memory old")
			if w.awaitDisk(t.Context(), own) == nil || w.memory.Get(former) != nil || tier == FromRedis && w.awaitDisk(t.Context(), former) != nil {
				t.Error("it was not promoted under its own key alone")
			}

			next()
			w.plant(tier, former, "old", fresh)
			if !(prefetching{w.Cache}).Promote(w.source, at) {
				t.Error("prefetch did not find it")
			}
			expect("prefetch promoted it", "HIT memory old")

			next()
			w.plant(FromRedis, own, "own", fresh)
			w.plant(tier, former, "old", fresh)
			expect("a fresh tile under the own key comes first", "HIT redis own")

			next()
			w.plant(FromRedis, own, "own", stale)
			w.plant(tier, former, "old", fresh)
			expect("otherwise the newest wins", "HIT "+tier.String()+" old")
			if origin.Count() > 0 {
				t.Errorf("the origin was asked for %v", origin.Requests())
			}

			next()
			w.plant(tier, former, "old", stale)
			expect("its age counts", "STALE "+tier.String()+" old")

			next()
			w.plant(tier, former, "old", stale)
			w.plant(FromRedis, own, "own", stale)
			expect("an older one loses", "STALE redis own")

			next()
			w.plantTile(FromRedis, own, tombstoneFor(&tile.Tile{FreshUntil: 1, KeepUntil: time.Now().Add(time.Hour).UnixNano()}, time.Now()))
			w.plant(tier, former, "old", fresh)
			if w.Internal().Peek(w.source, at) != nil || w.Inspect(t.Context(), w.source, at).Result.Outcome != Miss {
				t.Error("it overrode a tombstone")
			}

			next()
			w.plant(tier, former, "old", fresh)
			if _, err := w.Purge(t.Context(), PurgeRequest{Selector: area.Selector{Layer: "map"}}, nil); err != nil {
				t.Fatal(err)
			}
			if w.Internal().Peek(w.source, at) != nil {
				t.Error("it outlived a purge")
			}
		})
	}
}

func TestAWithdrawnBlockHidesItsTilesUnderFormerKeys(t *testing.T) {
	w, origin := newFormerWorld(t)
	origin.SetFault(rig.FailWith(http.StatusForbidden))
	former, _ := w.source.FormerKey(neighbour)
	w.plant(FromRedis, former, "old", time.Hour)
	if _, err := w.request(t.Context(), here, 0); !isWithdrawal(err) {
		t.Fatalf("the refusal gave %v", err)
	}
	if w.Internal().Peek(w.source, neighbour) != nil {
		t.Error("a sibling is still served")
	}
	if kept := w.redis.Peek(t.Context(), former); kept == nil || isTombstone(kept) {
		t.Error("the former key was written")
	}
}
