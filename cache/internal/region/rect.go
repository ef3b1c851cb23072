package region

import (
	"iter"
	"math/bits"

	"foretile/tile"
)

// Rect is a rectangle of the deepest web-mercator level's tiles, edges included.
// Regions and the tiles of any grid are turned into these, so that one index serves them all.
type Rect struct{ MinX, MinY, MaxX, MaxY uint32 }

const deepestSide = 1 << tile.MaxZoom

// RectOf returns the rectangle under a box in degrees that does not cross the antimeridian.
// What lies beyond the web-mercator square is moved to its edge.
func RectOf(degrees tile.Box) Rect {
	left, top := tile.WebMercator.Project(degrees.West, degrees.North)
	right, bottom := tile.WebMercator.Project(degrees.East, degrees.South)
	index := func(metres float64) uint32 {
		return uint32(min(max((metres/tile.HalfWorld+1)*(deepestSide/2), 0), deepestSide-1))
	}
	return Rect{index(left), index(-top), index(right), index(-bottom)}
}

// TileRect returns the rectangle under a tile. The grid must be one that CanPlace.
func TileRect(grid *tile.Grid, c tile.Coord) Rect {
	if grid.SameTiles(tile.WebMercator) {
		shift := tile.MaxZoom - c.Z
		return Rect{c.X << shift, c.Y << shift, (c.X+1)<<shift - 1, (c.Y+1)<<shift - 1}
	}
	z, inZone := zoneOfGrid(grid)
	if !inZone {
		return RectOf(degreesOf(grid, c, 1))
	}
	box := z.degrees(grid.Extent(c))
	if box.West > box.East {
		box.West, box.East = -180, 180
	}
	return RectOf(box)
}

// Squares yields the squares that the rectangle meets, at the deepest level at which those are
// at most two each way, or at maxLevel if that is less.
func (p Rect) Squares(maxLevel int) iter.Seq[tile.Coord] {
	return p.squaresAt(min(tile.MaxZoom-bits.Len32(max(p.MaxX-p.MinX, p.MaxY-p.MinY)), maxLevel))
}

func (p Rect) squaresAt(level int) iter.Seq[tile.Coord] {
	return func(yield func(tile.Coord) bool) {
		shift := tile.MaxZoom - level
		for y := p.MinY >> shift; y <= p.MaxY>>shift; y++ {
			for x := p.MinX >> shift; x <= p.MaxX>>shift; x++ {
				if !yield(tile.Coord{X: x, Y: y, Z: uint8(level)}) {
					return
				}
			}
		}
	}
}

// Grown returns the rectangle with one more tile on each side, which is more than any rounding error.
func (p Rect) Grown() Rect {
	return Rect{max(p.MinX, 1) - 1, max(p.MinY, 1) - 1, min(p.MaxX+1, deepestSide-1), min(p.MaxY+1, deepestSide-1)}
}

// Meets reports whether two rectangles share a tile.
func (p Rect) Meets(q Rect) bool {
	return p.MinX <= q.MaxX && p.MaxX >= q.MinX && p.MinY <= q.MaxY && p.MaxY >= q.MinY
}

// Holds reports whether all of q lies in p.
func (p Rect) Holds(q Rect) bool {
	return p.MinX <= q.MinX && p.MaxX >= q.MaxX && p.MinY <= q.MinY && p.MaxY >= q.MaxY
}

func (p Rect) union(q Rect) Rect {
	return Rect{min(p.MinX, q.MinX), min(p.MinY, q.MinY), max(p.MaxX, q.MaxX), max(p.MaxY, q.MaxY)}
}

func (p Rect) degrees() tile.Box {
	metres := func(index uint32) float64 { return (float64(index)/(deepestSide/2) - 1) * tile.HalfWorld }
	var box tile.Box
	box.West, box.North = tile.WebMercator.Unproject(metres(p.MinX), -metres(p.MinY))
	box.East, box.South = tile.WebMercator.Unproject(metres(p.MaxX+1), -metres(p.MaxY+1))
	return box
}
