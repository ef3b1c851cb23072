package cache

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"foretile/config"
	"foretile/internal/stats"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// oneAtATime leaves rewarming one slot, so that its order shows.
const oneAtATime = "upstream: {max_requests: 4}\n"

func column(x int) tile.Coord { return tile.Coord{Z: 5, X: uint32(x), Y: 9} }

// want asks for a tile some times.
func (w *world) want(at tile.Coord, times int) {
	for range times {
		w.get(w.t.Context(), at)
	}
}

// purgeAndRewarm forgets the fetches so far, and purges the layer or some of its tiles.
func (w *world) purgeAndRewarm(n int, soft bool, tiles ...tile.Coord) PurgeAnswer {
	w.t.Helper()
	w.set(func() { w.edition, w.requests = w.edition+1, nil })
	time.Sleep(time.Millisecond)
	answer, err := w.Purge(w.t.Context(), PurgeRequest{Selector: area.Selector{Layer: "map", Tiles: tiles}, Soft: soft, Rewarm: n}, nil)
	if err != nil {
		w.t.Fatal(err)
	}
	return answer
}

// expectRewarmed waits for rewarming to end, and checks the first tile of each fetch.
func (w *world) expectRewarmed(want ...tile.Coord) {
	w.t.Helper()
	time.Sleep(time.Duration(len(want)+2) * fetchTime)
	var got []tile.Coord
	w.set(func() {
		for _, request := range w.requests {
			got = append(got, request.Tiles[0])
		}
	})
	if !slices.Equal(got, want) {
		w.t.Errorf("fetched %v, want %v", got, want)
	}
}

func (w *world) expectRewarmCount(want uint64) {
	w.t.Helper()
	var s stats.Snapshot
	if w.Internal().Report(&s); s.Purge.Rewarmed != want {
		w.t.Errorf("%d tiles were counted, want %d", s.Purge.Rewarmed, want)
	}
}

func TestRewarmFetchesTheMostWantedPurgedTilesFirst(t *testing.T) {
	for _, policy := range []string{"stat", "stat-classic", "gudc", "tinylfu", "2q", "lru"} {
		for _, soft := range []bool{false, true} {
			t.Run(fmt.Sprint(policy, " soft=", soft), func(t *testing.T) {
				inWorld(t, oneAtATime+"cache: {memory: {policy: "+policy+"}}", 1, func(t *testing.T, w *world) {
					for x, times := range []int{2, 8, 1, 5, 20} {
						w.want(column(x), times)
					}
					before, _ := w.Internal().Score(w.source.Key(column(1)))
					if answer := w.purgeAndRewarm(3, soft, column(0), column(1), column(2), column(3)); answer.Rewarm != 3 {
						t.Errorf("the answer is %+v", answer)
					}
					w.expectRewarmed(column(1), column(3), column(0))
					w.expectRewarmCount(3)
					if after, _ := w.Internal().Score(w.source.Key(column(1))); after != before {
						t.Errorf("the score went from %v to %v", before, after)
					}
					w.expect(column(1), "HIT memory v1", 0)
				})
			})
		}
	}
}

func TestRewarmLeavesOtherPurgesAndUnaskedTilesAlone(t *testing.T) {
	inWorld(t, oneAtATime, 1, func(t *testing.T, w *world) {
		w.want(column(0), 9)
		w.want(column(1), 1)
		w.loadBlock(t.Context(), w.source, column(2), nil)
		w.purgeAndRewarm(0, false, column(0))
		w.expectRewarmed()
		w.purgeAndRewarm(10, false, column(1), column(2), column(3))
		w.expectRewarmed(column(1))
	})
}

func TestRewarmFetchesABlockOnce(t *testing.T) {
	inWorld(t, "", 4, func(_ *testing.T, w *world) {
		w.want(here, 3)
		w.want(neighbour, 2)
		w.purgeAndRewarm(100, false)
		w.expectRewarmed(neighbour)
		w.expectRewarmCount(2)
		w.expect(here, "HIT memory v1", 0)
	})
}

func TestRewarmFollowsEditsInEveryVariant(t *testing.T) {
	inWorld(t, "layers: {map: {params: [style]}}", 1, func(t *testing.T, w *world) {
		w.source, _ = w.catalog.Default().Source(upstream.Variant{Query: "style=dark"})
		w.want(here, 1)
		w.want(far, 1)
		runtime.GC()
		w.set(func() { w.requests = nil })
		extent := tile.Box{West: -75, South: 57, East: -74, North: 58}
		w.PurgeEdits(t.Context(), Edits{Layer: "map", Edits: []Edit{{Box: &extent}}, Padding: 8, Rewarm: 5}, nil)
		time.Sleep(time.Millisecond)
		w.expectRewarmed(here)
	})
}

func TestRewarmStopsForATileThatNobodyAsksFor(t *testing.T) {
	inWorld(t, "", 1, func(_ *testing.T, w *world) {
		for range 2 {
			w.want(here, 50)
			for range 3 {
				w.purgeAndRewarm(1, true)
				w.expectRewarmed(here)
			}
			w.purgeAndRewarm(1, true)
			w.expectRewarmed()
		}
	})
}

func TestRewarmOvertakenByAnotherPurgeFetchesAgain(t *testing.T) {
	for _, soft := range []bool{false, true} {
		inWorld(t, "", 1, func(_ *testing.T, w *world) {
			w.want(here, 1)
			w.purgeAndRewarm(1, soft)
			time.Sleep(fetchTime / 2)
			w.purgeAndRewarm(1, soft)
			w.expectRewarmed(here)
			w.expect(here, "HIT memory v2", 0)
		})
	}
}

func TestRewarmHoldsUpNoClient(t *testing.T) {
	inWorld(t, "upstream: {max_requests: 2}", 1, func(_ *testing.T, w *world) {
		for x := range 10 {
			w.want(column(x), 10-x)
		}
		began := time.Now()
		w.purgeAndRewarm(10, false)
		if took := time.Since(began); took > fetchTime/10 {
			w.t.Errorf("the purge took %v", took)
		}
		time.Sleep(fetchTime / 2)
		w.expect(far, "MISS origin v1", fetchTime)
		w.expect(column(9), "MISS origin v1", fetchTime)
		time.Sleep(20 * fetchTime)
		w.expectFetches(11)
		w.expectRewarmCount(9)
	})
}

// stuck is an origin that answers once, and then never.
type stuck struct{ *world }

func (s stuck) Fetch(ctx context.Context, request upstream.Request) (upstream.Block, error) {
	s.mu.Lock()
	edited := s.edition > 0
	s.mu.Unlock()
	if !edited {
		return s.world.Fetch(ctx, request)
	}
	<-ctx.Done()
	return upstream.Block{}, ctx.Err()
}

func TestRewarmDoesNotHoldUpTheShutdown(t *testing.T) {
	for _, blockSize := range []int{1, 4} {
		synctest.Test(t, func(t *testing.T) {
			w := &world{t: t, render: func() {}}
			w.open("", map[string]upstream.Supplied{"map": {Origin: stuck{w}, BlockSize: blockSize}})
			w.want(here, 1)
			w.purgeAndRewarm(1, false)
			time.Sleep(time.Second)
			if w.source.Load().Active != 1 {
				t.Fatal("no fetch is under way")
			}
			began := time.Now()
			if w.Close(context.Background()); time.Since(began) > 0 {
				t.Errorf("closing took %v", time.Since(began))
			}
		})
	}
}

func TestRewarmRespectsAServersTerms(t *testing.T) {
	for _, c := range []struct {
		host, settings string
		allowed        bool
	}{
		{"tile.openstreetmap.org", "", false},
		{"tile.openstreetmap.org", "layers: {map: {prefetch: true}}", true},
		{"ours", "layers: {map: {prefetch: false}}", false},
	} {
		synctest.Test(t, func(t *testing.T) {
			w := &world{t: t, render: func() {}}
			w.open(c.settings, map[string]upstream.Supplied{"map": {Origin: w, Host: c.host}}) // the host is only a name
			w.want(here, 1)
			answer := w.purgeAndRewarm(1, false)
			if c.allowed {
				w.expectRewarmed(here)
				return
			}
			w.expectRewarmed()
			if answer.Rewarm != 0 || !strings.Contains(fmt.Sprint(answer.Warnings), "set its prefetch to true") {
				t.Errorf("the answer is %+v", answer)
			}
		})
	}
}

func TestRewarmStopsWhenTheLayerChanges(t *testing.T) {
	inWorld(t, oneAtATime, 1, func(t *testing.T, w *world) {
		w.want(here, 2)
		w.want(far, 1)
		w.purgeAndRewarm(2, false)
		time.Sleep(fetchTime / 2)
		cfg, err := config.Parse("test", []byte("layers: {map: {prefetch: false}}"), nil, "map")
		if err == nil {
			err = w.catalog.Reload(cfg)
		}
		if err != nil {
			t.Fatal(err)
		}
		w.expectRewarmed(here)
	})
}

func TestRewarmOutOfRangePurgesNothing(t *testing.T) {
	inWorld(t, "", 1, func(t *testing.T, w *world) {
		w.want(here, 1)
		for _, n := range []int{-1, config.MaxRewarm + 1} {
			_, err := w.Purge(t.Context(), PurgeRequest{Selector: area.Selector{Layer: "map"}, Rewarm: n}, nil)
			if err == nil || !strings.Contains(err.Error(), "from 0 to 100000") {
				t.Errorf("for %d: %v", n, err)
			}
		}
		w.expect(here, "HIT memory v0", 0)
	})
}
