package disk

import (
	"fmt"
	"runtime"
	"testing"
	"time"
)

func BenchmarkGet(b *testing.B) {
	for _, size := range []int{kib, 20 * kib, 100 * kib} {
		b.Run(fmt.Sprint(size/kib, "KiB"), func(b *testing.B) {
			d, tiles := open(b, Options{Size: 1 << 30}), 200*mib/size
			for n := 0; n < tiles; n += 8 * mib / size {
				d.fill(n, n+8*mib/size, size)
			}
			// The collector runs as often as it would beside a full memory tier.
			memoryTier := make([]byte, 64*mib)
			b.ReportAllocs()
			for n := 0; b.Loop(); n += 7919 {
				if found, _ := d.Read(keyOf(n%tiles), ReadOptions{}); found == nil {
					b.Fatal("miss")
				}
			}
			runtime.KeepAlive(memoryTier)
		})
	}
}

func BenchmarkMiss(b *testing.B) {
	d := open(b, Options{Size: 64 * mib})
	d.fill(0, 10_000, 10)
	for n := 10_000; b.Loop(); n++ {
		d.Read(keyOf(n), ReadOptions{})
	}
}

// BenchmarkOpenMillion times a start up to the first hit, and weighs the index.
func BenchmarkOpenMillion(b *testing.B) {
	const tiles = 1_000_000
	d := open(b, Options{Size: 10 << 30})
	for n := 0; n < tiles; n += 10_000 {
		d.fill(n, n+10_000, 100)
	}
	d.close()
	var spent time.Duration
	for b.Loop() {
		before, start := liveHeap(), time.Now()
		reopened := open(b, d.options)
		reopened.wantAll(0, 1, 100)
		spent += time.Since(start)
		if got := reopened.Stats().Tiles; got != tiles {
			b.Fatalf("%d tiles", got)
		}
		b.ReportMetric(float64(liveHeap()-before)/tiles, "B/tile")
		reopened.close()
	}
	b.ReportMetric(float64(spent)/float64(b.N), "ns/op")
}

func liveHeap() uint64 {
	var memory runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&memory)
	return memory.HeapAlloc
}
