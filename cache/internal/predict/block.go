package predict

import (
	"iter"

	"foretile/cache/internal/gudc"
	"foretile/tile"
)

// hasBlocks reports whether one fetch gives more than one tile.
func (s Source) hasBlocks() bool { return s.BlockSize > 1 }

// BlockKey names the block that holds a tile, by its top left corner. That may be outside the set's limits.
func (s Source) BlockKey(at tile.Coord) tile.Key {
	if s.hasBlocks() {
		at.X, at.Y = at.X-at.X%s.BlockSize, at.Y-at.Y%s.BlockSize
	}
	return s.Set.Key(at)
}

// blockID is what the budget, the tracker and the shadow cache know a fetch by.
func (s Source) blockID(at tile.Coord) uint64 { return gudc.ID(s.BlockKey(at)) }

// Block yields the tiles that are fetched with one, itself included, row by row.
func (s Source) Block(at tile.Coord) iter.Seq[tile.Coord] {
	return func(yield func(tile.Coord) bool) {
		corner, side := s.BlockKey(at), max(s.BlockSize, 1)
		for i := range side * side {
			c := tile.Coord{Z: at.Z, X: corner.X + i%side, Y: corner.Y + i/side}
			if (c == at || s.Set.Limits.Contains(c)) && !yield(c) {
				return
			}
		}
	}
}
