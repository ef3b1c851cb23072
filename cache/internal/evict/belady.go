package evict

import (
	"math"
	"slices"

	"foretile/tile"
)

// Future holds the times of every request in a trace, by tile, each in order.
// Any number of policies may read one at once.
type Future map[tile.Key][]int64

// Add records the trace's next request.
func (f Future) Add(key tile.Key, time int64) { f[key] = append(f[key], time) }

// belady evicts the tile whose next request is farthest off.
type belady struct {
	future Future
	ranking
	upcoming [][]int64
}

// NewBelady returns the policy that knows the future. Only replay can use it.
func NewBelady(future Future) Policy { return &belady{future: future} }

func (p *belady) Add(h Handle, key tile.Key, _, now int64) {
	times := p.future[key]
	past, _ := slices.BinarySearch(times, now)
	*Slot(&p.upcoming, h) = times[past:]
	p.insert(h, p.rank(h))
}

func (p *belady) Touch(h Handle, _ uint64, now int64) {
	// Requests that waited on one fetch are never reported, so skip all that are past.
	times := p.upcoming[h]
	for len(times) > 0 && times[0] < now {
		times = times[1:]
	}
	if len(times) > 0 && times[0] == now {
		times = times[1:]
	}
	p.upcoming[h] = times
	p.update(h, p.rank(h))
}

func (p *belady) rank(h Handle) float64 {
	if len(p.upcoming[h]) == 0 {
		return math.Inf(-1)
	}
	return -float64(p.upcoming[h][0])
}

func (p *belady) Footprint() int64 { return p.footprint() + sizeOf(p.upcoming) }
