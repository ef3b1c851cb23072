package cache

import (
	"sync"
	"testing"
	"time"

	"foretile/test/rig"
	"foretile/tile"
	"foretile/upstream"
)

func TestOneFetchGivesEveryClientItsOwnTileOfABlock(t *testing.T) {
	inWorld(t, "", 4, func(t *testing.T, w *world) {
		var answers []<-chan string
		for _, at := range w.source.Block(here)[3:9] {
			answers = append(answers, w.ask(t.Context(), at))
		}
		for _, answer := range answers {
			w.await(answer, "MISS origin v0")
		}
		for _, at := range w.source.Block(here) {
			w.expect(at, "HIT memory v0", 0)
		}
		if w.expectFetches(1); len(w.requests[0].Tiles) != 16 {
			t.Errorf("the origin was asked for %v", w.requests[0].Tiles)
		}
		w.expect(far, "MISS origin v0", fetchTime)
	})
}

func TestAFailedBlockLeavesEachClientItsOwnStaleTile(t *testing.T) {
	inWorld(t, "", 2, func(t *testing.T, w *world) {
		missing := tile.Coord{Z: 5, X: 9, Y: 8}
		w.change = func(b *upstream.Block) { b.MaxAge = new(time.Duration); delete(b.Tiles, missing) }
		w.expect(here, "MISS origin v0", fetchTime)
		w.set(func() { w.failing = true })
		time.Sleep(2 * time.Minute)
		first, second, third := w.ask(t.Context(), here), w.ask(t.Context(), neighbour), w.ask(t.Context(), missing)
		w.await(first, "STALE memory v0")
		w.await(second, "STALE memory v0")
		w.await(third, "origin-error")
		w.expectFetches(2)
	})
}

// Two proxies share a real Redis, so this runs on the real clock.
func TestProxiesFetchABlockOnceBetweenThem(t *testing.T) {
	t.Parallel()
	settings := "cache: {redis: {timeout: 5s, nodes: ['" + rig.StartRedis(t).URL + "']}}"
	a, b := newWorld(t, settings, 2), newWorld(t, settings, 2)
	var clients sync.WaitGroup
	for w, at := range map[*world]tile.Coord{a: here, b: {Z: 5, X: 9, Y: 8}} {
		clients.Go(func() {
			if result, err := w.Get(t.Context(), w.source, at, 0); err != nil || rig.PNGLabel(result.Tile.Body) != at.String()+" v0" {
				t.Errorf("%v gave %+v, %v", at, result, err)
			}
		})
	}
	clients.Wait()
	for _, at := range a.source.Block(here) {
		rig.Eventually(t, "the whole block to reach Redis", func() bool { return a.readShared(t.Context(), a.source.Key(at)) != nil })
	}
	if fetches := len(a.requests) + len(b.requests); fetches != 1 {
		t.Errorf("the origin was asked %d times", fetches)
	}
}
