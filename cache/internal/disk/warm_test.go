package disk

import (
	"os"
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/memory"
	"foretile/tile"
)

func newMemory(t *testing.T, size int64) *memory.Tier {
	m, err := memory.New(size, "stat")
	must(t, err)
	t.Cleanup(m.Close)
	return m
}

// askFor stores tiles in both tiers, and has more clients ask for each than for the one before.
func (d *testTier) askFor(m *memory.Tier, tiles int) {
	d.fill(0, tiles, 20*kib)
	for n := range tiles {
		m.Put(keyOf(n), tileOf(n, 20*kib), evict.Demanded)
		for range n {
			m.Touch(m.Find(keyOf(n)))
		}
		m.Stats() // applies the waiting hits
	}
}

func (d *testTier) savedRanking() (ranking []memory.Scored) {
	for p := range d.loadPopular() {
		ranking = append(ranking, p)
	}
	return ranking
}

func TestPopularTilesComeBackInOrder(t *testing.T) {
	d := open(t, Options{Size: mib})
	d.fill(0, 3, kib)
	d.Put(keyOf(3), &tile.Tile{KeepUntil: 1})
	saved := []memory.Scored{{Key: keyOf(2), Score: 9}, {Key: keyOf(3), Score: 8}, {Key: keyOf(4), Score: 7}, {Key: keyOf(0), Score: 1.5}}
	must(t, d.savePopular(saved))
	d = d.reopen(mib)
	if got := d.savedRanking(); !reflect.DeepEqual(got, []memory.Scored{saved[0], saved[3]}) || d.Stats().Hits != 0 {
		t.Errorf("got %v and %d hits", got, d.Stats().Hits)
	}
}

func TestASmallerMemoryGetsTheBestTilesAndTheirScores(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, before := open(t, Options{Size: 16 * mib}), newMemory(t, 16*mib)
		stop := d.KeepWarm(before, anyTile)
		d.askFor(before, 100)
		stop()
		d, after := d.reopen(16*mib), newMemory(t, mib)
		d.KeepWarm(after, anyTile)()
		got := after.Hottest(100)
		if len(got) < 30 || after.Stats().Evictions > 0 {
			t.Fatalf("%+v", after.Stats())
		}
		for i, want := range before.Hottest(len(got)) {
			if got[i].Key != want.Key || got[i].Score < 0.99*want.Score || got[i].Score > 1.01*want.Score {
				t.Errorf("place %d has %v, and had %v", i, got[i], want)
			}
		}
		d.wantLog("loaded the most popular tiles")
	})
}

func TestTheRankingIsSavedWhileItChanges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, m := open(t, Options{Size: 16 * mib}), newMemory(t, 16*mib)
		stop := d.KeepWarm(m, anyTile)
		for _, tiles := range []int{5, 10} {
			d.askFor(m, tiles)
			time.Sleep(lastSavePause + time.Second)
			if got := d.savedRanking(); len(got) != tiles {
				t.Errorf("saved %d of %d tiles", len(got), tiles)
			}
		}
		must(t, os.Remove(d.path(stateDir, popularName)))
		time.Sleep(5 * lastSavePause)
		stop()
		if len(d.savedRanking()) > 0 {
			t.Error("an idle proxy wrote to its disk")
		}
	})
}

func TestASlowLoadNeitherDelaysTheStartNorLosesTheRanking(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, m := open(t, Options{Size: 16 * mib}), newMemory(t, 16*mib)
		stop := d.KeepWarm(m, anyTile)
		d.askFor(m, 50)
		stop()
		d.close()
		options := d.options
		options.readAt = func(file *os.File, b []byte, at int64) (int, error) {
			time.Sleep(100 * time.Millisecond)
			return file.ReadAt(b, at)
		}
		d, start := open(t, options), time.Now()
		stop = d.KeepWarm(newMemory(t, 16*mib), anyTile)
		stop()
		if took := time.Since(start); took > 2*maxWarmWait || len(d.savedRanking()) != 50 {
			t.Errorf("took %v, and left %d tiles in the ranking", took, len(d.savedRanking()))
		}
	})
}

func anyTile(*tile.Tile) bool { return true }
