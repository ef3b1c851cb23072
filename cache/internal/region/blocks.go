package region

import (
	"iter"
	"math/bits"
	"math/rand/v2"
	"slices"

	"foretile/internal/boxes"
	"foretile/tile"
)

// Blocks yields the plan's tiles in groups: those of each square of size × size tiles that an origin draws at once.
// The squares come level by level and along a Z curve, starting with the one that holds start. If size is a
// power of two, the squares come in the order in which From reaches them.
func (p *Plan) Blocks(size int, start tile.Coord) iter.Seq[[]tile.Coord] {
	side := uint32(size)
	return func(yield func([]tile.Coord) bool) {
		for i := range p.levels {
			l, position := &p.levels[i], uint64(0)
			if l.z == start.Z {
				position = boxes.ZOrder(start.X/side, start.Y/side)
			}
			if l.z >= start.Z && !l.walkSquares(l.root(), side, position, yield) {
				return
			}
		}
	}
}

// walkSquares is walk for a quad that is measured in squares of side × side tiles.
func (l *level) walkSquares(b quad, side uint32, start uint64, yield func([]tile.Coord) bool) bool {
	if last := boxes.ZOrder(b.X, b.Y) | (1<<(2*b.order) - 1); last < start {
		return true
	}
	if b.order == 0 {
		tiles := slices.Collect(l.within(b, side))
		return len(tiles) == 0 || yield(tiles)
	}
	for range l.within(b, side) { // it has a tile
		for i := range uint32(4) {
			if !l.walkSquares(b.quarter(i), side, start, yield) {
				return false
			}
		}
		break
	}
	return true
}

// within yields the level's tiles in a quad that is measured in squares of side × side tiles.
func (l *level) within(b quad, side uint32) iter.Seq[tile.Coord] {
	edge := func(squares uint64) uint32 { return uint32(min(squares*uint64(side), 1<<32-1)) }
	x, y := uint64(b.X), uint64(b.Y)
	bounds := tile.Range{MinX: edge(x), MinY: edge(y), EndX: edge(x + 1<<b.order), EndY: edge(y + 1<<b.order)}
	return func(yield func(tile.Coord) bool) {
		for _, r := range intersect(l.ranges, bounds) {
			part := level{l.grid, l.z, []tile.Range{r}, l.region}
			order := uint8(bits.Len32((r.MinX ^ (r.EndX - 1)) | (r.MinY ^ (r.EndY - 1))))
			enclosing := quad{tile.Coord{Z: l.z, X: r.MinX >> order << order, Y: r.MinY >> order << order}, order}
			if !part.walk(enclosing, l.region, 0, yield) {
				return
			}
		}
	}
}

// BlockOf returns the group of Blocks that a tile's square has, which may be empty.
func (p *Plan) BlockOf(size int, at tile.Coord) []tile.Coord {
	side := uint32(size)
	for i := range p.levels {
		if l := &p.levels[i]; l.z == at.Z {
			return slices.Collect(l.within(quad{Coord: tile.Coord{Z: at.Z, X: at.X / side, Y: at.Y / side}}, side))
		}
	}
	return nil
}

// Levels returns a plan for each level of this one.
func (p *Plan) Levels() (levels []*Plan) {
	for i, l := range p.levels {
		one := &Plan{Bounds: p.Bounds, levels: p.levels[i : i+1]}
		one.Zoom.Min, one.Zoom.Max = l.z, l.z
		levels = append(levels, one)
	}
	return levels
}

// Draw picks one of the tiles at the plan's first level. Tiles near a region's border may be likelier than others,
// so a mean over draws must use the weight, which is one over the tile's chance. It is 0 if the draw found no tile.
func (p *Plan) Draw(random *rand.Rand) (at tile.Coord, weight float64) {
	l := &p.levels[0]
	b, weight := l.root(), 1.0
	for b.order > 0 {
		var tiles [4]uint64
		var sum uint64
		for i := range uint32(4) {
			if n := l.inRanges(b.quarter(i)); n > 0 && l.region.relate(l.grid, b.quarter(i)) != outside {
				tiles[i], sum = n, sum+n
			}
		}
		if sum == 0 {
			return tile.Coord{}, 0
		}
		i := uint32(0)
		for drawn := random.Uint64N(sum); drawn >= tiles[i]; i++ {
			drawn -= tiles[i]
		}
		b, weight = b.quarter(i), weight*float64(sum)/float64(tiles[i])
	}
	return b.Coord, weight
}
