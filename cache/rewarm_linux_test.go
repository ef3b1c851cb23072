package cache

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"runtime"
	"syscall"
	"testing"
	"time"

	"foretile/cache/internal/evict"
	"foretile/config"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// instant is an origin that takes no time.
type instant struct{ body []byte }

func (o instant) Fetch(_ context.Context, request upstream.Request) (upstream.Block, error) {
	return upstream.Block{Tiles: map[tile.Coord]*tile.Tile{request.Tiles[0]: {Body: o.body}}, MaxAge: new(time.Hour)}, nil
}

// BenchmarkRewarmAmongAMillion purges ten scattered edits four times a second, with a million tiles in memory.
// Each such operation is a second. It reports the share of a core that is used, and the longest wait for the memory tier's lock.
func BenchmarkRewarmAmongAMillion(b *testing.B) {
	const side = 1024
	log, origin := slog.New(slog.DiscardHandler), instant{rig.PNG("", 0)}
	cfg, err := config.Parse("test", []byte("prefetch: {model: none}\ncache: {memory: {size: 2GiB}}"), nil, "map")
	if err != nil {
		b.Fatal(err)
	}
	catalog, err := upstream.Open(cfg, upstream.Options{Supplied: map[string]upstream.Supplied{"map": {Origin: origin}}, Log: log})
	if err != nil {
		b.Fatal(err)
	}
	defer catalog.Close()
	c, err := Open(cfg, log)
	if err != nil {
		b.Fatal(err)
	}
	defer c.Close(b.Context())
	c.rewarmer.Start(catalog)
	src, now, random := catalog.Default().Default, time.Now().UnixNano(), rand.New(rand.NewPCG(1, 2))
	for _, i := range random.Perm(side * side) {
		t := &tile.Tile{Status: 200, Body: origin.body, FetchStarted: now, FreshUntil: now + int64(time.Hour), KeepUntil: now + int64(time.Hour)}
		c.putInMemory(src.Key(tile.Coord{Z: 10, X: uint32(i % side), Y: uint32(i / side)}), t, evict.Demanded)
	}
	runtime.GC()
	cpu := func() time.Duration {
		var used syscall.Rusage
		_ = syscall.Getrusage(syscall.RUSAGE_SELF, &used)
		return time.Duration(used.Utime.Nano() + used.Stime.Nano())
	}
	b.Run("pause and search", func(b *testing.B) { // the time from one search to the next
		for i := 0; b.Loop(); i++ {
			before := c.rewarmer.Rewarmed()
			request := PurgeRequest{Selector: area.Selector{Layer: "map", Tiles: area.TileList{{Z: 10, X: uint32(i)}}}, Rewarm: 1}
			if _, err := c.Purge(b.Context(), request, nil); err != nil {
				b.Fatal(err)
			}
			rig.Eventually(b, "the tile", func() bool { return c.rewarmer.Rewarmed() > before })
		}
	})
	for _, rewarm := range []int{0, 100} {
		b.Run(fmt.Sprint("rewarm=", rewarm), func(b *testing.B) {
			began, used, before, longestWait := time.Now(), cpu(), c.rewarmer.Rewarmed(), time.Duration(0)
			for b.Loop() {
				for range 4 {
					batch := Edits{Layer: "map", Padding: 64, Rewarm: rewarm}
					for range 10 {
						lon, lat := random.Float64()*340-170, random.Float64()*140-70
						batch.Edits = append(batch.Edits, Edit{Box: &tile.Box{West: lon, South: lat, East: lon + 0.01, North: lat + 0.01}})
					}
					c.PurgeEdits(b.Context(), batch, nil)
					for range 50 {
						time.Sleep(5 * time.Millisecond)
						asked := time.Now()
						c.Internal().Score(src.Key(tile.Coord{Z: 10}))
						longestWait = max(longestWait, time.Since(asked))
					}
				}
			}
			b.ReportMetric(100*float64(cpu()-used)/float64(time.Since(began)), "%core")
			b.ReportMetric(float64(longestWait.Microseconds()), "µs/longest-wait")
			b.ReportMetric(float64(c.rewarmer.Rewarmed()-before), "rewarmed")
		})
	}
}
