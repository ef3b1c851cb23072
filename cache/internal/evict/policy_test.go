package evict

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"foretile/tile"
)

func keyOf(n int) tile.Key {
	return tile.Key{Coord: tile.Coord{Z: 16, X: uint32(n % 1024), Y: uint32(n / 1024)}}
}

func cacheOf(tb testing.TB, name string, capacity int64) *Cache {
	tb.Helper()
	p, err := New(name, capacity)
	if err != nil {
		tb.Fatal(err)
	}
	c := NewCache(capacity, p)
	tb.Cleanup(c.Close)
	return c
}

// ask is a client's request, which stores the tile if it is absent.
func ask(c *Cache, n int, bytes int64, now time.Duration) (hit bool) {
	h, hit := c.Find(keyOf(n))
	if hit {
		c.Touch(h, 0, int64(now))
	} else {
		c.Put(Arrival{Key: keyOf(n), Bytes: bytes, Time: int64(now)})
	}
	return hit
}

func onEvict(c *Cache, observe func(Eviction)) {
	forget := c.evicted
	c.evicted = func(e Eviction) { forget(e); observe(e) }
}

func holds(c *Cache, n int) bool {
	_, found := c.Find(keyOf(n))
	return found
}

func TestUnknownPolicyNamesTheKnownOnes(t *testing.T) {
	if _, err := New("arc", 1); err == nil || !strings.Contains(err.Error(), "stat, stat-classic") {
		t.Errorf("error = %v", err)
	}
}

// The model knows only what it was told: every Put, and every eviction.
func TestEveryPolicyKeepsTheByteBoundAndItsBooks(t *testing.T) {
	for _, name := range Names() {
		t.Run(name, func(t *testing.T) {
			for seed, capacity := range []int64{1, 1000, 50_000, 400_000} {
				c, r := cacheOf(t, name, capacity), rand.New(rand.NewPCG(uint64(seed), 1))
				model, total := map[tile.Key]int64{}, int64(0)
				onEvict(c, func(e Eviction) {
					if model[e.Key] == 0 {
						t.Fatalf("evicted %v, which is not resident", e.Key)
					}
					total -= model[e.Key]
					delete(model, e.Key)
				})
				for i := range int64(3000) {
					key, now := keyOf(r.IntN(1+r.IntN(1000))), i*int64(20*time.Millisecond)
					h, found := c.Find(key)
					if found != (model[key] > 0) {
						t.Fatalf("step %d: found = %v, but the model has %d bytes", i, found, model[key])
					}
					if found && r.IntN(4) > 0 {
						c.Touch(h, 0, now)
						continue
					}
					if found && r.IntN(4) == 0 {
						c.Protect(h, Protection{Until: now + int64(time.Second), InBlock: r.IntN(2) == 0})
						continue
					}
					bytes := r.Int64N(1 << r.IntN(14))
					if _, stored := c.Put(Arrival{Key: key, Bytes: bytes, Why: Admission(r.IntN(4)), Time: now}); stored != (bytes <= capacity) {
						t.Fatalf("step %d: stored = %v for %d bytes of %d", i, stored, bytes, capacity)
					} else if stored {
						total += max(bytes, 1) - model[key]
						model[key] = max(bytes, 1)
					}
					if total > capacity || c.Bytes() != total || c.Len() != len(model) {
						t.Fatalf("step %d: %d bytes in %d tiles; the model has %d in %d, of %d", i, c.Bytes(), c.Len(), total, len(model), capacity)
					}
				}
			}
		})
	}
}

func TestBaselinesEvictAsDefined(t *testing.T) {
	// Each letter is a request, a second after the last, to a cache of three; a dot is a pause.
	for _, c := range []struct{ policy, requests, evicted string }{
		{"fifo", "abcaade", "ab"},
		{"lru", "abcaade", "bc"},
		{"lfu", "aaabbccde", "bd"},
		{"tail", "a....abbc.cd", "a"},
		{"tail", "aabcbd", "c"},
		{"stat-classic", "aab.b.b.bc..c..cd", "c"}, // 1, 3/2 and 2/3
		{"stat-classic", "abcd", "a"},
	} {
		cache, evicted := cacheOf(t, c.policy, 3), ""
		onEvict(cache, func(e Eviction) { evicted += string(rune(e.Key.X)) })
		for i, letter := range c.requests {
			if letter != '.' {
				ask(cache, int(letter), 1, time.Duration(i)*time.Second)
			}
		}
		if evicted != c.evicted {
			t.Errorf("%s on %s evicted %s, want %s", c.policy, c.requests, evicted, c.evicted)
		}
	}
}

func TestTwoQueueKeepsOnlyATileThatCameBack(t *testing.T) {
	c := cacheOf(t, "2q", 8)
	for _, n := range []int{0, 1, 1, 1, 2, 3, 4, 5, 6, 7, 8, 0} {
		ask(c, n, 1, 0)
	}
	for n := range 100 {
		ask(c, 100+n, 1, 0)
	}
	if !holds(c, 0) || holds(c, 1) {
		t.Errorf("holds the tile that came back: %v; the one asked for in a row: %v", holds(c, 0), holds(c, 1))
	}
}

func TestClassicScoreIsTheSumOfInverseIntervals(t *testing.T) {
	c := cacheOf(t, "stat-classic", 10)
	for _, step := range []struct {
		at    time.Duration
		score float64
	}{{0, 0}, {2 * time.Second, 0.5}, {2250 * time.Millisecond, 4.5}, {2250 * time.Millisecond, 1004.5}} {
		ask(c, 1, 1, step.at)
		if got := c.policy.(Scorer).Score(0); math.Abs(got-step.score) > 1e-9 {
			t.Errorf("score at %v = %v, want %v", step.at, got, step.score)
		}
	}
}

func TestFarthestEvictsFromTheRegionFarthestFromTheView(t *testing.T) {
	c := cacheOf(t, "farthest", 4)
	for _, x := range []int{100, 901, 900, 110, 111} {
		ask(c, x, 1, 0)
	}
	if holds(c, 901) {
		t.Error("the older tile of the far region is still there")
	}
}

func TestNoPolicyBeatsBeladyOnTilesOfOneSize(t *testing.T) {
	const capacity = 50
	r, future := rand.New(rand.NewPCG(5, 6)), Future{}
	requests := make([]int, 4000)
	for i := range requests {
		requests[i] = r.IntN(1 + r.IntN(400))
		future.Add(keyOf(requests[i]), int64(i))
	}
	best := hitRatio(NewCache(capacity, NewBelady(future)), slices.Values(requests))
	for _, name := range Names() {
		if got := hitRatio(cacheOf(t, name, capacity), slices.Values(requests)); got >= best || got == 0 {
			t.Errorf("%s hits %.3f, and belady %.3f", name, got, best)
		}
	}
}

func TestPredictedTileIsSafeUntilItsTimeIsUp(t *testing.T) {
	for _, name := range Names() {
		c := cacheOf(t, name, 8)
		c.Put(Arrival{Key: keyOf(999), Bytes: 1, Why: Predicted})
		for n := range 100 {
			ask(c, n, 1, time.Duration(firstProtection-1))
		}
		h, found := c.Find(keyOf(999))
		if !found || !c.Touch(h, 0, firstProtection) || c.Touch(h, 0, firstProtection) {
			t.Errorf("%s: found = %v, or its first use alone was not marked", name, found)
		}
	}
}

func TestUnusedPredictionsDoNotPushOutProvenTiles(t *testing.T) {
	const capacity, proven = 400, 280
	c, wasted := cacheOf(t, "stat", capacity), 0
	onEvict(c, func(e Eviction) {
		if e.Key.Y > 0 || e.Key.X >= proven {
			wasted++
		}
	})
	for i := range 2 * proven {
		ask(c, i%proven, 1, 0)
	}
	for n := range 5000 {
		c.Put(Arrival{Key: keyOf(1000 + n), Bytes: 1, Why: Predicted})
	}
	// An eviction looks at a sample, which now and then holds only proven tiles.
	if lost := 5000 - (capacity - proven) - wasted; lost < 0 || lost > proven/50 {
		t.Errorf("%d of %d proven tiles were evicted", lost, proven)
	}
}
