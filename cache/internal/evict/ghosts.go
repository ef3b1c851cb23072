package evict

import (
	"math"
	"unsafe"
)

const (
	// There are about ghostsPerTile for each resident tile, in at most 1/ghostShare of the cache.
	ghostsPerTile = 16
	ghostShare    = 32
	// A ghost's time is in 16ths of a turnover. It wraps, so one that lasts 4,096 turnovers seems young again.
	ghostTicks = 16
)

// ghosts remembers the counts of evicted tiles, in 8 bytes each, like the ghost lists of 2Q and ARC. A
// full bucket forgets its least popular. About one new tile in 8,000 is mistaken for a ghost.
type ghosts struct{ buckets []ghostBucket }

type ghostBucket [8]ghost

type ghost struct {
	tag       uint16 // 0 for none
	evictedAt uint16
	counts    [len(counts{})]smallFloat
}

// fit starts an empty table when the number of tiles has changed too much for this one.
func (g *ghosts) fit(residents int, capacity float64) {
	most := max(int(capacity/ghostShare)/int(unsafe.Sizeof(ghostBucket{})), 1)
	want := min(residents*ghostsPerTile/len(ghostBucket{})+1, most)
	if have := len(g.buckets); want > 4*have || want < have/4 || have == 0 {
		g.buckets = make([]ghostBucket, want)
	}
}

func (g *ghosts) bucket(id fingerprint) *ghostBucket {
	return &g.buckets[uint64(id.place())*uint64(len(g.buckets))>>32]
}

func ghostTime(now float64) uint16 { return uint16(uint64(now * ghostTicks)) }

func (g *ghosts) put(id fingerprint, c counts, now float64) {
	bucket := g.bucket(id)
	entry := ghost{tag: id.tag, evictedAt: ghostTime(now)}
	for k := range c {
		entry.counts[k] = shrink(c[k])
	}
	ticksPerStep := int(halfLives[scoreCount]) * ghostTicks / stepsPerDoubling
	least, lowest := 0, math.MaxInt
	for i, other := range bucket {
		if other.tag == 0 {
			least = i
			break
		}
		// This is the logarithm of its decayed count.
		if logCount := int(other.counts[scoreCount])*ticksPerStep - int(entry.evictedAt-other.evictedAt); logCount < lowest {
			least, lowest = i, logCount
		}
	}
	bucket[least] = entry
}

// take removes a tile's ghost and returns its counts, decayed to now.
func (g *ghosts) take(id fingerprint, now float64) (c counts, found bool) {
	if len(g.buckets) == 0 {
		return c, false
	}
	bucket := g.bucket(id)
	for i, entry := range bucket {
		if entry.tag == id.tag {
			bucket[i] = ghost{}
			age := float64(ghostTime(now)-entry.evictedAt) / ghostTicks
			for k, halfLife := range halfLives {
				c[k] = entry.counts[k].expand() * float32(math.Exp2(-min(age/float64(halfLife), 32)))
			}
			return c, true
		}
	}
	return c, false
}

// smallFloat is a number from 2^-12 to 2^20, to within 7%: five bits of a float32's
// exponent and three of its fraction.
type smallFloat uint8

const (
	stepsPerDoubling = 8
	droppedBits      = 20
	smallestFloat    = (127 - 12) * stepsPerDoubling
)

func shrink(f float32) smallFloat {
	rounded := int(math.Float32bits(f)+1<<(droppedBits-1)) >> droppedBits
	return smallFloat(min(max(rounded-smallestFloat, 0), math.MaxUint8))
}

func (s smallFloat) expand() float32 {
	return math.Float32frombits((uint32(s) + smallestFloat) << droppedBits)
}
