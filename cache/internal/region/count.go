package region

import (
	"math"
)

// countBudget bounds the quads looked at to count one level, and so the time it takes.
const countBudget = 1 << 19

// zoneCost is about how many times longer a quad takes in a grid such as UTM.
const zoneCost = 8

// Sum adds up counts of tiles, to at most math.MaxInt64.
func Sum(sizes []uint64) (tiles uint64) {
	for _, n := range sizes {
		tiles += min(n, math.MaxInt64-tiles)
	}
	return tiles
}

// CountLevels returns the number of tiles at each of Levels. Its work grows with the length of a region's
// border, so where that is hundreds of thousands of tiles, it gives a close estimate.
func (p *Plan) CountLevels() (sizes []uint64, exact bool) {
	var finest uint8 // the order of the smallest quads that the budget allows
	for i := range p.levels {
		l := &p.levels[i]
		if finest > 0 {
			finest++
		}
		for ; ; finest += 4 {
			budget := max(countBudget>>min(finest, 4), 1)
			if !l.grid.CanProject() {
				budget /= zoneCost
			}
			if l.region != nil {
				budget += 4 * int(l.z) * len(l.region.cells) // enough to reach each listed tile
			}
			if n := l.count(l.root(), finest, &budget); budget >= 0 {
				sizes = append(sizes, n)
				break
			}
		}
	}
	return sizes, finest == 0
}

// count takes a quad of order finest that the region's border crosses as half full.
// It uses up one of the budget for each quad, and the result is worthless if that goes below zero.
func (l *level) count(b quad, finest uint8, budget *int) (tiles uint64) {
	all := l.inRanges(b)
	*budget--
	if all == 0 || *budget < 0 {
		return 0
	}
	switch found := l.region.relate(l.grid, b); {
	case found == outside:
		return 0
	case found == inside || b.order == 0:
		return all
	case b.order <= finest:
		return all / 2
	}
	for i := range uint32(4) {
		tiles += l.count(b.quarter(i), finest, budget)
	}
	return tiles
}
