package upstream

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/internal/stats"
	"foretile/test/rig"
	"foretile/test/rig/archives"
	"foretile/tile"
)

const replacedZoom = 3

// editionTiles gives odd editions the layout of the one before, so that old directories would find whole new tiles.
func editionTiles(edition int) archives.Tiles {
	return archives.Pyramid(fmt.Sprint(edition), replacedZoom, 600+edition/2*50)
}

func editionFile(t *testing.T, suffix string, edition int) []byte {
	if suffix == ".pmtiles" {
		return archives.PMTiles{Tiles: editionTiles(edition), LeafSize: 10}.Bytes()
	}
	data, err := os.ReadFile(mbtilesFile(t, editionTiles(edition), ""))
	must(t, err)
	return data
}

// editionWatch fetches tiles without a pause, and fails the test if one is wrong, goes back in time, or would be stored under another edition's key.
type editionWatch struct {
	newest  atomic.Int64
	byKey   sync.Map
	stopped atomic.Bool
	readers sync.WaitGroup
}

func watchEditions(t *testing.T, catalog *Catalog) *editionWatch {
	w := &editionWatch{}
	w.newest.Store(-1)
	for range 3 {
		w.readers.Go(func() {
			for ; !w.stopped.Load() && !t.Failed(); time.Sleep(time.Millisecond) {
				if err := w.read(t, catalog); err != nil {
					t.Error(err)
				}
			}
		})
	}
	t.Cleanup(func() { w.stopped.Store(true); w.readers.Wait() })
	return w
}

func (w *editionWatch) read(t *testing.T, catalog *Catalog) error {
	at := tile.Coord{Z: replacedZoom, X: rand.Uint32N(1 << replacedZoom), Y: rand.Uint32N(1 << replacedZoom)}
	atLeast, source := w.newest.Load(), catalog.Default().Default
	block, err := source.Fetch(t.Context(), Request{Tiles: []tile.Coord{at}}, nil)
	if failure, failed := errors.AsType[*Error](err); failed && (failure.Reason == RetryAfter || t.Context().Err() != nil) {
		return nil // a busy machine may take longer over a replacement than reads wait
	} else if failed {
		return err
	}
	var edition int64
	label := rig.PNGLabel(block.Tiles[at].Body)
	if _, err := fmt.Sscan(label, &edition); err != nil || label != archives.Label(fmt.Sprint(edition), at) || edition < atLeast {
		return fmt.Errorf("tile %s is %q, after edition %d had been served", at, label, atLeast)
	}
	if block.NotStored == "" {
		if first, _ := w.byKey.LoadOrStore(source.ID, edition); first != edition {
			return fmt.Errorf("editions %d and %d have the same key", first, edition)
		}
	}
	for seen := w.newest.Load(); seen < edition && !w.newest.CompareAndSwap(seen, edition); {
		seen = w.newest.Load()
	}
	return nil
}

func (w *editionWatch) await(t *testing.T, edition int) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint("edition ", edition), func() bool { return w.newest.Load() == int64(edition) || t.Failed() })
}

func TestAReplacedArchiveIsNeverMixedWithTheOld(t *testing.T) {
	ways := map[string]func(path string, data []byte) error{
		"rename": func(path string, data []byte) error {
			return errors.Join(os.WriteFile(path+".new", data, 0o600), os.Rename(path+".new", path))
		},
		"cp": func(path string, data []byte) error { return os.WriteFile(path, data, 0o600) },
		"rm and cp": func(path string, data []byte) error {
			_ = os.Remove(path) // the first time there is none
			return os.WriteFile(path, data, 0o600)
		},
		"link": func(path string, data []byte) error {
			target := fmt.Sprint(path, rand.Int())
			return errors.Join(os.WriteFile(target, data, 0o600), os.Symlink(target, path+".new"), os.Rename(path+".new", path))
		},
	}
	if runtime.GOOS == "linux" {
		ways["cp with a fixed date"] = func(path string, data []byte) error {
			return errors.Join(os.WriteFile(path, data, 0o600), os.Chtimes(path, time.Unix(1, 0), time.Unix(1, 0)))
		}
	}
	var all sync.WaitGroup // they mostly wait, so t.Parallel's limit would only slow them
	defer all.Wait()
	for way, replace := range ways {
		for _, suffix := range []string{".pmtiles", ".mbtiles"} {
			all.Go(func() {
				t.Run(way+suffix, func(t *testing.T) {
					path := filepath.Join(t.TempDir(), "a"+suffix)
					must(t, replace(path, editionFile(t, suffix, 0)))
					w := watchEditions(t, open(t, fmt.Sprintf("origin: %q", path), Options{}))
					for edition := range 3 {
						w.await(t, edition)
						must(t, replace(path, editionFile(t, suffix, edition+1)))
					}
					w.await(t, 3)
				})
			})
		}
	}
}

func TestATransactionTakesEffectWhole(t *testing.T) {
	for _, mode := range []string{"DELETE", "WAL", "MEMORY"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			path := mbtilesFile(t, editionTiles(0), "")
			writer := archives.Connect(t, path)
			archives.Exec(t, writer, "PRAGMA cache_size = 1; PRAGMA journal_mode = "+mode) // pages are written before the commit
			w := watchEditions(t, open(t, fmt.Sprintf("origin: %q", path), Options{}))
			for edition := 1; edition <= 3; edition++ {
				w.await(t, edition-1)
				archives.Exec(t, writer, "BEGIN")
				archives.Put(t, writer, editionTiles(99))
				time.Sleep(50 * time.Millisecond) // the chance to mistake that for an edition
				archives.Put(t, writer, editionTiles(edition))
				archives.Exec(t, writer, "COMMIT")
			}
			w.await(t, 3)
			must(t, writer.Close())
			if _, err := os.Stat(path + "-wal"); !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("the writer could not remove its log: %v", err)
			}
		})
	}
}

func troubleOf(catalog *Catalog) string {
	var s stats.Snapshot
	catalog.Report(&s)
	return s.Origins[0].Cause
}

func TestABadFileDoesNotReplaceAGoodOne(t *testing.T) {
	for _, suffix := range []string{".pmtiles", ".mbtiles"} {
		t.Run(suffix, func(t *testing.T) {
			t.Parallel()
			path, next := rig.TempFile(t, "a"+suffix, string(editionFile(t, suffix, 0))), editionFile(t, suffix, 1)
			catalog := open(t, fmt.Sprintf("origin: %q", path), Options{})
			w := watchEditions(t, catalog)
			w.await(t, 0)
			source := catalog.Default().Default
			must(t, errors.Join(os.WriteFile(path+".new", next[:len(next)/2], 0o600), os.Rename(path+".new", path)))
			rig.Eventually(t, "the cut to be reported", func() bool { return strings.Contains(troubleOf(catalog), "cut short") })
			if got, err := fetchOne(t, source, tile.Coord{}); err != nil || rig.PNGLabel(got.Body) != "0 0/0/0" || catalog.Default().Default != source {
				t.Errorf("the old file is no longer served: %v", err)
			}
			must(t, os.WriteFile(path, next, 0o600))
			w.await(t, 1)
			rig.Eventually(t, "health", func() bool { return troubleOf(catalog) == "" })
		})
	}
}

func TestAnArchiveThatIsMissingAtTheStartIsWaitedFor(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.pmtiles")
	catalog := open(t, fmt.Sprintf("origin: %q", path), Options{})
	before := catalog.Default()
	if why := before.Unready(); why == nil || why.Reason != RetryAfter || strings.Contains(why.Message, path) {
		t.Fatalf("the layer is not marked as unready: %v", why)
	}
	must(t, os.WriteFile(path, editionFile(t, ".pmtiles", 0), 0o600))
	rig.Eventually(t, "the layer", func() bool { return catalog.Default().Unready() == nil })
	block, err := before.Default.Fetch(t.Context(), Request{Tiles: []tile.Coord{{}}}, nil)
	if err != nil || block.NotStored == "" || rig.PNGLabel(block.Tiles[tile.Coord{}].Body) != "0 0/0/0" {
		t.Errorf("a request that was routed earlier got %+v, %v", block, err)
	}
}
