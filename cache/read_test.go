package cache

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"foretile/cache/internal/prefetch"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/upstream"
)

func TestATileIsFreshThenStaleThenGone(t *testing.T) {
	inWorld(t, "", 1, func(t *testing.T, w *world) {
		w.expect(here, "MISS origin v0", fetchTime)
		time.Sleep(time.Minute - fetchTime - time.Nanosecond)
		w.expect(here, "HIT memory v0", 0)
		w.set(func() { w.edition++ })
		time.Sleep(time.Nanosecond)
		w.expect(here, "STALE memory v0", 0)
		w.expect(here, "STALE memory v0", 0)
		time.Sleep(2 * fetchTime)
		w.expect(here, "HIT memory v1", 0)
		w.expectFetches(2)
		time.Sleep(time.Hour + time.Minute)
		w.expect(here, "MISS origin v1", fetchTime)
		if w.requests[1].Stale == nil || w.requests[2].Stale != nil {
			t.Error("only the refresh may offer the origin its old copy")
		}
	})
}

func TestAStaleTileCoversForAFailingOrigin(t *testing.T) {
	inWorld(t, "", 1, func(t *testing.T, w *world) {
		w.change = func(b *upstream.Block) { b.MaxAge = new(time.Duration) }
		w.expect(here, "MISS origin v0", fetchTime)
		w.expect(here, "MISS origin v0", fetchTime) // it was never fresh, so it is checked first
		w.set(func() { w.failing = true })
		w.expect(here, "STALE memory v0", fetchTime)
		w.expect(far, "origin-error", fetchTime)
		w.purge(false)
		w.expect(here, "origin-error", fetchTime)
	})
}

func TestAMissingTileIsRememberedBrieflyAndNeverStale(t *testing.T) {
	inWorld(t, "layers: {map: {negative_ttl: 10s}}", 1, func(t *testing.T, w *world) {
		w.change = func(b *upstream.Block) { clear(b.Tiles) }
		w.expect(here, "MISS origin 404", fetchTime)
		w.expect(here, "HIT memory 404", 0)
		w.set(func() { w.change = nil })
		time.Sleep(10 * time.Second)
		w.expect(here, "MISS origin v0", fetchTime)
	})
}

func TestOneFetchServesAllWhetherOrNotItIsStored(t *testing.T) {
	for want, prepare := range map[string]func(*world){
		"MISS origin v0 too-large": func(w *world) {
			w.change = func(b *upstream.Block) { b.Tiles[here].Body = rig.PNG("5/9/9 v0", 2<<20) }
		},
		"MISS origin v0 no-store": func(w *world) { w.change = func(b *upstream.Block) { b.NotStored = upstream.NoStore } },
		"origin-error":            func(w *world) { w.failing = true },
	} {
		inWorld(t, "cache: {memory: {size: 1MiB}}", 1, func(t *testing.T, w *world) {
			prepare(w)
			var answers []<-chan string
			for range 100 {
				answers = append(answers, w.ask(t.Context(), here))
			}
			for _, answer := range answers {
				w.await(answer, want)
			}
			w.expectFetches(1)
			w.expect(here, want, fetchTime)
		})
	}
}

func TestAClientThatLeavesFailsNobodyAndWastesNothing(t *testing.T) {
	inWorld(t, "upstream: {max_requests: 1}", 1, func(t *testing.T, w *world) {
		ctx, leave := context.WithCancel(t.Context())
		sent, shared, queued := w.ask(ctx, here), w.ask(ctx, neighbour), w.ask(ctx, far)
		staying := w.ask(t.Context(), neighbour)
		leave()
		for _, answer := range []<-chan string{sent, shared, queued} {
			w.await(answer, "context canceled")
		}
		w.await(staying, "MISS origin v0")
		w.expect(here, "HIT memory v0", 0) // it had been sent, so it was finished and stored
		w.expectFetches(2)                 // but the one that was only queued was dropped
	})
}

func TestAClientOvertakesBackgroundWork(t *testing.T) {
	inWorld(t, "upstream: {max_requests: 1}", 1, func(t *testing.T, w *world) {
		for x := range uint32(5) {
			go w.load(t.Context(), Request{Source: w.source, Coord: tile.Coord{Z: 5, X: x}}, upstream.Seed, 0, nil)
			synctest.Wait()
		}
		// The last of them is raised to the head of the queue, and not fetched a second time.
		w.expect(tile.Coord{Z: 5, X: 4}, "MISS origin v0", 2*fetchTime)
		time.Sleep(5 * fetchTime)
		w.expectFetches(5)
	})
}

func TestAPredictionIsDroppedIfTheOriginStaysBusy(t *testing.T) {
	inWorld(t, "upstream: {max_requests: 1}", 1, func(t *testing.T, w *world) {
		busy := w.ask(t.Context(), far)
		if got := (prefetching{w.Cache}).Prefetch(w.source, here, fetchTime/2); got != (prefetch.Result{}) {
			t.Errorf("behind a client it gave %+v", got)
		}
		<-busy
		if got := (prefetching{w.Cache}).Prefetch(w.source, here, fetchTime/2); got != (prefetch.Result{Fetched: true, Usable: true}) {
			t.Errorf("at an idle origin it gave %+v", got)
		}
		for _, first := range []bool{true, false} {
			if result, found := w.Find(Request{Source: w.source, Coord: here}, time.Now().UnixNano(), nil); !found || result.Prefetched != first {
				t.Errorf("first use %v: %+v", first, result)
			}
		}
	})
}

func TestARequestAfterAPurgeDoesNotShareTheFetchBeforeIt(t *testing.T) {
	inWorld(t, "", 1, func(t *testing.T, w *world) {
		before := w.ask(t.Context(), here)
		w.purge(false)
		after := w.ask(t.Context(), here)
		w.await(before, "MISS origin v0")
		w.await(after, "MISS origin v1")
		if w.requests[1].Stale != nil {
			t.Error("the origin was offered the purged tile, which it could have called unchanged")
		}
	})
}

func TestAPurgeBetweenTheLastCheckAndTheFetchCoversARevalidatedTile(t *testing.T) {
	inWorld(t, "", 1, func(t *testing.T, w *world) {
		w.expect(here, "MISS origin v0", fetchTime)
		old := w.memory.Get(w.source.Key(here))
		w.change = func(b *upstream.Block) { b.Tiles[here] = old } // as a 304 does
		request := w.newRequest(&flight{src: w.source, at: here}, old)
		w.purge(false)
		block, err := w.source.Fetch(t.Context(), request, nil)
		if err != nil || request.Stale != old {
			t.Fatalf("the revalidation of %v gave %v", request.Stale, err)
		}
		if w.usable(w.source, here, block.Tiles[here]) != nil {
			t.Error("the purged body was dated after the purge")
		}
	})
}

func TestABlockThatIsNoLongerStoredDropsItsOldTiles(t *testing.T) {
	inWorld(t, "", 2, func(t *testing.T, w *world) {
		w.expect(here, "MISS origin v0", fetchTime)
		w.set(func() { w.change = func(b *upstream.Block) { b.NotStored = upstream.NoStore } })
		time.Sleep(time.Minute)
		w.expect(here, "STALE memory v0", 0)
		time.Sleep(2 * fetchTime)
		w.set(func() { w.failing = true })
		w.expect(here, "origin-error", fetchTime)
		w.expect(neighbour, "origin-error", fetchTime)
	})
}

func TestASoftPurgeServesTheOldTileOnce(t *testing.T) {
	inWorld(t, "", 1, func(t *testing.T, w *world) {
		w.expect(here, "MISS origin v0", fetchTime)
		w.purge(true)
		w.expect(here, "STALE memory v0", 0)
		time.Sleep(2 * fetchTime)
		w.expect(here, "HIT memory v1", 0)
	})
}

func TestTheDiskServesWhatMemoryCannotHoldUntilAPurge(t *testing.T) {
	inWorld(t, "cache: {memory: {size: 1KiB}, disk: {path: 'DIR'}}", 1, func(t *testing.T, w *world) {
		w.expect(here, "MISS origin v0", fetchTime)
		w.expect(here, "HIT disk v0", 0)
		w.purge(false)
		w.expect(here, "MISS origin v1", fetchTime)
	})
}

func TestCloseFinishesWhatWasSentAndDropsTheRest(t *testing.T) {
	inWorld(t, "upstream: {max_requests: 1}", 1, func(t *testing.T, w *world) {
		sent, queued := w.ask(t.Context(), here), w.ask(t.Context(), far)
		w.Close(t.Context())
		w.await(sent, "MISS origin v0")
		w.await(queued, "context canceled")
		w.expectFetches(1)
	})
}
