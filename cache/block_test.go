package cache

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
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

// pauseCutting keeps the flight for here's block, which must not have been answered yet, from storing any sibling.
func (w *world) pauseCutting() (resume func()) {
	w.Cache.mu.Lock()
	defer w.Cache.mu.Unlock()
	b := w.blocks[w.source.Key(w.source.BlockStart(here))]
	b.cutting.Add(1)
	return sync.OnceFunc(b.cutting.Done)
}

// askAll asks for every tile of here's block at once.
func (w *world) askAll(want string) {
	w.t.Helper()
	var answers []<-chan string
	for _, at := range w.source.Block(here) {
		answers = append(answers, w.ask(w.t.Context(), at))
	}
	for _, answer := range answers {
		w.await(answer, want)
	}
}

func TestTheWantedTileIsAnsweredBeforeItsSiblingsAreStored(t *testing.T) {
	inWorld(t, "upstream: {max_requests: 1}", 4, func(t *testing.T, w *world) {
		first := w.ask(t.Context(), here)
		resume := w.pauseCutting()
		seeded := make(chan found, 1)
		go func() {
			got := w.loadBlock(t.Context(), w.source, here, nil)
			seeded <- got
		}()
		w.await(first, "MISS origin v0")
		if w.memory.Get(w.source.Key(here)) == nil || w.memory.Get(w.source.Key(neighbour)) != nil {
			t.Error("memory should have the wanted tile alone")
		}
		w.expect(neighbour, "HIT memory v0", 0)
		w.expect(far, "MISS origin v0", fetchTime) // the origin's one slot is free
		if len(seeded) > 0 {
			t.Error("a seed job went on before the block was stored")
		}
		resume()
		if got := <-seeded; len(got.block) != 16 || !got.joined {
			t.Errorf("the seed job got %+v", got)
		}
		w.askAll("HIT memory v0")
		w.expectFetches(2)
	})
}

func TestARequestAfterAPurgeDoesNotShareTheBlockBeforeIt(t *testing.T) {
	for _, whileCutting := range []bool{false, true} {
		inWorld(t, "", 4, func(t *testing.T, w *world) {
			before := w.ask(t.Context(), here)
			resume := w.pauseCutting()
			if whileCutting {
				time.Sleep(2 * fetchTime)
			}
			w.purge(false)
			same, sibling := w.ask(t.Context(), here), w.ask(t.Context(), neighbour)
			w.await(before, "MISS origin v0")
			resume()
			w.await(same, "MISS origin v1")
			w.await(sibling, "MISS origin v1")
			w.askAll("HIT memory v1")
			w.expectFetches(2)
		})
	}
}

func TestAPurgeOrExpiryRefetchesABlockOnce(t *testing.T) {
	for name, c := range map[string]struct {
		outdate func(*world)
		first   string
	}{
		"hard purge": {func(w *world) { w.purge(false) }, "MISS origin v1"},
		"soft purge": {func(w *world) { w.purge(true) }, "STALE memory v0"},
		"stale":      {func(w *world) { w.set(func() { w.edition++ }); time.Sleep(time.Minute) }, "STALE memory v0"},
		"past stale": {func(w *world) { w.set(func() { w.edition++ }); time.Sleep(2 * time.Hour) }, "MISS origin v1"},
	} {
		for _, atOnce := range []bool{true, false} {
			t.Run(fmt.Sprint(name, " at once ", atOnce), func(t *testing.T) {
				inWorld(t, "", 4, func(t *testing.T, w *world) {
					w.expect(here, "MISS origin v0", fetchTime)
					c.outdate(w)
					if atOnce {
						w.askAll(c.first)
					} else {
						for _, at := range w.source.Block(here) {
							<-w.ask(t.Context(), at)
							time.Sleep(fetchTime / 5)
						}
					}
					time.Sleep(2 * fetchTime)
					w.askAll("HIT memory v1")
					w.expectFetches(2)
				})
			})
		}
	}
}

func TestATileInATierDoesNotWaitForItsBlocksFetch(t *testing.T) {
	inWorld(t, "cache: {memory: {size: 1KiB}, disk: {path: 'DIR'}}\nlayers: {map: {negative_ttl: 1s}}", 2, func(t *testing.T, w *world) {
		w.change = func(b *upstream.Block) {
			b.Tiles[neighbour].Body = rig.PNG("5/8/8 v0", 2<<20) // so large that a flight reads it from disk
			delete(b.Tiles, here)
		}
		w.expect(neighbour, "MISS origin v0", fetchTime)
		time.Sleep(2 * time.Second)
		slow := w.ask(t.Context(), here)
		w.expect(neighbour, "HIT disk v0", 0)
		w.await(slow, "MISS origin 404")
	})
}

func TestEveryTileOfABlockSharesItsFate(t *testing.T) {
	const onlyDisk = "cache: {memory: {size: 1KiB}, disk: {path: 'DIR'}}"
	t.Run("a failure stores nothing", func(t *testing.T) {
		inWorld(t, onlyDisk, 4, func(t *testing.T, w *world) {
			w.change = func(b *upstream.Block) { b.Tiles[here].Body = b.Tiles[here].Body[:40] }
			w.askAll("truncated")
			w.expectFetches(1)
			for _, at := range w.source.Block(here) {
				if copies := w.Inspect(t.Context(), w.source, at).Copies; len(copies) > 0 {
					t.Errorf("%v is stored: %+v", at, copies)
				}
			}
		})
	})
	t.Run("stale tiles cover for a failure", func(t *testing.T) {
		inWorld(t, onlyDisk, 4, func(t *testing.T, w *world) {
			w.change = func(b *upstream.Block) { b.MaxAge = new(time.Duration) }
			w.expect(here, "MISS origin v0", fetchTime)
			w.set(func() { w.failing = true })
			w.askAll("STALE disk v0")
			w.expectFetches(2)
		})
	})
	t.Run("a withdrawal reaches tiles that only the disk has", func(t *testing.T) {
		inWorld(t, onlyDisk, 4, func(t *testing.T, w *world) {
			w.change = func(b *upstream.Block) { b.MaxAge = new(time.Duration) }
			w.expect(here, "MISS origin v0", fetchTime)
			w.set(func() { w.change = func(b *upstream.Block) { b.NotStored = upstream.NoStore } })
			w.expect(here, "MISS origin v0 no-store", fetchTime)
			w.set(func() { w.failing = true })
			w.askAll("origin-error")
		})
	})
	t.Run("absent tiles are remembered", func(t *testing.T) {
		inWorld(t, "", 4, func(t *testing.T, w *world) {
			w.change = func(b *upstream.Block) { clear(b.Tiles) }
			w.expect(here, "MISS origin 404", fetchTime)
			w.askAll("HIT memory 404")
		})
	})
	t.Run("no-store is shared by those who wait", func(t *testing.T) {
		inWorld(t, "", 4, func(t *testing.T, w *world) {
			w.change = func(b *upstream.Block) { b.NotStored = upstream.NoStore }
			w.askAll("MISS origin v0 no-store")
			w.expectFetches(1)
			w.expect(here, "MISS origin v0 no-store", fetchTime)
		})
	})
}

func TestABlockIsDroppedOnlyWhenAllItsClientsHaveLeft(t *testing.T) {
	inWorld(t, "upstream: {max_requests: 1}", 4, func(t *testing.T, w *world) {
		busy := w.ask(t.Context(), tile.Coord{Z: 5})
		ctx, leave := context.WithCancel(t.Context())
		left := []<-chan string{w.ask(ctx, here), w.ask(ctx, far), w.ask(ctx, tile.Coord{Z: 5, X: 21, Y: 21})}
		staying := w.ask(t.Context(), neighbour)
		leave()
		for _, answer := range left {
			w.await(answer, "context canceled")
		}
		<-busy
		w.await(staying, "MISS origin v0")
		w.expectFetches(2)
		w.expect(far, "MISS origin v0", fetchTime)
	})
}

func TestAClientRaisesTheBlockThatASeedJobQueued(t *testing.T) {
	inWorld(t, "upstream: {max_requests: 1}", 4, func(t *testing.T, w *world) {
		for x := range uint32(5) {
			go w.loadBlock(t.Context(), w.source, tile.Coord{Z: 5, X: 4 * x}, nil)
			synctest.Wait()
		}
		w.expect(tile.Coord{Z: 5, X: 17, Y: 1}, "MISS origin v0", 2*fetchTime)
		time.Sleep(5 * fetchTime)
		w.expectFetches(5)
	})
}

func TestABlockForAnExportSkipsTiersWithNoRoom(t *testing.T) {
	inWorld(t, "cache: {disk: {path: 'DIR'}}", 4, func(t *testing.T, w *world) {
		block := w.loadBlock(t.Context(), w.source, here, func(tier Place) bool { return tier == FromDisk }).block
		if len(block) != 16 || w.memory.Stats().Tiles != 0 {
			t.Errorf("it gave %d tiles, and memory has %d", len(block), w.memory.Stats().Tiles)
		}
		w.askAll("HIT disk v0")
	})
}

func TestAClientKeepsTheSiblingsOfABlockThatAnExportHasLeft(t *testing.T) {
	inWorld(t, "upstream: {max_requests: 1}", 4, func(t *testing.T, w *world) {
		busy := w.ask(t.Context(), far)
		ctx, leave := context.WithCancel(t.Context())
		go w.loadBlock(ctx, w.source, neighbour, func(Place) bool { return false })
		synctest.Wait()
		client := w.ask(t.Context(), here)
		leave()
		<-busy
		w.await(client, "MISS origin v0")
		w.askAll("HIT memory v0")
	})
}

func TestASlowReadDoesNotBringBackAWithdrawnSibling(t *testing.T) {
	inWorld(t, "cache: {disk: {path: 'DIR'}}", 4, func(t *testing.T, w *world) {
		w.expect(neighbour, "MISS origin v0", fetchTime)
		w.set(func() { w.change = func(b *upstream.Block) { b.NotStored = upstream.NoStore } })
		read := found{tile: w.Internal().Peek(w.source, here), from: FromRedis}
		time.Sleep(2 * time.Minute)
		w.expect(neighbour, "STALE memory v0", 0)
		time.Sleep(2 * fetchTime)
		w.promote(&flight{src: w.source, at: here}, read)
		if copies := w.Inspect(t.Context(), w.source, here).Copies; w.Internal().Peek(w.source, here) != nil {
			t.Errorf("the tiers have %+v", copies)
		}
	})
}

func TestCloseStoresTheBlockThatWasSentAndDropsTheRest(t *testing.T) {
	inWorld(t, "upstream: {max_requests: 1}", 4, func(t *testing.T, w *world) {
		sent, sibling, queued := w.ask(t.Context(), here), w.ask(t.Context(), neighbour), w.ask(t.Context(), far)
		w.Close(t.Context())
		if stored := w.memory.Stats().Tiles; stored != 16 {
			t.Errorf("Close returned with %d tiles stored", stored)
		}
		w.await(sent, "MISS origin v0")
		w.await(sibling, "MISS origin v0")
		w.await(queued, "context canceled")
		w.expectFetches(1)
	})
}
