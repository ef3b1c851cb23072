package pipeline

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"foretile/cache"
	"foretile/config"
	"foretile/proxy/internal/fastpath"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// germany is where both the rules and the tiles are, so that the index cannot pass rules over cheaply.
func germany(random *rand.Rand) tile.Box {
	lon, lat := 6+9*random.Float64(), 47+8*random.Float64()
	return tile.Box{West: lon, South: lat, East: lon + 0.02, North: lat + 0.02}
}

func tileIn(box tile.Box, z uint8) tile.Coord {
	covered := tile.WebMercator.Cover(box, z)
	return tile.Coord{Z: z, X: covered.MinX, Y: covered.MinY}
}

type smallTiles struct{}

func (smallTiles) Fetch(_ context.Context, r upstream.Request) (upstream.Block, error) {
	return upstream.Block{Tiles: map[tile.Coord]*tile.Tile{r.Tiles[0]: {Body: rig.PNG("", 100)}}}, nil
}

// holding returns a pipeline that has the tiles of the layer streets in memory.
func holding(b *testing.B, tiles []tile.Coord) *Pipeline {
	cfg, log := config.Default(), slog.New(slog.DiscardHandler)
	cfg.Prefetch.Model = "none"
	catalog := must(upstream.Open(cfg, upstream.Options{Supplied: map[string]upstream.Supplied{"streets": {Origin: smallTiles{}, Format: tile.PNG}}, Log: log}))
	p := must(New(cfg, catalog, must(cache.Open(cfg, log)), nil, log))
	b.Cleanup(func() { p.Close(); catalog.Close(); p.cache.Close(context.Background()) })
	for _, c := range tiles {
		p.get("/streets/" + c.String() + ".png")
	}
	return p
}

// BenchmarkHitsWithRules runs hits through Respond, without sockets, in rounds that alternate between
// a cache with no rules and one with a list of 100,000 tiles and 10,000 boxes. The 20,000 tiles lie
// among those and are older, but are not purged. "kept" is the ratio of the median rounds' throughputs.
func BenchmarkHitsWithRules(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	var tiles, listed []tile.Coord
	for range 100_000 {
		tiles, listed = append(tiles, tileIn(germany(random), uint8(12+random.IntN(7)))), append(listed, tileIn(germany(random), 16))
	}
	none, many := holding(b, tiles), holding(b, tiles)
	purge := func(selector area.Selector) {
		must(many.cache.Purge(b.Context(), cache.PurgeRequest{Selector: selector}, nil))
	}
	purge(area.Selector{Layer: "streets", Tiles: listed})
	for range 10_000 {
		purge(area.Selector{Layer: "streets", BBox: new(area.BBox(germany(random)))})
	}
	request, answer := fastpath.Request{Peer: netip.MustParseAddr("127.0.0.1")}, fastpath.Answer{}
	isHit := func(p *Pipeline, target string, now time.Time) bool {
		request.Target, request.Arrived, answer.Header, answer.Later = target, now, answer.Header[:0], nil
		return p.Respond(&request, &answer) && answer.Later == nil
	}
	var targets []string
	for _, c := range tiles {
		if target := "/streets/" + c.String() + ".png"; len(targets) < 20_000 && isHit(many, target, time.Now()) {
			targets = append(targets, target)
		}
	}
	pass := func(p *Pipeline) (nanosecondsPerHit float64) {
		began := time.Now()
		for _, target := range targets {
			if !isHit(p, target, began) {
				b.Fatalf("%s is no hit", target)
			}
		}
		return float64(time.Since(began)) / float64(len(targets))
	}
	var without, first, with []float64
	for b.Loop() {
		pass(none)
		without = append(without, pass(none))
		purge(area.Selector{Layer: "rivers"}) // any purge has each tile checked once more
		first, with = append(first, pass(many)), append(with, pass(many))
	}
	median := func(rounds []float64) float64 { slices.Sort(rounds); return rounds[len(rounds)/2] }
	b.ReportMetric(median(without), "ns/hit-no-rules")
	b.ReportMetric(median(with), "ns/hit")
	b.ReportMetric(100*median(without)/median(with), "%kept")
	b.ReportMetric(median(first), "ns/first-hit-after-a-purge")
	b.ReportMetric(0, "ns/op")
}
