package memory

import (
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"testing"

	"foretile/cache/internal/evict"
	"foretile/tile"
)

var servedPolicies = []string{"stat", "stat-classic", "tinylfu", "2q", "lru"}

func newTier(tb testing.TB, size int64, policy string) *Tier {
	tb.Helper()
	m, err := New(size, policy)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(m.Close)
	return m
}

func keyOf(n int) tile.Key {
	return tile.Key{Coord: tile.Coord{Z: 16, X: uint32(n % 1024), Y: uint32(n / 1024)}}
}

var sharedBody = make([]byte, 1<<20)

// tileOf returns a tile that costs its size without allocating it.
func tileOf(bytes int) *tile.Tile { return &tile.Tile{Body: sharedBody[:bytes:bytes], Status: 200} }

func hit(m *Tier, key tile.Key) (_ *tile.Tile, prefetched bool) {
	entry := m.Find(key)
	return entry.Tile, m.Touch(entry)
}

// request is the read path: a hit, or a miss that stores the tile.
func request(m *Tier, n, bytes int) (wasHit bool) {
	if t, _ := hit(m, keyOf(n)); t != nil {
		return true
	}
	m.Put(keyOf(n), tileOf(bytes), evict.Demanded)
	return false
}

func TestBoundIsHardAndPutIsVisibleAtOnce(t *testing.T) {
	const size = 2 << 20
	for _, name := range servedPolicies {
		t.Run(name, func(t *testing.T) {
			m := newTier(t, size, name)
			r := rand.New(rand.NewPCG(1, 2))
			for i := range 20_000 {
				// Large and empty tiles take turns, so that tables grow in a full tier.
				key, bytes := keyOf(r.IntN(20_000)), r.IntN(200_000)*(1-i/5000%2)
				stored := tileOf(bytes)
				if !m.Put(key, stored, evict.Admission(r.IntN(3))) || m.Get(key) != stored {
					t.Fatalf("put %d of %d bytes is not there", i, bytes)
				}
				hit(m, keyOf(r.IntN(20_000)))
				if s := m.Stats(); s.Bytes > size {
					t.Fatalf("holds %d bytes after put %d, over %d", s.Bytes, i, size)
				}
			}
			if s := m.Stats(); s.Tiles != int64(m.index.Size()) || s.Bytes < size*9/10 {
				t.Errorf("%+v with %d tiles indexed", s, m.index.Size())
			}
		})
	}
}

func TestTooLargeATileIsRefusedAndEvictsNothing(t *testing.T) {
	m := newTier(t, 1<<20, "stat")
	request(m, 1, 1000)
	if m.Put(keyOf(2), tileOf(600_000), evict.Demanded) || m.Get(keyOf(2)) != nil || m.Get(keyOf(1)) == nil {
		t.Errorf("after the put: %+v", m.Stats())
	}
}

func TestTooLargeAReplacementDropsTheOldVersion(t *testing.T) {
	m := newTier(t, 1<<20, "stat")
	request(m, 1, 1000)
	if m.Put(keyOf(1), tileOf(600_000), evict.Unasked) || m.Get(keyOf(1)) != nil {
		t.Error("the outdated tile is still served")
	}
	if old, _ := hit(m, keyOf(1)); old != nil {
		t.Error("the outdated tile is still a hit")
	}
	if request(m, 1, 1000); m.Get(keyOf(1)) == nil || m.Stats().Tiles != 1 {
		t.Errorf("a later version is not stored once: %+v", m.Stats())
	}
}

func TestOnlyTheFirstUseOfAPredictedTileIsMarked(t *testing.T) {
	m := newTier(t, 1<<20, "stat")
	m.Put(keyOf(1), tileOf(10), evict.Predicted)
	m.Find(keyOf(1)) // and found unusable
	m.Put(keyOf(1), tileOf(20), evict.Unasked)
	for _, want := range []bool{true, false} {
		if _, prefetched := hit(m, keyOf(1)); prefetched != want {
			t.Errorf("prefetched = %v, want %v", prefetched, want)
		}
	}
	if hits := m.Stats().Hits; hits != 2 {
		t.Errorf("hits = %d, want 2", hits)
	}
}

func TestASiblingIsNotInUseUntilItIsAskedFor(t *testing.T) {
	m := newTier(t, 1<<20, "stat")
	m.Put(keyOf(1), tileOf(100), evict.Sibling)
	if m.InUse(keyOf(1)) || len(m.Hottest(1)) > 0 {
		t.Error("the disk would keep it, or load it at the next start")
	}
	if _, prefetched := hit(m, keyOf(1)); prefetched || !m.InUse(keyOf(1)) || len(m.Hottest(1)) != 1 {
		t.Error("a request did not make it an ordinary tile")
	}
}

func TestTilesInSteadyUseSurviveASweep(t *testing.T) {
	const size, bytes = 32 << 20, 16 << 10
	const fit = size / bytes
	for _, c := range []struct{ steady, rounds, stride int }{{fit / 2, 2, 1}, {fit / 2, 5, 1}, {fit * 8 / 10, 5, 1}, {fit / 10, 5, 1}, {fit / 10, 3, 37}} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			m := newTier(t, size, "stat")
			for i := range c.steady * c.rounds {
				request(m, i%c.steady*c.stride, bytes)
			}
			for i := range 3 * fit {
				request(m, 1<<20+i, bytes)
			}
			kept := 0
			for i := range c.steady {
				if m.Get(keyOf(i*c.stride)) != nil {
					kept++
				}
			}
			if t.Logf("kept %d of %d", kept, c.steady); kept < c.steady*9/10 {
				t.Fail()
			}
		})
	}
}

func TestScoresSurviveARestart(t *testing.T) {
	for _, name := range []string{"stat", "lru"} {
		m := newTier(t, 8<<20, name)
		const tiles = 3 * scanChunk
		for n := range tiles {
			request(m, n, 0)
		}
		for round := range 30 {
			for _, n := range []int{9000, 7, 5000}[:1+round%3] {
				request(m, n, 0)
			}
		}
		hottest := m.Hottest(3)
		if len(hottest) != 3 || hottest[0].Key != keyOf(9000) || hottest[1].Key != keyOf(7) || hottest[2].Key != keyOf(5000) {
			t.Fatalf("%s: hottest = %v", name, hottest)
		}
		if all := m.Hottest(math.MaxInt); len(all) != tiles {
			t.Errorf("%s: %d tiles listed, want %d", name, len(all), tiles)
		}
		next := newTier(t, 1<<20, name)
		for _, s := range hottest {
			next.Restore(s.Key, tileOf(300_000), s.Score)
			if score, ok := next.Score(s.Key); !ok || math.Abs(score-s.Score) > s.Score/100 {
				t.Errorf("%s: restored score = %v, %v; want %v", name, score, ok, s.Score)
			}
		}
		if next.Restore(keyOf(1), tileOf(300_000), 1e6) || next.Stats().Evictions > 0 {
			t.Errorf("%s: Restore evicted a tile", name)
		}
		next.Restore(keyOf(2), tileOf(1), math.NaN())
		if score, ok := next.Score(keyOf(2)); !ok || score != 0 {
			t.Errorf("%s: a NaN score became %v", name, score)
		}
	}
}

func TestLateTouchDoesNotCreditTheNextHolderOfAHandle(t *testing.T) {
	m := newTier(t, 1<<20, "lru")
	request(m, 0, 400_000)
	// The tile is evicted between the lookup and its note.
	entry := m.Find(keyOf(0))
	request(m, 1, 400_000)
	request(m, 2, 400_000)
	m.Touch(entry)
	if score, _ := m.Score(keyOf(2)); score != 1 || m.Get(keyOf(0)) != nil {
		t.Errorf("score = %v, want 1", score)
	}
}

func TestConcurrentUseServesTheRightTileAndCountsEveryHit(t *testing.T) {
	for _, name := range servedPolicies {
		m := newTier(t, 1<<20, name)
		var hits [4]uint64
		var group sync.WaitGroup
		for worker := range hits {
			group.Go(func() {
				r := rand.New(rand.NewPCG(uint64(worker), 0))
				for i := range 10_000 {
					n := r.IntN(1 + r.IntN(1000))
					got, _ := hit(m, keyOf(n))
					switch {
					case got == nil:
						m.Put(keyOf(n), tileOf(2000+n), evict.Admission(i%3))
					case len(got.Body) != 2000+n:
						t.Errorf("%s: tile %d has the body of %d", name, n, len(got.Body)-2000)
					default:
						hits[worker]++
					}
					if i%1000 == 0 {
						m.Hottest(10)
					}
				}
			})
		}
		group.Wait()
		if got, want := m.Stats().Hits, hits[0]+hits[1]+hits[2]+hits[3]; got != want {
			t.Errorf("%s: counted %d hits of %d", name, got, want)
		}
		if m.Close(); m.Put(keyOf(1), tileOf(1), evict.Demanded) {
			t.Errorf("%s: stored a tile after Close", name)
		}
	}
}

func TestHitDoesNotAllocate(t *testing.T) {
	m := newTier(t, 1<<20, "stat")
	request(m, 1, 10)
	if n := testing.AllocsPerRun(10_000, func() { hit(m, keyOf(1)) }); n != 0 {
		t.Errorf("%v allocations a hit", n)
	}
}

func TestTierAgreesWithTheSimulatedCache(t *testing.T) {
	const size, bytes, requests = 32 << 20, 16 << 10, 100_000
	for _, name := range []string{"stat", "2q", "lru"} {
		m := newTier(t, size, name)
		p, _ := evict.New(name, size)
		model := evict.NewCache(size, p)
		draws := rand.NewZipf(rand.New(rand.NewPCG(3, 4)), 1.01, 10, 50_000)
		lead := 0
		for range requests {
			n := int(draws.Uint64())
			if model.Request(keyOf(n), bytes, 1, 0) {
				lead++
			}
			if request(m, n, bytes) {
				lead--
			}
		}
		if max(lead, -lead) > requests/100 {
			t.Errorf("%s: the model has %d more hits in %d requests", name, lead, requests)
		}
	}
}

func TestWhatIsLentIsEmptiedAtOnceAndComesBack(t *testing.T) {
	const size = 8 << 20
	for _, name := range servedPolicies {
		m, next := newTier(t, size, name), 0
		for _, c := range []struct{ lent, room int64 }{{0, size}, {size / 4, size * 3 / 4}, {10 * size, size / 4}, {0, size}} {
			m.SetAside(func() int64 { return c.lent })
			before := m.Stats().Bytes
			for range 1000 {
				next++
				request(m, next, 20_000)
			}
			if after := m.Stats().Bytes; before > c.room || after > c.room || after < c.room*9/10 {
				t.Errorf("%s, with %d lent: %d bytes, and then %d", name, c.lent, before, after)
			}
		}
		m.SetAside(func() int64 { return size })
		if large := (&tile.Tile{Body: make([]byte, size/3)}); !m.Put(keyOf(0), large, evict.Demanded) || m.Get(keyOf(0)) != large {
			t.Errorf("%s lost a tile that is larger than what is not lent", name)
		}
	}
}

func TestHasHadCountsATilesOwnRequests(t *testing.T) {
	m := newTier(t, 1<<20, "lru")
	for range 5 {
		request(m, 0, 10)
	}
	request(m, 1, 10) // which also applies the waiting touches
	if entry := m.Find(keyOf(0)); !m.HasRequests(entry, 5) || m.HasRequests(entry, 6) || m.HasRequests(m.Find(keyOf(1)), 2) {
		t.Errorf("the counts are %+v", m.slots)
	}
}

func TestOnlyThePresentTileIsMadeSpliceable(t *testing.T) {
	m, old, newer := newTier(t, 1<<20, "lru"), tileOf(10), tileOf(20)
	m.Put(keyOf(0), old, evict.Demanded)
	m.MakeSpliceable(keyOf(0), old, make([]byte, 10))
	if entry := m.Find(keyOf(0)); !entry.Spliceable || &entry.Tile.Body[0] == &old.Body[0] {
		t.Errorf("the tier holds %+v", entry)
	}
	m.Put(keyOf(0), newer, evict.Demanded)
	m.MakeSpliceable(keyOf(0), old, make([]byte, 10))
	m.MakeSpliceable(keyOf(1), old, make([]byte, 10))
	if entry := m.Find(keyOf(0)); entry.Spliceable || entry.Tile != newer || m.Get(keyOf(1)) != nil {
		t.Errorf("the tier holds %+v", entry)
	}
}
