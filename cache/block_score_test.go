package cache

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"foretile/cache/internal/evict"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/upstream"
)

var servingPolicies = []string{"stat", "stat-classic", "gudc", "tinylfu", "2q", "lru"}

func TestOnlyRequestsScoreInABlock(t *testing.T) {
	// Under lru, the score is the number of requests.
	inWorld(t, "cache: {memory: {policy: lru}}", 4, func(t *testing.T, w *world) {
		other := tile.Coord{Z: 5, X: 10, Y: 10}
		expectScores := func(want map[tile.Coord]float64) {
			t.Helper()
			synctest.Wait()
			for _, at := range w.source.Block(here) {
				if got, held := w.Internal().Score(w.source.Key(at)); !held || got != want[at] {
					t.Errorf("%v has the score %v, want %v", at, got, want[at])
				}
			}
		}
		go w.loadBlock(t.Context(), w.source, neighbour, nil)
		synctest.Wait()
		for _, answer := range []<-chan string{w.ask(t.Context(), here), w.ask(t.Context(), here), w.ask(t.Context(), neighbour)} {
			w.await(answer, "MISS origin v0")
		}
		expectScores(map[tile.Coord]float64{here: 2, neighbour: 1})
		if hottest := w.memory.Hottest(16); len(hottest) != 2 {
			t.Errorf("the ranking has %+v", hottest)
		}
		w.purge(false)
		w.expect(other, "MISS origin v1", fetchTime)
		expectScores(map[tile.Coord]float64{here: 2, neighbour: 1, other: 1})
	})
}

// inFullMemory runs a test with 16 MiB of memory that is full of tiles of 20 KiB, each of which has been asked for three times.
func inFullMemory(t *testing.T, policy, disk string, test func(t *testing.T, w *world, popular []tile.Key)) {
	inWorld(t, "cache: {memory: {size: 16MiB, policy: "+policy+"}, disk: {path: '"+disk+"'}}", 4, func(t *testing.T, w *world) {
		body := rig.PNG("", 20<<10)
		w.change = func(b *upstream.Block) {
			for _, t := range b.Tiles {
				t.Body = body
			}
		}
		var popular []tile.Key
		for n := uint32(0); w.memory.Stats().Evictions == 0; n++ {
			popular = append(popular, w.source.Key(tile.Coord{Z: 14, X: n}))
			w.memory.Put(popular[n], &tile.Tile{Body: body}, evict.Demanded)
		}
		for range 2 {
			for _, key := range popular {
				w.memory.Touch(w.memory.Find(key))
			}
			time.Sleep(time.Second)
		}
		test(t, w, popular)
	})
}

func TestAViewportFindsItsSiblingsInAFullMemory(t *testing.T) {
	const views, columns, rows, blocksInView = 5, 8, 5, 6
	for _, policy := range servingPolicies {
		for _, atOnce := range []int{1, 6} {
			t.Run(fmt.Sprint(policy, " ", atOnce), func(t *testing.T) {
				inFullMemory(t, policy, "", func(t *testing.T, w *world, _ []tile.Key) {
					for view := range uint32(views) {
						slots := make(chan struct{}, atOnce)
						for n := range uint32(columns * rows) {
							slots <- struct{}{}
							go func() {
								w.get(t.Context(), tile.Coord{Z: 10, X: 16*view + 1 + n%columns, Y: 1 + n/columns})
								time.Sleep(3 * time.Millisecond)
								<-slots
							}()
						}
						for range atOnce {
							slots <- struct{}{}
						}
					}
					w.expectFetches(views * blocksInView)
				})
			})
		}
	}
}

func TestSiblingsDoNotFlushAFullMemory(t *testing.T) {
	const blocks = 60 // whose siblings are more than memory holds
	// The wanted tiles take room. Without a disk, so do the siblings of the last ten seconds.
	for disk, most := range map[string]int{"": blocks + 12*15, "DIR": blocks + 15} {
		for _, policy := range servingPolicies {
			t.Run(policy+" "+disk, func(t *testing.T) {
				inFullMemory(t, policy, disk, func(t *testing.T, w *world, popular []tile.Key) {
					for n := range uint32(blocks) {
						w.get(t.Context(), tile.Coord{Z: 10, X: 4 * n})
					}
					w.expectFetches(blocks)
					lost := slices.DeleteFunc(popular, func(key tile.Key) bool { return w.memory.Get(key) != nil })
					if len(lost) > most {
						t.Errorf("%d of %d popular tiles were lost, want at most %d", len(lost), len(popular), most)
					}
					t.Logf("lost %d of %d", len(lost), len(popular))
				})
			})
		}
	}
}
