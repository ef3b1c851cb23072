package evict

import (
	"iter"
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

// hitRatio asks for tiles of one byte.
func hitRatio(c *Cache, requests iter.Seq[int]) float64 {
	var hits, all int
	for n := range requests {
		if ask(c, n, 1, time.Duration(all)) {
			hits++
		}
		all++
	}
	return float64(hits) / float64(all)
}

// popular draws from a Zipf law, on a wholly new map after each period of requests.
func popular(requests, period int) iter.Seq[int] {
	return func(yield func(int) bool) {
		const tiles = 20_000
		draws := rand.NewZipf(rand.New(rand.NewPCG(7, 8)), 1.01, 50, tiles-1)
		for i := 0; i < requests && yield(int(draws.Uint64())+i/period*tiles); i++ {
		}
	}
}

func TestStatLearnsHowLongToRemember(t *testing.T) {
	const capacity, requests = 500, 100_000
	for _, c := range []struct {
		period    int
		leastLead float64
		shortMix  bool
	}{{requests, 0.08, false}, {3000, -0.01, true}} {
		cache := cacheOf(t, "stat", capacity)
		got, lru := hitRatio(cache, popular(requests, c.period)), hitRatio(cacheOf(t, "lru", capacity), popular(requests, c.period))
		mix := cache.policy.(*stat).mix
		if got-lru < c.leastLead || (mix[0]+mix[1] > 0.5) != c.shortMix {
			t.Errorf("a new map every %d requests: stat hits %.3f with the mix %.2f, and lru %.3f", c.period, got, mix, lru)
		}
	}
}

func TestStatKeepsTilesInSteadyUseThroughASweep(t *testing.T) {
	const fit, typical = 2000, 20_000
	for name, c := range map[string]struct {
		steady, rounds int
		inARow         bool
		spread         float64
	}{
		"half the cache, twice":       {fit / 2, 2, false, 0},
		"most of the cache":           {fit * 9 / 10, 3, false, 0},
		"each five times in a row":    {fit / 2, 5, true, 0},
		"a few tiles":                 {fit / 100, 3, false, 0},
		"mixed sizes":                 {fit / 2, 5, false, 0.7},
		"mixed sizes, after long use": {fit / 2, 200, false, 0.7},
	} {
		cache := cacheOf(t, "stat", fit*typical)
		request := func(n int) {
			size := math.Exp(c.spread*rand.New(rand.NewPCG(uint64(n), 1)).NormFloat64() - c.spread*c.spread/2)
			ask(cache, n, int64(typical*size), 0)
		}
		for i := range c.steady * c.rounds {
			if c.inARow {
				request(i / c.rounds)
			} else {
				request(i % c.steady)
			}
		}
		for i := range 3 * fit {
			request(1<<20 + i)
		}
		kept := 0
		for n := range c.steady {
			if holds(cache, n) {
				kept++
			}
		}
		if t.Logf("%s: kept %d of %d", name, kept, c.steady); kept < c.steady*9/10 {
			t.Fail()
		}
	}
}

func TestStatEvictsTheLargerOfTwoEquallyPopularTiles(t *testing.T) {
	c := cacheOf(t, "stat", 1000)
	for n, bytes := range []int64{100, 700, 100, 200} {
		ask(c, n, bytes, 0)
	}
	if holds(c, 1) || c.Len() != 3 {
		t.Errorf("%d tiles, the large one among them: %v", c.Len(), holds(c, 1))
	}
}

func TestStatRemembersAnEvictedTile(t *testing.T) {
	c := cacheOf(t, "stat", 100_000)
	for range 10 {
		ask(c, 1, 100, 0)
	}
	ask(c, 2, 100_000, 0)
	ask(c, 1, 100, 0)
	h, _ := c.Find(keyOf(1))
	if score := c.policy.(Scorer).Score(h); score < 9.5 || score > 11.2 {
		t.Errorf("score = %v after 11 requests", score)
	}
}

func TestStatScoreHalvesInItsHalfLifeAndStaysFinite(t *testing.T) {
	const capacity = 100
	c := cacheOf(t, "stat", capacity)
	p := c.policy.(*stat)
	ask(c, 0, 1, 0)
	p.SetScore(0, 1000)
	for range capacity * int(halfLives[scoreCount]) {
		ask(c, 1, 1, 0)
	}
	if score := p.Score(0); math.Abs(score-500) > 5 {
		t.Errorf("score = %v, want 500", score)
	}
	p.SetScore(1, math.MaxFloat64)
	for i := range capacity * 5000 {
		ask(c, 1+i%2, 1, 0)
	}
	if sum := p.mix[0] + p.mix[1] + p.mix[2] + p.mix[3]; p.Score(0) != 0 || !(math.Abs(float64(sum)-1) < 0.02) {
		t.Errorf("after 5,000 turnovers the idle tile scores %v, and the mix is %v", p.Score(0), p.mix)
	}
}

func TestSmallFloatsAreCloseAndSaturate(t *testing.T) {
	for f := float32(0.001); f < 900_000; f *= 1.01 {
		if ratio := shrink(f).expand() / f; ratio < 0.93 || ratio > 1.07 {
			t.Fatalf("%v became %v", f, shrink(f).expand())
		}
	}
	if shrink(0) != 0 || shrink(1e30) != math.MaxUint8 {
		t.Errorf("the ends are %d and %d", shrink(0), shrink(1e30))
	}
}
