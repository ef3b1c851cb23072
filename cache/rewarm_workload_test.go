package cache

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/tile"
	"foretile/upstream"
)

// TestRewarmSavesMisses gives the figures in docs/evaluation/edits.md, with -v. The clock is simulated, and the cache is the real one.
func TestRewarmSavesMisses(t *testing.T) {
	const (
		tiles, skew = 10_000, 1.1
		perSecond   = 50
		history     = 30_000 // requests
		counted     = time.Minute
		renderTime  = 100 * time.Millisecond
	)
	var last int64
	for i, rewarm := range []int{0, 100, 1000, 10_000} {
		inWorld(t, "", 1, func(t *testing.T, w *world) {
			w.set(func() {
				w.render = func() { time.Sleep(renderTime) }
				w.change = func(b *upstream.Block) { b.MaxAge = new(24 * time.Hour) }
			})
			popularity := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), skew, 1, tiles-1)
			var misses atomic.Int64
			ask := func(requests int) {
				var clients sync.WaitGroup
				for range requests {
					time.Sleep(time.Second / perSecond)
					at := tile.Coord{Z: 14, X: uint32(popularity.Uint64())}
					clients.Go(func() {
						if result, err := w.request(t.Context(), at, 7); err != nil || result.Outcome == Miss {
							misses.Add(1)
						}
					})
				}
				clients.Wait()
			}
			ask(history)
			w.purgeAndRewarm(rewarm, false)
			misses.Store(0)
			requests := perSecond * int(counted/time.Second)
			ask(requests)
			w.set(func() {
				t.Logf("rewarm %d: %d misses in %d requests, and %d fetches", rewarm, misses.Load(), requests, len(w.requests))
			})
			if i > 0 && misses.Load() >= last {
				t.Errorf("rewarming %d tiles gave %d misses, and fewer gave %d", rewarm, misses.Load(), last)
			}
			last = misses.Load()
		})
	}
}
