package disk

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"foretile/tile"
)

func TestTheNewestCopyIsFoundQueuedWrittenAndAfterRestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := open(t, Options{Size: mib})
		d.Put(keyOf(1), tileOf(99, 100))
		d.fill(2, 20, 20*kib)
		d.Put(keyOf(1), tileOf(1, 20*kib))
		d.wantAll(1, 20, 20*kib)
		d.settle()
		d.wantAll(1, 20, 20*kib)
		d = d.reopen(mib)
		d.wantAll(1, 20, 20*kib)
		if got := d.Stats(); got.Tiles != 19 || got.Hits != 19 || !got.Healthy || got.Bytes < usage(d.options.Path) || d.count(20, 30, 0) != 0 {
			t.Errorf("%+v", got)
		}
		d.wantLog()
	})
}

func TestAKeyWithTheSameHashIsAMiss(t *testing.T) {
	d := open(t, Options{Size: mib})
	d.fill(1, 2, kib)
	at, _ := d.index.peek(keyOf(1).Hash())
	d.index.set(keyOf(2).Hash(), at)
	if d.count(2, 3, kib) != 0 || d.Stats().Corrupt != 0 {
		t.Errorf("%+v", d.Stats())
	}
}

func TestASecondOpenIsRefusedUntilClose(t *testing.T) {
	d := open(t, Options{Size: mib})
	if _, err := Open(d.options); !errors.Is(err, errLocked) || !strings.Contains(err.Error(), d.options.Path) {
		t.Fatalf("got %v", err)
	}
	d.reopen(mib).wantLog()
}

func TestTheBoundHoldsThroughAnyMixOfWork(t *testing.T) {
	for seed := range uint64(6) {
		synctest.Test(t, func(t *testing.T) {
			random, dir := rand.New(rand.NewPCG(seed, 0)), t.TempDir()
			sizeOf := func(n int) int { return []int{0, 90, 3000, 20 * kib, 20 * kib, 200 * kib}[n%6] }
			for range 4 {
				size := int64(256*kib) << random.IntN(5)
				d := open(t, bounded(t, dir, size))
				for range 300 {
					switch n := random.IntN(200); random.IntN(100) {
					case 0:
						_ = d.State().Save("model", 1, make([]byte, random.IntN(300*kib)))
					case 1, 2, 3, 4, 5, 6, 7, 8, 9, 10:
						d.settle()
						if used := usage(dir); used > size {
							t.Fatalf("seed %d: %d bytes under a bound of %d", seed, used, size)
						}
					default:
						if d.count(n, n+1, sizeOf(n)) == 0 {
							d.Put(keyOf(n), tileOf(n, sizeOf(n)))
						}
					}
				}
				d.settle()
				if got := d.Stats(); got.Corrupt > 0 || !got.Healthy || got.Writes == 0 {
					t.Fatalf("seed %d: %+v", seed, got)
				}
				d.close()
			}
		})
	}
}

func TestASmallerSizeKeepsTheNewestTilesAndThePurgeRules(t *testing.T) {
	d := open(t, Options{Size: 8 * mib})
	rules := filepath.Join(d.options.Path, purgeDir, "rules")
	must(t, os.Mkdir(filepath.Dir(rules), 0o700))
	must(t, os.WriteFile(rules, make([]byte, 200*kib), 0o600))
	must(t, d.State().Save("large", 1, make([]byte, mib)))
	must(t, d.State().Save("small", 1, []byte("kept")))
	d.fill(0, 500, 20*kib)
	d = d.reopen(2 * mib)
	d.wantAll(495, 500, 20*kib)
	d.wantLog("name=large")
	small, _ := d.State().Load("small")
	if _, err := os.Stat(rules); err != nil || string(small) != "kept" || usage(d.options.Path) > 2*mib {
		t.Errorf("%d bytes, state %q, rules: %v", usage(d.options.Path), small, err)
	}
}

func TestGrowingPurgeRulesPushTilesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := open(t, Options{Size: mib})
		d.fill(0, 100, 20*kib)
		must(t, os.Mkdir(d.path(purgeDir), 0o700))
		must(t, os.WriteFile(d.path(purgeDir, "rules"), make([]byte, 500*kib), 0o600))
		time.Sleep(2 * upkeepPeriod)
		if used := usage(d.options.Path); used > mib {
			t.Errorf("%d bytes", used)
		}
	})
}

func TestTilesInUseSurviveASweep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options := bounded(t, t.TempDir(), 16*mib)
		options.InUse = func(key tile.Key) bool { return key.X < 100 }
		d := open(t, options)
		d.fill(0, 300, 20*kib)
		for n := 300; n < 3300; n += 100 {
			d.wantAll(100, 200, 20*kib)
			d.fill(n, n+100, 20*kib)
		}
		d.wantAll(0, 200, 20*kib)
		if idle, got := d.count(200, 300, 20*kib), d.Stats(); idle > 0 || got.Bytes < 14*mib || got.Evictions != 3300-uint64(got.Tiles) {
			t.Errorf("%d idle tiles are left; %+v", idle, got)
		}
	})
}

func TestCopyingForwardAtMostDoublesWrites(t *testing.T) {
	var written int
	d := open(t, Options{Size: mib, InUse: func(tile.Key) bool { return true },
		writeAt: func(file *os.File, b []byte, at int64) (int, error) {
			written += len(b)
			return file.WriteAt(b, at)
		}})
	d.fill(0, 1000, 20*kib)
	d.close()
	if ratio := float64(written) / (1000 * 20 * kib); ratio > 2.05 {
		t.Errorf("wrote %.2f times the tiles' size", ratio)
	}
}

func TestReadersNeverMissATileThatEvictionMoves(t *testing.T) {
	d := open(t, Options{Size: mib, InUse: func(key tile.Key) bool { return key.X < 5 }})
	d.fill(0, 5, 4*kib)
	var readers sync.WaitGroup
	done := make(chan struct{})
	for range 2 {
		readers.Go(func() {
			for {
				select {
				case <-done:
					return
				default:
					if hits := d.count(0, 5, 4*kib); hits != 5 {
						t.Errorf("%d hits", hits)
					}
				}
			}
		})
	}
	for n := 5; n < 2000; n += 100 {
		d.fill(n, n+100, 4*kib)
	}
	close(done)
	readers.Wait()
	d.wantLog()
}

func TestTinyTilesCannotGrowTheIndexPastItsBound(t *testing.T) {
	d := open(t, Options{Size: mib})
	d.fill(0, 5000, 0)
	if tiles := d.Stats().Tiles; tiles > mib/minTileCost || tiles < 800 {
		t.Errorf("%d tiles", tiles)
	}
}

func TestALostWriteHidesTheOlderCopy(t *testing.T) {
	d := open(t, Options{Size: mib})
	d.fill(0, 2, kib)
	d.Put(keyOf(0), tileOf(0, mib/2))
	d.Put(keyOf(1), &tile.Tile{Body: make([]byte, maxQueuedBytes)})
	d.settle()
	if hits := d.count(0, 2, kib); hits != 0 || d.Stats().Dropped != 2 {
		t.Errorf("%d hits; %+v", hits, d.Stats())
	}
}

func TestStateOverItsQuotaIsRefusedWithOneLine(t *testing.T) {
	d := open(t, Options{Size: mib})
	for range 3 {
		if d.State().Save("model", 1, make([]byte, 300*kib)) == nil {
			t.Fatal("saved")
		}
	}
	d.wantLog("over a quarter of cache.disk.size")
}
