package purge

import (
	"math/rand/v2"
	"testing"

	"foretile/cache/internal/region"
	"foretile/tile"
)

// germany is where both the rules and the tiles are, so that the index cannot pass rules over cheaply.
func germany(random *rand.Rand) (lon, lat float64) {
	return 6 + 9*random.Float64(), 47 + 8*random.Float64()
}

// withManyRules returns a store with a list of 100,000 tiles and 10,000 boxes, and 20,000
// tiles of levels 12 to 18 that lie among them and were fetched before them, but are not purged.
func withManyRules(b *testing.B) (p *proxy, spared []tile.Coord, fetched int64) {
	random := rand.New(rand.NewPCG(1, 2))
	p = start(b, "", 0)
	fetched = p.now()
	var list []tile.Coord
	for range 100_000 {
		lon, lat := germany(random)
		list = append(list, tileAt(tile.WebMercator, lon, lat, 16))
	}
	p.purgeTiles(list...)
	for range 10_000 {
		lon, lat := germany(random)
		p.Purge(b.Context(), Request{Layer: "streets", Area: boxArea(lon, lat, lon+0.02, lat+0.02), Zoom: region.AllZooms})
	}
	for len(spared) < 20_000 {
		lon, lat := germany(random)
		if c := tileAt(tile.WebMercator, lon, lat, uint8(12+random.IntN(7))); p.Check(streets, c, fetched) == Untouched {
			spared = append(spared, c)
		}
	}
	return p, spared, fetched
}

// BenchmarkCheck is what a tile from the disk or Redis pays on every read.
func BenchmarkCheck(b *testing.B) {
	p, tiles, fetched := withManyRules(b)
	for i := 0; b.Loop(); i++ {
		p.Check(streets, tiles[i%len(tiles)], fetched)
	}
}

// BenchmarkCheckAfterDiffs is BenchmarkCheck after a week of minutely lists of 300 scattered tiles.
func BenchmarkCheckAfterDiffs(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	scattered := func(count int) (tiles []tile.Coord) {
		for range count {
			tiles = append(tiles, tile.Coord{Z: 16, X: random.Uint32N(1 << 16), Y: random.Uint32N(1 << 16)})
		}
		return tiles
	}
	p := start(b, "", 0)
	fetched := p.now()
	for range 7 * 24 * 60 {
		p.purgeList(b, scattered(300), region.AllZooms, true)
	}
	p.merge()
	tiles := scattered(100_000)
	for i := 0; b.Loop(); i++ {
		p.Check(streets, tiles[i%len(tiles)], fetched)
	}
	b.ReportMetric(float64(len((*p.layers.Load())["streets"].lists.all())), "merges")
}
