package region

import (
	"math/rand/v2"

	"foretile/tile"
)

// Sample cuts the plan's first level into squares of side × side tiles, and picks one of the plan's tiles in each
// square that has any. The side is the least power of two that gives at most limit squares, so with a side of 1
// these are all of the level's tiles. A square that the plan covers whole gives the same tile every time.
func (p *Plan) Sample(limit int) (side uint32, tiles []tile.Coord) {
	if len(p.levels) == 0 {
		return 1, nil
	}
	l := &p.levels[0]
	squares := l.squares(limit)
	if len(squares) == 0 {
		return 1, nil
	}
	side = 1 << squares[0].order
	for _, square := range squares {
		bounds := tile.Range{MinX: square.X, MinY: square.Y, EndX: square.X + side, EndY: square.Y + side}
		part := Plan{levels: []level{{l.grid, l.z, intersect(l.ranges, bounds), l.region}}}
		if at, weight := part.Draw(rand.New(rand.NewPCG(uint64(square.X), uint64(square.Y)))); weight > 0 {
			tiles = append(tiles, at)
		}
	}
	return side, tiles
}

// squares returns the quads of one order that have tiles of the level: the lowest order that has at most limit.
func (l *level) squares(limit int) []quad {
	squares := []quad{l.root()}
	for len(squares) > 0 && squares[0].order > 0 {
		var quarters []quad
		for _, square := range squares {
			for i := range uint32(4) {
				if _, hasTiles := l.enter(square.quarter(i), l.region); hasTiles {
					quarters = append(quarters, square.quarter(i))
				}
			}
			if len(quarters) > limit {
				return squares
			}
		}
		squares = quarters
	}
	return squares
}
