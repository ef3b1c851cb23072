package cache

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// pictureLayer is the config of a layer whose metatiles come from an origin, for tiles of a given size.
func pictureLayer(origin *rig.Origin, tileSize int) string {
	return fmt.Sprintf("\nlayers: {map: {url: '%s/wms?format=image/png&width=%d&height=%[2]d&bbox={bbox}', metatile: 4, stale: 1h}}", origin.URL, tileSize)
}

func TestAClientRaisesABlockThatWaitsForRoom(t *testing.T) {
	for name, wanted := range map[string]tile.Coord{"the seeded tile": here, "a sibling": neighbour} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin, draw, mayDraw := rig.StartOrigin(t), rig.DrawPictures(0), make(chan struct{})
			origin.SetFault(func(w http.ResponseWriter, r *http.Request, next http.HandlerFunc) {
				<-mayDraw
				draw(w, r, next)
			})
			// This much memory has room for the pixels of one such block at a time.
			w := openWorld(t, "cache: {memory: {size: 1MiB}}\nupstream: {timeout: 5m}"+pictureLayer(origin, 448))
			var asking sync.WaitGroup
			defer asking.Wait()
			defer close(mayDraw)
			awaitQueue := func(n int) {
				rig.Eventually(t, "blocks to wait for room", func() bool { return origin.Count() == 1 && w.budget.Stats().Waiting == n })
			}
			asking.Go(func() { w.get(t.Context(), far) })
			awaitQueue(0)
			asking.Go(func() { w.loadBlock(t.Context(), w.source, here, nil) })
			awaitQueue(1)
			asking.Go(func() { w.get(t.Context(), wanted) })
			rig.Eventually(t, "the client to join", func() bool {
				w.Cache.mu.Lock()
				defer w.Cache.mu.Unlock()
				_, priority := w.blocks[w.source.Key(w.source.BlockStart(here))].turn.Owner()
				return priority == upstream.Demand
			})
			asking.Go(func() { w.get(t.Context(), tile.Coord{Z: 6, X: 9, Y: 9}) })
			awaitQueue(2)
			mayDraw <- struct{}{}
			mayDraw <- struct{}{}
			rig.Eventually(t, "the third render", func() bool { return origin.Count() == 3 })
			if w.memory.Get(w.source.Key(wanted)) == nil {
				t.Error("a later client's block went first")
			}
		})
	}
}

// drawEdition answers with pictures whose red is the edition at the time of the request.
func drawEdition(edition *atomic.Uint32) rig.Fault {
	return func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		ink := color.RGBA{R: uint8(edition.Load()), A: 255}
		width, _ := strconv.Atoi(r.FormValue("width"))
		height, _ := strconv.Atoi(r.FormValue("height"))
		w.Header().Set("Content-Type", "image/png")
		_ = png.Encode(w, image.NewPaletted(image.Rect(0, 0, width, height), color.Palette{ink}))
	}
}

// Clients come and go while blocks are fetched, cut, shared and purged. The proxies close with flights in progress.
func TestNoClientGetsAMetatileFromBeforeAPurge(t *testing.T) {
	for name, tiers := range map[string]string{
		"memory":         "memory: {size: 16MiB}",
		"disk":           "memory: {size: 1KiB}, disk: {path: 'DIR'}",
		"two with redis": "memory: {size: 16MiB}, redis: {timeout: 20s, nodes: ['REDIS']}",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var drawn, purged atomic.Uint32
			origin, proxies := rig.StartOrigin(t), make([]*world, 1)
			origin.SetFault(drawEdition(&drawn))
			if strings.Contains(tiers, "REDIS") {
				tiers, proxies = strings.Replace(tiers, "REDIS", rig.StartRedis(t).URL, 1), make([]*world, 2)
			}
			for i := range proxies {
				proxies[i] = openWorld(t, "upstream: {timeout: 5m}\ncache: {"+tiers+"}"+pictureLayer(origin, 64))
			}
			// ask checks what a client of the purging proxy gets. The other proxy may not have heard of a purge yet.
			ask := func(ctx context.Context, w *world, at tile.Coord) {
				oldest := purged.Load()
				result, err := w.request(ctx, at, 0)
				if err != nil {
					if ctx.Err() == nil {
						t.Errorf("%v: %v", at, err)
					}
					return
				}
				picture, err := png.Decode(bytes.NewReader(result.Tile.Body))
				if err != nil {
					t.Errorf("%v: %v", at, err)
				} else if red, _, _, _ := picture.At(0, 0).RGBA(); red>>8 < oldest && w == proxies[0] {
					t.Errorf("%v is of edition %d, after the purge for %d", at, red>>8, oldest)
				}
			}
			running, stop := context.WithCancel(t.Context())
			var clients sync.WaitGroup
			for n := range 8 {
				clients.Go(func() {
					for random := rand.New(rand.NewPCG(1, uint64(n))); running.Err() == nil; time.Sleep(time.Millisecond) {
						ctx, leave := context.WithTimeout(running, time.Microsecond<<random.IntN(20))
						ask(ctx, proxies[n%len(proxies)], tile.Coord{Z: 5, X: 8 + random.Uint32N(8), Y: 8 + random.Uint32N(4)})
						leave()
					}
				})
			}
			for range 30 {
				edition := drawn.Add(1)
				if _, err := proxies[0].Purge(t.Context(), PurgeRequest{Selector: area.Selector{Layer: "map"}}, nil); err != nil {
					t.Error(err)
				}
				purged.Store(edition)
				ask(t.Context(), proxies[0], here)
			}
			stop()
			for _, w := range proxies {
				w.Close(t.Context())
				w.Cache.mu.Lock()
				if len(w.flights) > 0 || w.budget.Stats().Bytes > 0 {
					t.Errorf("Close left %d flights and %+v", len(w.flights), w.budget.Stats())
				}
				w.Cache.mu.Unlock()
			}
			clients.Wait()
		})
	}
}
