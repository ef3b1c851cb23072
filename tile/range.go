package tile

import "iter"

// Range is a block of tiles at one level. The End values are exclusive, so the
// zero Range is empty.
type Range struct {
	MinX, MinY, EndX, EndY uint32
	// WrapEndX adds the columns from 0 up to it, for a block that crosses the antimeridian.
	WrapEndX uint32
}

// All returns every tile of the level.
func (l Level) All() Range { return Range{EndX: l.Cols, EndY: l.Rows} }

// Contains reports whether the range holds the tile.
func (r Range) Contains(x, y uint32) bool {
	return y >= r.MinY && y < r.EndY && (x >= r.MinX && x < r.EndX || x < r.WrapEndX)
}

// Blocks yields the range as at most two non-empty ranges that do not wrap.
func (r Range) Blocks() iter.Seq[Range] {
	return func(yield func(Range) bool) {
		for _, block := range [...]Range{{0, r.MinY, r.WrapEndX, r.EndY, 0}, {r.MinX, r.MinY, r.EndX, r.EndY, 0}} {
			if block.MinX < block.EndX && block.MinY < block.EndY && !yield(block) {
				return
			}
		}
	}
}

// Count returns the number of tiles in the range.
func (r Range) Count() (tiles uint64) {
	for block := range r.Blocks() {
		tiles += uint64(block.EndX-block.MinX) * uint64(block.EndY-block.MinY)
	}
	return tiles
}

// Limits says which tiles exist: one Range for each level, indexed by Coord.Z.
type Limits []Range

// Limits returns the grid's tiles within a box in degrees and an inclusive span of levels.
func (g *Grid) Limits(degrees Box, minZoom, maxZoom uint8) Limits {
	limits := make(Limits, min(len(g.Levels), int(maxZoom)+1))
	for z := int(minZoom); z < len(limits); z++ {
		limits[z] = g.Cover(degrees, uint8(z))
	}
	return limits
}

// Zooms returns the first and last levels that have tiles, or false if none has.
func (l Limits) Zooms() (first, last int, ok bool) {
	for z, tiles := range l {
		if tiles.Count() > 0 {
			last = z
			if !ok {
				first, ok = z, true
			}
		}
	}
	return first, last, ok
}

// Middle returns the tile in the middle of a level's limits, or false if it has none.
func (l Limits) Middle(z int) (Coord, bool) {
	r := l[z]
	return Coord{Z: uint8(z), X: (r.MinX + r.EndX - 1) / 2, Y: (r.MinY + r.EndY - 1) / 2}, r.Count() > 0
}

// Contains reports whether the tile exists.
func (l Limits) Contains(c Coord) bool { return int(c.Z) < len(l) && l[c.Z].Contains(c.X, c.Y) }
