package cache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"foretile/config"
	"foretile/internal/pmtiles"
	"foretile/internal/tilestream"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// exportWorld is a world that can export.
type exportWorld struct {
	*world
	seeder   *Seeder
	exporter *Exporter
	// refuse, if it is set, fails the fetches that it returns true for.
	refuse func(tile.Coord) bool
}

func inExportWorld(t *testing.T, settings string, blockSize int, test func(*testing.T, *exportWorld)) {
	inWorld(t, settings, blockSize, func(t *testing.T, w *world) {
		x := &exportWorld{world: w}
		cfg, err := config.Parse("test", []byte("defaults: {stale: 1h}"), nil, "map")
		if err != nil {
			t.Fatal(err)
		}
		catalog, err := upstream.Open(cfg, upstream.Options{Supplied: map[string]upstream.Supplied{"map": {Origin: x, BlockSize: blockSize}}, Log: w.log})
		if err != nil {
			t.Fatal(err)
		}
		w.source = catalog.Default().Default
		x.seeder = w.Internal().NewSeeder(catalog, func(string) float64 { return 0 }, nil)
		x.exporter = w.Internal().NewExporter(x.seeder)
		t.Cleanup(func() { x.exporter.Close(); x.seeder.Close(); catalog.Close() })
		test(t, x)
	})
}

func (w *exportWorld) Fetch(ctx context.Context, request upstream.Request) (upstream.Block, error) {
	block, err := w.world.Fetch(ctx, request)
	if w.refuse != nil && w.refuse(request.Tiles[0]) {
		return upstream.Block{}, errors.New("no such luck")
	}
	return block, err
}

type exported struct {
	tiles    []tilestream.Tile
	warnings []string
	err      error
}

func levels(from, to uint8) *ExportRequest {
	var request ExportRequest
	request.Selector = area.Selector{Layer: "map", Zoom: &area.Zoom{Min: from, Max: to}}
	return &request
}

func (w *exportWorld) start(request *ExportRequest) <-chan exported {
	done := make(chan exported, 1)
	export, err := w.exporter.Start(w.t.Context(), request)
	if err != nil {
		done <- exported{err: err}
		return done
	}
	in, out := io.Pipe()
	go export.Send(tilestream.NewWriter(out))
	go func() {
		var got exported
		stream, err := tilestream.NewReader(in)
		for err == nil {
			var t *tilestream.Tile
			if t, err = stream.Next(); t != nil {
				t.Body = slices.Clone(t.Body)
				got.tiles = append(got.tiles, *t)
			}
		}
		if got.warnings = stream.End.Warnings; !errors.Is(err, io.EOF) {
			got.err = err
		}
		done <- got
	}()
	return done
}

// describe counts the tiles by their edition and flags.
func (e exported) describe() string {
	counts := map[string]int{}
	for _, t := range e.tiles {
		label := strings.TrimPrefix(rig.PNGLabel(t.Body), tile.Coord{Z: t.Z, X: t.X, Y: t.Y}.String()+" ")
		names := map[tilestream.Flags]string{tilestream.Fetched: "+fetched", tilestream.Stale: "+stale", tilestream.NotCached: "+uncached"}
		counts[cmp.Or(label, "none")+names[t.Flags&^tilestream.Early]]++
	}
	return strings.TrimSuffix(fmt.Sprint(counts, " ", e.err)[len("map"):], " <nil>")
}

func (w *exportWorld) expectExport(request *ExportRequest, want string) {
	w.t.Helper()
	if got := (<-w.start(request)).describe(); !strings.Contains(got, want) {
		w.t.Errorf("got %s, want %s", got, want)
	}
}

func TestAnExportRendersEachBlockOnceHoweverSmallTheCache(t *testing.T) {
	for _, side := range []int{1, 3, 4, 5, 16} {
		inExportWorld(t, "cache: {memory: {size: 1MiB}}", side, func(t *testing.T, w *exportWorld) {
			w.change = func(b *upstream.Block) {
				for at := range b.Tiles {
					b.Tiles[at].Body = rig.PNG(fmt.Sprint(at, " v0"), 8<<10)
				}
			}
			request := levels(0, 6)
			request.GeoJSON = []byte(`{"type": "Polygon", "coordinates": [[[-100, -50], [70, -10], [10, 70], [-100, -50]]]}`)
			plan, err := w.exporter.DryRun(t.Context(), request)
			got := <-w.start(request)
			seen, blocks := map[uint64]bool{}, map[tile.Coord]bool{}
			var next uint64 // all below it have been sent
			for _, sent := range got.tiles {
				id := pmtiles.TileID(sent.Z, sent.X, sent.Y)
				if id < next || seen[id] || sent.Has(tilestream.Early) && side&(side-1) == 0 {
					t.Fatalf("with blocks of %d, %d/%d/%d is out of order", side, sent.Z, sent.X, sent.Y)
				}
				if !sent.Has(tilestream.Early) {
					next = id
				}
				seen[id], blocks[w.source.BlockStart(tile.Coord{Z: sent.Z, X: sent.X, Y: sent.Y})] = true, true
			}
			if want := fmt.Sprintf("[v0+fetched:%d]", plan.Total); err != nil || got.describe() != want {
				t.Errorf("with blocks of %d, got %s, want %s (%v)", side, got.describe(), want, err)
			}
			w.expectFetches(len(blocks))
		})
	}
}

func TestAnExportPushesOutNoTileAndEarnsNoScore(t *testing.T) {
	for _, policy := range []string{"stat", "lru"} {
		inExportWorld(t, "cache: {memory: {size: 1MiB, policy: "+policy+"}}", 1, func(t *testing.T, w *exportWorld) {
			w.change = func(b *upstream.Block) {
				b.MaxAge = new(time.Hour)
				for at := range b.Tiles {
					b.Tiles[at].Body = rig.PNG(fmt.Sprint(at, " v0"), 8<<10)
				}
			}
			w.expect(here, "MISS origin v0", fetchTime)
			w.expectExport(levels(0, 5), "[v0:1 v0+fetched:1364]")
			w.expectExport(levels(0, 1), "[v0:5]")
			if memory := w.memory.Stats(); memory.Evictions != 0 || memory.Hits != 0 {
				t.Errorf("%s: %+v", policy, memory)
			}
			w.expect(here, "HIT memory v0", 0)
		})
	}
}

func TestOnlyAnExportOfCachedTilesTakesStaleOnesAndNoneTakesPurgedOnes(t *testing.T) {
	inExportWorld(t, "", 1, func(t *testing.T, w *exportWorld) {
		cached := levels(0, 2)
		cached.CachedOnly = true
		w.expectExport(levels(0, 1), "[v0+fetched:5]")
		w.expectExport(cached, "[none+uncached:16 v0:5]")
		time.Sleep(2 * time.Minute)
		w.expectExport(cached, "[none+uncached:16 v0+stale:5]")
		w.expectFetches(5)
		w.expectExport(levels(0, 1), "[v0+fetched:5]")
		for i, soft := range []bool{true, false} {
			w.purge(soft)
			w.expectExport(cached, "[none+uncached:21]")
			w.expectExport(levels(0, 1), fmt.Sprintf("[v%d+fetched:5]", i+1))
		}
	})
}

func TestAnExportWaitsOutAnOutageButNotABadTile(t *testing.T) {
	down := func(from, until time.Duration) func(tile.Coord) bool {
		began := time.Now()
		return func(tile.Coord) bool { return time.Since(began) >= from && time.Since(began) < until }
	}
	for name, c := range map[string]struct {
		refuse func() func(tile.Coord) bool
		want   string
		within time.Duration
	}{
		"a short outage": {func() func(tile.Coord) bool { return down(3*time.Second, 50*time.Second) }, "[v0+fetched:85]", 2 * time.Minute},
		"a long outage":  {func() func(tile.Coord) bool { return down(3*time.Second, time.Hour) }, "could not be fetched", 80 * time.Second},
		"a dead origin":  {func() func(tile.Coord) bool { return down(0, time.Hour) }, "could not be fetched", 10 * time.Second},
		"a bad last tile": {
			func() func(tile.Coord) bool {
				return func(at tile.Coord) bool { return at == tile.Coord{Z: 3, X: 7} }
			}, "the tile 3/7/0 could not be fetched", 45 * time.Second,
		},
	} {
		t.Run(name, func(t *testing.T) {
			inExportWorld(t, "", 1, func(t *testing.T, w *exportWorld) {
				w.refuse = c.refuse()
				began := time.Now()
				if w.expectExport(levels(0, 3), c.want); time.Since(began) > c.within {
					t.Errorf("it took %v", time.Since(began))
				}
			})
		})
	}
}

func TestATileThatMayNotBeKeptFailsAnExport(t *testing.T) {
	inExportWorld(t, "", 1, func(t *testing.T, w *exportWorld) {
		w.change = func(b *upstream.Block) { b.NotStored = upstream.NoStore }
		w.expectExport(levels(0, 0), "may not be kept (no-store)")
	})
}

func TestAPurgeDuringAnExportFailsItOrWarns(t *testing.T) {
	inExportWorld(t, "", 1, func(t *testing.T, w *exportWorld) {
		running := w.start(levels(0, 3))
		time.Sleep(5 * time.Second)
		w.purge(true)
		if got := <-running; got.err == nil || !strings.Contains(got.err.Error(), "mix two maps") {
			t.Errorf("got %s", got.describe())
		}
		running = w.start(levels(0, 3))
		time.Sleep(5 * time.Second)
		if _, err := w.Purge(t.Context(), PurgeRequest{Selector: levels(1, 1).Selector}, nil); err != nil {
			t.Fatal(err)
		}
		if got := <-running; got.err != nil || len(got.warnings) != 1 {
			t.Errorf("got %s, %q", got.describe(), got.warnings)
		}
	})
}

func TestExportsAreFewAndEndWithTheProxy(t *testing.T) {
	inExportWorld(t, "", 1, func(t *testing.T, w *exportWorld) {
		var running []<-chan exported
		for range 4 {
			running = append(running, w.start(levels(0, 12)))
		}
		w.expectExport(levels(0, 0), ErrTooManyExports.Error())
		time.Sleep(3 * time.Second)
		w.exporter.Close()
		for _, one := range running {
			if got := <-one; got.err == nil || got.err.Error() != ErrExporterClosed.Error() {
				t.Errorf("got %s", got.describe())
			}
		}
		w.expectExport(levels(0, 0), ErrExporterClosed.Error())
	})
}

func TestAnExportWaitsForItsReader(t *testing.T) {
	inExportWorld(t, "", 1, func(t *testing.T, w *exportWorld) {
		w.change = func(b *upstream.Block) {
			for at := range b.Tiles {
				b.Tiles[at].Body = rig.PNG("large", 1<<20)
			}
		}
		export, err := w.exporter.Start(t.Context(), levels(0, 12))
		if err != nil {
			t.Fatal(err)
		}
		in, out := io.Pipe()
		go export.Send(tilestream.NewWriter(out))
		time.Sleep(time.Minute)
		if w.set(func() {}); len(w.requests) > 10 {
			t.Errorf("%d MiB were fetched for a reader who takes nothing", len(w.requests))
		}
		in.Close()
		synctest.Wait()
	})
}

// A client's render is under way when one tile of its block is purged. A job that begins after that joins the render.
func TestNoJobTakesATileThatWasPurgedBeforeItBegan(t *testing.T) {
	block := levels(5, 5)
	block.Tiles = []tile.Coord{{Z: 3, X: 2, Y: 2}}
	for _, soft := range []bool{false, true} {
		for _, purged := range []tile.Coord{here, neighbour} {
			purgeDuringRender := func(w *exportWorld) {
				w.ask(w.t.Context(), here)
				w.set(func() { w.edition++ })
				time.Sleep(fetchTime / 4)
				selector := area.Selector{Layer: "map", Zoom: block.Zoom, Tiles: []tile.Coord{purged}}
				if _, err := w.Purge(w.t.Context(), PurgeRequest{Selector: selector, Soft: soft}, nil); err != nil {
					w.t.Fatal(err)
				}
				time.Sleep(fetchTime / 4)
			}
			inExportWorld(t, "", 4, func(_ *testing.T, w *exportWorld) {
				purgeDuringRender(w)
				w.expectExport(block, "[v1+fetched:16]")
			})
			inExportWorld(t, "", 4, func(t *testing.T, w *exportWorld) {
				purgeDuringRender(w)
				if _, err := w.seeder.Submit(block.Request); err != nil {
					t.Fatal(err)
				}
				time.Sleep(5 * fetchTime)
				w.expect(purged, "HIT memory v1", 0)
			})
		}
	}
}

func TestAnExportKeepsToItsRateWhileItProbesTheOrigin(t *testing.T) {
	inExportWorld(t, "", 1, func(t *testing.T, w *exportWorld) {
		w.refuse = func(at tile.Coord) bool { return at.Z == 1 }
		request := levels(0, 1)
		request.Rate, request.Concurrency = 0.125, 1
		w.expectExport(request, "could not be fetched")
		w.expectFetches(8) // the good tile, five attempts, the probe, and the last attempt
		for i, fetch := range w.requests[1:] {
			if gap := fetch.Started.Sub(w.requests[i].Started); gap < 8*time.Second {
				t.Errorf("the fetch of %s came %v after the one before", fetch.Tiles[0], gap)
			}
		}
	})
}
