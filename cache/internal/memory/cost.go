package memory

import (
	"runtime/metrics"
	"slices"
	"sync"
	"unsafe"

	"foretile/tile"
)

const (
	// indexBytes is a tile's share of the index: a 64-byte entry, a flag, and its part
	// of a 64-byte bucket of five, at the emptiest that a growing table gets.
	indexBytes = 64 + 8 + 36
	// emptyIndexBytes is the index's smallest table.
	emptyIndexBytes = 3 << 10
	pageBytes       = 8 << 10
)

// sizeClasses lists the sizes to which the Go allocator rounds small objects.
var sizeClasses = sync.OnceValue(func() (classes []int) {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs-by-size:bytes"}}
	metrics.Read(sample)
	if sample[0].Value.Kind() != metrics.KindFloat64Histogram {
		return nil
	}
	// Each bucket ends one past its class, and the last one is open.
	bounds := sample[0].Value.Float64Histogram().Buckets
	for _, bound := range bounds[1 : len(bounds)-1] {
		classes = append(classes, int(bound)-1)
	}
	return classes
})

// allocated is the memory that the heap spends on an object of n bytes.
func allocated(n int) int64 {
	if n == 0 {
		return 0
	}
	classes := sizeClasses()
	if i, _ := slices.BinarySearch(classes, n); i < len(classes) {
		return int64(classes[i])
	}
	return int64((n + pageBytes - 1) / pageBytes * pageBytes)
}

// cost is the memory that is freed when a tile is evicted.
func cost(t *tile.Tile) int64 {
	bytes := int64(indexBytes)
	for _, n := range [...]int{cap(t.Body), int(unsafe.Sizeof(*t)), len(t.ContentType), len(t.OriginETag), len(t.OriginModified)} {
		bytes += allocated(n)
	}
	return bytes
}

// TypicalCost estimates all that a tier spends on a tile whose body has a given length.
func TypicalCost(bodyBytes int) int64 {
	const headerBytes, tableBytes = 48, 110
	bytes := allocated(bodyBytes) + cost(&tile.Tile{}) + headerBytes + tableBytes
	return bytes + min(bytes/32, 128) // Stat's memory of evicted tiles
}

// overhead is the rest of the tier's memory: its tables, and the policy's state, with what it remembers of evicted tiles.
func (m *Tier) overhead() int64 {
	return int64(unsafe.Sizeof(*m)) + emptyIndexBytes + m.touches.footprint() + 4*int64(len(m.doorkeeper.slots)) +
		int64(cap(m.slots))*int64(unsafe.Sizeof(slot{})) + m.space.Footprint()
}
