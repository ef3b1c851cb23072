package purge

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"foretile/cache"
	"foretile/cache/memory"
	"foretile/config"
	"foretile/proxy/catalog"
	"foretile/proxy/fastpath"
	tileproxy "foretile/proxy/pipeline"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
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
		p.Purge(b.Context(), Request{Layer: "streets", Area: boxArea(lon, lat, lon+0.02, lat+0.02), Zoom: area.AllZooms})
	}
	for len(spared) < 20_000 {
		lon, lat := germany(random)
		if c := tileAt(tile.WebMercator, lon, lat, uint8(12+random.IntN(7))); p.Check(streets, c, fetched) == cache.Untouched {
			spared = append(spared, c)
		}
	}
	return p, spared, fetched
}

// switchable lets the same tiles in the same memory be served with and without rules.
type switchable struct{ cache.Purges }

// BenchmarkHitsWithRules runs hits through Proxy.Respond, without sockets, in rounds that
// alternate between no rules and many. "kept" is the ratio of the median rounds' throughputs.
func BenchmarkHitsWithRules(b *testing.B) {
	many, tiles, fetched := withManyRules(b)
	none := start(b, "", 0)
	cfg, err := config.Load(config.Inputs{Origin: "http://127.0.0.1/{z}/{x}/{y}.png", Getenv: func(string) string { return "" }})
	if err != nil {
		b.Fatal(err)
	}
	cfg.Layers = map[string]*config.Layer{"streets": cfg.Layers["default"]}
	client, _ := upstream.NewClient(cfg.Upstream, "test", quiet)
	layers, _ := catalog.New(cfg, client, nil)
	held, _ := memory.New(memory.Options{Size: 256 << 20, Policy: "stat"})
	defer held.Close()
	rules := &switchable{none.Store}
	tileCache := cache.New(cache.Parts{Memory: held, Purges: rules})
	defer tileCache.Close(b.Context())
	server, err := tileproxy.New(tileproxy.Options{Config: cfg, Catalog: layers, Cache: tileCache, Upstream: client, Log: quiet})
	if err != nil {
		b.Fatal(err)
	}
	defer server.Close()
	var targets []string
	for _, c := range tiles {
		until := fetched + int64(time.Hour)
		found := &tile.Tile{Body: make([]byte, 100), ContentType: "image/png", Status: 200, FetchStarted: fetched, FreshUntil: until, KeepUntil: until}
		held.Put(layers.Default().Default.Key(c), found, cache.Demanded)
		targets = append(targets, "/streets/"+c.String()+".png")
	}
	request, answer := fastpath.Request{Peer: netip.MustParseAddr("127.0.0.1")}, fastpath.Answer{}
	pass := func() (nanosecondsPerHit float64) {
		began := time.Now()
		for _, target := range targets {
			request.Target, request.Arrived, answer.Header = target, began, answer.Header[:0]
			if !server.Respond(&request, &answer) || answer.Later != nil {
				b.Fatalf("%s is no hit", target)
			}
		}
		return float64(time.Since(began)) / float64(len(targets))
	}
	var without, first, with []float64
	for b.Loop() {
		rules.Purges = none.Store
		pass()
		without = append(without, pass())
		rules.Purges = many.Store
		first, with = append(first, pass()), append(with, pass())
	}
	median := func(rounds []float64) float64 { slices.Sort(rounds); return rounds[len(rounds)/2] }
	b.ReportMetric(median(without), "ns/hit-no-rules")
	b.ReportMetric(median(with), "ns/hit")
	b.ReportMetric(100*median(without)/median(with), "%kept")
	b.ReportMetric(median(first), "ns/first-hit-after-a-purge")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkCheck is what a tile from the disk or Redis pays on every read.
func BenchmarkCheck(b *testing.B) {
	p, tiles, fetched := withManyRules(b)
	for i := 0; b.Loop(); i++ {
		p.Check(streets, tiles[i%len(tiles)], fetched)
	}
}
