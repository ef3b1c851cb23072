package sim

import (
	"iter"
	"math"
	"testing"
	"time"

	"foretile/cache/replay/internal/synthetic"
	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

const latency = 150 * time.Millisecond

func start(t *testing.T, o Options) *Engine {
	t.Helper()
	o.Policy, o.OriginLatency = "stat", latency
	e, err := New(o)
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func TestWaitsQueuesAndExpiry(t *testing.T) {
	e := start(t, Options{Size: 1000, OriginRequests: 1, TTL: time.Second})
	for _, r := range []struct {
		ms int64
		x  uint32
	}{
		{0, 1},    // waits 150 ms
		{50, 1},   // shares that fetch: 100 ms
		{50, 2},   // queues behind it: 250 ms
		{400, 1},  // a hit
		{2000, 1}, // expired: 150 ms
	} {
		e.Request(trace.Request{Time: r.ms * 1e6, Key: tile.Key{Coord: tile.Coord{X: r.x}}, Bytes: 10})
	}
	if r := e.Finish(); r.HitRatio != 0.2 || r.OriginFetches != 3 || math.Abs(r.MeanWaitMS-130) > 1e-6 {
		t.Errorf("%+v", r)
	}
}

// compare returns the share of misses that a model removes, and of fetches that it adds.
func compare(t *testing.T, workload, model string, size int64, budget float64) (removed, added float64) {
	t.Helper()
	return comparePaced(t, workload, 1, model, size, budget)
}

func comparePaced(t *testing.T, workload string, pauses float64, model string, size int64, budget float64) (removed, added float64) {
	t.Helper()
	requests, err := synthetic.Generate(workload, 11, 20_000, pauses)
	if err != nil {
		t.Fatal(err)
	}
	return compareOn(t, requests, Options{Size: size, Prefetch: model, Budget: budget, TTL: synthetic.TTL(workload)})
}

func compareOn(t *testing.T, requests iter.Seq[trace.Request], o Options) (removed, added float64) {
	t.Helper()
	var results [2]Result
	for i, prefetch := range []string{"none", o.Prefetch} {
		o.Prefetch, o.OriginRequests = prefetch, 256
		e := start(t, o)
		for r := range requests {
			e.Request(r)
		}
		results[i] = e.Finish()
	}
	off, on := results[0], results[1]
	return 1 - (1-on.HitRatio)/(1-off.HitRatio), float64(on.OriginFetches)/float64(off.OriginFetches) - 1
}

// The traces are short, so the gains are below those of docs/evaluation/prefetch.md.
func TestGainsAndLoad(t *testing.T) {
	for _, c := range []struct {
		workload, model                string
		size                           int64
		budget, leastRemoved, mostLoad float64
	}{
		{"browse", "auto", 256 << 20, 0.5, 0.18, 0.5},
		{"drive", "auto", 256 << 20, 0.25, 0.45, 0.25},
		{"zipf", "auto", 64 << 20, 1, -0.001, 0.01},
		{"browse", "auto", 2 << 20, 1, -0.02, 0.3}, // too small a cache to gain: most of the budget is left
		{"browse", "rap", 64 << 20, 0.25, 0.01, 0.25},
		{"drive", "markov", 16 << 20, 0.25, 0, 0.25},
	} {
		removed, added := compare(t, c.workload, c.model, c.size, c.budget)
		t.Logf("%+v: removed %.3f, added %.3f", c, removed, added)
		if removed < c.leastRemoved || added > c.mostLoad {
			t.Errorf("%+v: removed %.3f of the misses, and added %.3f to the load", c, removed, added)
		}
	}
}

func TestThePaceOfVehiclesDoesNotChangeTheGain(t *testing.T) {
	usual, _ := compare(t, "drive", "auto", 128<<20, 0.5)
	for _, pauses := range []float64{4, 12, 30} {
		if removed, added := comparePaced(t, "drive", pauses, "auto", 128<<20, 0.5); removed < 0.55 || removed < usual-0.05 || added > 0.5 {
			t.Errorf("with pauses %g times as long: removed %.3f of the misses against %.3f, and added %.3f to the load", pauses, removed, usual, added)
		}
	}
}

func TestAutoDoesBetterThanRepeatingTheLastMove(t *testing.T) {
	for _, workload := range []string{"explore", "explore-live", "trips", "drive"} {
		for _, size := range []int64{32 << 20, 256 << 20} {
			auto, _ := compare(t, workload, "auto", size, 0.5)
			rap, _ := compare(t, workload, "rap", size, 0.5)
			if auto < rap {
				t.Errorf("%s in %d MiB: auto removed %.3f, and rap %.3f", workload, size>>20, auto, rap)
			}
		}
	}
}

// rap is the hard case, since it spends every token at once.
func TestSmallCachesKeepToTheBudget(t *testing.T) {
	for _, model := range []string{"auto", "rap"} {
		for _, size := range []int64{1 << 20, 4 << 20, 16 << 20} {
			for _, budget := range []float64{0.1, 0.5} {
				if _, added := compare(t, "explore-live", model, size, budget); added > budget {
					t.Errorf("%s in %d MiB added %.3f to the load, with a budget of %g", model, size>>20, added, budget)
				}
			}
		}
	}
}

func TestTheEastOfAGridTwoTilesWideIsPredicted(t *testing.T) {
	e := start(t, Options{Size: 1 << 30, Prefetch: "auto", Budget: 0.5, OriginRequests: 256})
	for i := range uint32(4 * 50) {
		second := int64(max(i/4, 4)) * int64(time.Second) // the first five columns come at once
		e.Request(trace.Request{Time: second, Key: tile.Key{Coord: tile.Coord{Z: 10, X: 1500 + i/4, Y: 300 + i%4}}, Bytes: 15_000})
	}
	if r := e.Finish(); r.HitRatio < 0.7 {
		t.Errorf("%+v", r)
	}
}

func TestHalfTheWaitsOfPanningDisappear(t *testing.T) {
	steady := habit{people: 8, moves: 40, connections: 64, width: 5, height: 3.5, stride: 0.3, spread: 0.5, keepsHeading: 0.9, wobble: 0.15, pause: 700 * time.Millisecond}
	for name, change := range map[string]func(*habit){
		"steady":          func(*habit) {},
		"wandering":       func(h *habit) { h.keepsHeading, h.wobble = 0.7, 0.35 },
		"six connections": func(h *habit) { h.connections = 6 },
		"row by row":      func(h *habit) { h.rowByRow = true },
		"one at a time":   func(h *habit) { h.connections, h.rowByRow = 1, true },
		"one address":     func(h *habit) { h.people, h.oneAddress = 2, true },
	} {
		h := steady
		change(&h)
		_, without := h.play(start(t, Options{Size: 256 << 20, OriginRequests: 32}), 1)
		r, with := h.play(start(t, Options{Size: 256 << 20, OriginRequests: 32, Prefetch: "auto", Budget: 0.5}), 1)
		t.Logf("%s: hit ratio %.2f, and 99%% of misses within %v, against %v", name, r.HitRatio, p99(with), p99(without))
		if r.HitRatio < 0.5 || r.OriginFetches > r.Requests*3/2 || p99(with) > p99(without)*11/10 {
			t.Errorf("%s: want half of the waits gone, within budget, and misses at most a tenth slower: %+v", name, r)
		}
	}
}
