package evict

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// A loopCase is a sequence of requests, by tile number. Hits are not counted during before.
type loopCase struct {
	name             string
	before, requests []int
	fit              int     // how many tiles of the mean size the cache holds
	spread           float64 // of the logarithm of a tile's size
	least            float64 // the hit ratio that stat must reach
}

const usualBytes = 16_000

func (c loopCase) play(p Policy, meanBytes int64) float64 {
	cache, hits := NewCache(int64(c.fit)*meanBytes, p), 0
	defer cache.Close()
	for i, n := range slices.Concat(c.before, c.requests) {
		size := 1.0
		if c.spread > 0 {
			size = math.Exp(c.spread*rand.New(rand.NewPCG(uint64(n), 1)).NormFloat64() - c.spread*c.spread/2)
		}
		if ask(cache, n, int64(size*float64(meanBytes)), time.Duration(i)) && i >= len(c.before) {
			hits++
		}
	}
	return float64(hits) / float64(len(c.requests))
}

func (c loopCase) statHits(meanBytes int64) float64 {
	return c.play(newStat(int64(c.fit)*meanBytes), meanBytes)
}

func loop(first, tiles, rounds int) []int {
	requests := make([]int, tiles*rounds)
	for i := range requests {
		requests[i] = first + i%tiles
	}
	return requests
}

func outAndBack(tiles, trips int) []int {
	out, back := loop(0, tiles, 1), loop(0, tiles, 1)
	slices.Reverse(back)
	return slices.Repeat(slices.Concat(out, back), trips)
}

func eachThrice(requests []int) (repeated []int) {
	for _, n := range requests {
		repeated = append(repeated, n, n, n)
	}
	return repeated
}

// steady draws from a Zipf law, on tiles that no loop has.
func steady(requests int) (draws []int) {
	for n := range popular(requests, requests) {
		draws = append(draws, 1<<24+n)
	}
	return draws
}

func interleave(a, b []int) (both []int) {
	for i := range a {
		both = append(both, a[i], b[i])
	}
	return both
}

// tour sends people along one route, one after another. Each has a pace and a width of view of their
// own, strays to either side, and asks for no tile twice.
func tour(people, length int, straying float64) (requests []int) {
	const mapWidth = 1024
	r := rand.New(rand.NewPCG(8, 9))
	for range people {
		seen, reach, aside := map[int]bool{}, 1+r.IntN(3), 0.0
		for along := 0.0; along < float64(length); along += 0.3 * math.Exp(r.NormFloat64()) {
			aside = 0.95*aside + straying*r.NormFloat64()
			for across := -reach; across <= reach; across++ {
				if n := int(along)*mapWidth + mapWidth/2 + int(aside) + across; !seen[n] {
					seen[n], requests = true, append(requests, n)
				}
			}
		}
	}
	return requests
}

// tourCase has a cache for some percent of the tour's distinct tiles.
func tourCase(name string, requests []int, percent int, spread, least float64) loopCase {
	distinct := len(slices.Compact(slices.Sorted(slices.Values(requests))))
	return loopCase{name: name, requests: requests, fit: distinct * percent / 100, spread: spread, least: least}
}

func loopCases() []loopCase {
	const fit, other = 300, 1 << 20
	tenfold, near, far := loop(0, 10*fit, 17), tour(17, 400, 0.3), tour(17, 400, 1)
	return []loopCase{
		{name: "loop of 1.2", requests: loop(0, fit*6/5, 17), fit: fit, least: 0.77},
		{name: "loop of 10", requests: tenfold, fit: fit, least: 0.09},
		{name: "loop of 10, 3 rounds", requests: loop(0, 10*fit, 3), fit: fit, least: 0.064},
		{name: "loop of 100", requests: loop(0, 100*100, 17), fit: 100, least: 0.009},
		{name: "loop of 10, varied sizes", requests: tenfold, fit: fit, spread: 0.8, least: 0.25},
		{name: "loop of 10, in bursts", requests: eachThrice(loop(0, 10*fit, 6)), fit: fit, least: 0.69},
		{name: "out and back", requests: outAndBack(10*fit, 8), fit: fit, least: 0.065},
		{name: "loop and zipf", requests: interleave(tenfold, steady(len(tenfold))), fit: 5 * fit, least: 0.33},
		{name: "loop after another", before: loop(other, 10*fit, 17), requests: tenfold, fit: fit, least: 0.088},
		{name: "loop after zipf", before: steady(100 * fit), requests: tenfold, fit: fit, least: 0.08},
		{name: "zipf after a loop", before: tenfold, requests: steady(100 * fit), fit: fit, least: 0.28},
		tourCase("tour at 1%", near, 1, 0, 0.012),
		tourCase("tour at 10%", near, 10, 0, 0.135),
		tourCase("tour at 40%", near, 40, 0, 0.535),
		tourCase("tour at 10%, varied sizes", near, 10, 0.8, 0.3),
		tourCase("tour at 10%, straying far", far, 10, 0, 0.14),
		tourCase("tour at 10%, 3 people", tour(3, 400, 0.3), 10, 0, 0.075),
	}
}

func TestStatOnLoopsAndTours(t *testing.T) {
	for _, c := range loopCases() {
		if got := c.statHits(usualBytes); got < c.least {
			t.Errorf("%s: stat hits %.3f, want at least %.3f", c.name, got, c.least)
		}
	}
}

// Tiles of one byte leave room for almost no ghosts.
func TestStatComesNearTheOptimumOnPlainLoops(t *testing.T) {
	for _, c := range []struct{ fit, tiles, rounds int }{
		{100, 120, 3}, {100, 200, 400}, {100, 1000, 17}, {100, 10_000, 3}, {1000, 3000, 17}, {10_000, 12_000, 3}, {2000, 20_000, 3},
	} {
		best := float64(c.fit*(c.rounds-1)) / float64(c.tiles*c.rounds)
		for _, bytes := range []int64{1, usualBytes} {
			if got := (loopCase{requests: loop(0, c.tiles, c.rounds), fit: c.fit}).statHits(bytes); got < 0.95*best {
				t.Errorf("%+v with tiles of %d bytes: stat hits %.4f, and a fixed part would hit %.4f", c, bytes, got, best)
			}
		}
	}
}

func TestStatRanksByAgeOnlyWhileALoopLasts(t *testing.T) {
	const fit = 500
	cache := cacheOf(t, "stat", fit*usualBytes)
	for i, phase := range []struct {
		requests []int
		byAge    bool
	}{{steady(20 * fit), false}, {loop(0, 4*fit, 8), true}, {steady(150 * fit), false}} {
		for _, n := range phase.requests {
			ask(cache, n, usualBytes, 0)
		}
		if got := cache.policy.(*stat).curve.rises; got != phase.byAge {
			t.Errorf("after phase %d, ranking by age = %v", i, got)
		}
	}
}

func TestEveryAgeFallsInItsBin(t *testing.T) {
	for age := float32(0); age < 500; age = age*1.03 + 0.001 {
		bin, part := ageBin(age)
		if back := binStart(bin) + part*(binStart(bin+1)-binStart(bin)); math.Abs(float64(back-age)) > 1e-4 {
			t.Fatalf("%v is %v through bin %d, which is %v", age, part, bin, back)
		}
	}
	if bin, _ := ageBin(1e9); bin != ageBins-1 {
		t.Errorf("a great age is in bin %d", bin)
	}
}

// BenchmarkLoops reports the hit ratios that docs/evaluation/eviction.md gives for loops and tours.
func BenchmarkLoops(b *testing.B) {
	for _, c := range loopCases() {
		b.Run(c.name, func(b *testing.B) {
			for _, name := range []string{"stat", "tinylfu", "lru"} {
				p, err := New(name, int64(c.fit)*usualBytes)
				if err != nil {
					b.Fatal(err)
				}
				b.ReportMetric(100*c.play(p, usualBytes), name+"-%")
			}
			future := Future{}
			for i, n := range slices.Concat(c.before, c.requests) {
				future.Add(keyOf(n), int64(i))
			}
			b.ReportMetric(100*c.play(NewBelady(future), usualBytes), "belady-%")
		})
	}
}
