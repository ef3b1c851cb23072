package region

import (
	"cmp"
	"iter"
	"slices"

	"foretile/tile"
)

// Ordered yields the plan's tiles level by level, in order of rank. The rank must follow a curve
// that finishes each quarter of a square before it enters the next, as Hilbert's does.
func (p *Plan) Ordered(rank func(tile.Coord) uint64) iter.Seq[tile.Coord] {
	return func(yield func(tile.Coord) bool) {
		for i := range p.levels {
			if l := &p.levels[i]; !l.walkOrdered(l.root(), l.region, rank, yield) {
				return
			}
		}
	}
}

func (l *level) walkOrdered(b quad, chosen *Region, rank func(tile.Coord) uint64, yield func(tile.Coord) bool) bool {
	chosen, hasTiles := l.enter(b, chosen)
	if !hasTiles {
		return true
	}
	if b.order == 0 {
		return yield(b.Coord)
	}
	quarters := [...]uint32{0, 1, 2, 3}
	var ranks [len(quarters)]uint64
	for _, i := range quarters {
		ranks[i] = rank(b.quarter(i).Coord)
	}
	slices.SortFunc(quarters[:], func(i, j uint32) int { return cmp.Compare(ranks[i], ranks[j]) })
	for _, i := range quarters {
		if !l.walkOrdered(b.quarter(i), chosen, rank, yield) {
			return false
		}
	}
	return true
}
