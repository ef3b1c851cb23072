package memory

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"foretile/cache/internal/evict"
	"foretile/tile"
)

// BenchmarkLookup shows how lookups scale with cores (-cpu 1,2) and with the tiles
// resident. Requests are spread evenly over "asked" of them. ranked is the share of
// hits that the policy heard of.
func BenchmarkLookup(b *testing.B) {
	for _, c := range []struct{ resident, asked int }{{1000, 1000}, {1_000_000, 1000}, {1_000_000, 1_000_000}} {
		m := newTier(b, 4<<30, "stat")
		for n := range c.resident {
			m.Put(keyOf(n), tileOf(1000), evict.Demanded)
		}
		lookups := func(b *testing.B, find func(tile.Key) *tile.Tile) {
			b.Helper()
			b.ReportAllocs()
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					if find(keyOf(rand.IntN(c.asked)*(c.resident/c.asked))).Status != 200 {
						b.Error("wrong tile")
					}
				}
			})
		}
		name := fmt.Sprintf("resident=%d/asked=%d", c.resident, c.asked)
		b.Run("Get/"+name, func(b *testing.B) { lookups(b, m.Get) })
		b.Run("Hit/"+name, func(b *testing.B) {
			lost := m.touches.lost()
			lookups(b, func(key tile.Key) *tile.Tile {
				t, _ := hit(m, key)
				return t
			})
			b.ReportMetric(1-float64(m.touches.lost()-lost)/float64(b.N), "ranked")
		})
	}
}

// BenchmarkPut stores new tiles in a full tier.
func BenchmarkPut(b *testing.B) {
	for _, name := range servedPolicies {
		b.Run(name, func(b *testing.B) {
			m, t, n := newTier(b, 256<<20, name), tileOf(16<<10), 0
			for ; n < 100_000; n++ {
				m.Put(keyOf(n), t, evict.Demanded)
			}
			for ; b.Loop(); n++ {
				m.Put(keyOf(n), t, evict.Demanded)
			}
		})
	}
}

// BenchmarkHeap passes four times its size through a tier, and reports the live heap
// as a share of that size. It must not be above 1.
func BenchmarkHeap(b *testing.B) {
	const size = 64 << 20
	liveHeap := func() float64 {
		var s runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&s)
		return float64(s.HeapAlloc)
	}
	for _, name := range servedPolicies {
		for _, mean := range []int{0, 1000, 20_000} {
			b.Run(fmt.Sprintf("%s/bytes=%d", name, mean), func(b *testing.B) {
				for b.Loop() {
					before := liveHeap()
					m, _ := New(size, name)
					for n, passed := 0, int64(0); passed < 4*size; n++ {
						t := &tile.Tile{
							Body:        make([]byte, rand.IntN(2*mean+1)),
							ContentType: strings.Clone("image/png"), OriginETag: fmt.Sprintf(`"%032x"`, n),
						}
						m.Put(keyOf(n), t, evict.Demanded)
						passed += cost(t)
					}
					b.ReportMetric((liveHeap()-before)/size, "heap/size")
					b.ReportMetric(float64(m.Stats().Tiles), "tiles")
					m.Close()
				}
			})
		}
	}
}
