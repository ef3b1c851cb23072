package sim

import (
	"math"
	"testing"

	"foretile/cache/replay/internal/synthetic"
	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

func TestOneRenderServesItsWholeBlock(t *testing.T) {
	e := start(t, Options{Size: 1000, OriginRequests: 8, Metatile: 4})
	for _, r := range []struct {
		ms int64
		at tile.Coord
	}{
		{0, tile.Coord{Z: 5, X: 9, Y: 9}},     // waits 150 ms
		{50, tile.Coord{Z: 5, X: 11, Y: 8}},   // shares that render: 100 ms
		{200, tile.Coord{Z: 5, X: 8, Y: 11}},  // a hit on a sibling
		{200, tile.Coord{Z: 5, X: 12, Y: 11}}, // the next block: 150 ms
		{400, tile.Coord{Z: 1, X: 1, Y: 1}},   // a level of four tiles: 150 ms
	} {
		e.Request(trace.Request{Time: r.ms * 1e6, Key: tile.Key{Coord: r.at}, Bytes: 10})
	}
	if r := e.Finish(); r.HitRatio != 0.2 || r.Renders != 3 || r.OriginFetches != 3 || r.TilesRendered != 36 || math.Abs(r.MeanWaitMS-110) > 1e-6 {
		t.Errorf("%+v", r)
	}
}

func TestSiblingsGiveWayToTilesThatWereAskedFor(t *testing.T) {
	e := start(t, Options{Size: 640, OriginRequests: 8, Metatile: 4}) // room for four blocks
	for i := range int64(2 * 20) {
		e.Request(trace.Request{Time: i * 60e9, Key: tile.Key{Coord: tile.Coord{Z: 10, X: uint32(i % 20 * 4)}}, Bytes: 10})
	}
	if r := e.Finish(); r.Renders != 20 {
		t.Errorf("a second visit to 20 tiles: %+v", r)
	}
}

func TestPrefetchOfBlocksGainsAndKeepsToItsBudgetOfRenders(t *testing.T) {
	for _, c := range []struct {
		workload, model      string
		size                 int64
		budget, leastRemoved float64
	}{
		{"explore", "auto", 2 << 30, 0.5, 0.25},
		{"explore-live", "auto", 256 << 20, 0.25, 0.18},
		{"drive", "auto", 256 << 20, 0.5, 0.25},
		{"explore-live", "auto", 16 << 20, 0.1, -0.02}, // too small a cache to gain
		{"explore-live", "rap", 16 << 20, 0.5, -0.05},
		{"drive", "markov", 64 << 20, 0.1, -0.02},
	} {
		requests, err := synthetic.Generate(c.workload, 11, 15_000, 1)
		if err != nil {
			t.Fatal(err)
		}
		removed, added := compareOn(t, requests, Options{Size: c.size, Prefetch: c.model, Budget: c.budget, Metatile: 4})
		t.Logf("%+v: removed %.3f, added %.3f", c, removed, added)
		if removed < c.leastRemoved || added > c.budget {
			t.Errorf("%+v: removed %.3f of the misses, and added %.3f to the renders", c, removed, added)
		}
	}
}
