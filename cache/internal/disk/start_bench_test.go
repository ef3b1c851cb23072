package disk_test

import (
	"log/slog"
	"math"
	"testing"
	"time"

	"foretile/cache/internal/disk"
	"foretile/test/rig"
	"foretile/tile"
)

// BenchmarkDiskMillion times the binary from its start to its first hit with a million tiles
// on disk, and weighs it against one with a single tile. A start reads no tile's body, so
// small ones will do.
func BenchmarkDiskMillion(b *testing.B) {
	const tiles, path = 1_000_000, "/18/0/7.png"
	defer rig.RemoveBinary()
	dir := b.TempDir()
	proxy := rig.StartProxy(b, "serve", rig.StartOrigin(b).Template(), "--disk", dir)
	proxy.Get(path)
	proxy.Stop()
	proxy.Start()
	empty := proxy.PeakRSS()
	proxy.Stop()

	tier, err := disk.Open(disk.Options{Path: dir, Size: 10 << 30, Log: slog.Default()})
	if err != nil {
		b.Fatal(err)
	}
	filler := &tile.Tile{Body: make([]byte, 200), Status: 200, KeepUntil: math.MaxInt64}
	for n := uint32(1); n <= tiles; n++ {
		tier.Put(tile.Key{Coord: tile.Coord{Z: 20, X: n}}, filler)
		if n%10_000 == 0 {
			rig.Eventually(b, "the writer", func() bool { return tier.Stats().Writes == uint64(n) })
		}
	}
	tier.Close()

	var spent time.Duration
	for b.Loop() {
		start := time.Now()
		proxy.Start()
		answer := proxy.Get(path)
		spent += time.Since(start)
		if held := proxy.Tier("disk").Tiles; answer.Cache() != "HIT" || held <= tiles {
			b.Fatalf("%s, with %d tiles", answer.Cache(), held)
		}
		b.ReportMetric(float64(proxy.PeakRSS()-empty)/tiles, "peak-RSS-B/tile")
		proxy.Kill()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(spent.Seconds()/float64(b.N), "s-to-first-hit")
}
