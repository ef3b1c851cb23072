package area

import "foretile/tile"

// Patch is a rectangle of the deepest web-mercator level's tiles, edges included.
// It is the common unit in which areas and tiles of any grid can be indexed.
type Patch struct{ MinX, MinY, MaxX, MaxY uint32 }

const patchSide = 1 << tile.MaxZoom

// PatchOf returns the patch under a box in degrees that does not cross the antimeridian.
// What lies beyond the web-mercator square is moved to its edge.
func PatchOf(degrees tile.Box) Patch {
	left, top := tile.WebMercator.Project(degrees.West, degrees.North)
	right, bottom := tile.WebMercator.Project(degrees.East, degrees.South)
	index := func(metres float64) uint32 {
		return uint32(min(max((metres/tile.HalfWorld+1)*(patchSide/2), 0), patchSide-1))
	}
	return Patch{index(left), index(-top), index(right), index(-bottom)}
}

// TilePatch returns the patch under a tile. The grid must not be OtherCRS.
func TilePatch(grid *tile.Grid, c tile.Coord) Patch {
	if grid != tile.WebMercator {
		return PatchOf(Degrees(grid, c, 1))
	}
	shift := tile.MaxZoom - c.Z
	return Patch{c.X << shift, c.Y << shift, (c.X+1)<<shift - 1, (c.Y+1)<<shift - 1}
}

// Grown returns the patch with one more unit on each side, which outweighs any rounding.
func (p Patch) Grown() Patch {
	return Patch{max(p.MinX, 1) - 1, max(p.MinY, 1) - 1, min(p.MaxX+1, patchSide-1), min(p.MaxY+1, patchSide-1)}
}

// Meets reports whether two patches share a unit.
func (p Patch) Meets(q Patch) bool {
	return p.MinX <= q.MaxX && p.MaxX >= q.MinX && p.MinY <= q.MaxY && p.MaxY >= q.MinY
}

func (p Patch) holds(q Patch) bool {
	return p.MinX <= q.MinX && p.MaxX >= q.MaxX && p.MinY <= q.MinY && p.MaxY >= q.MaxY
}

func (p Patch) union(q Patch) Patch {
	return Patch{min(p.MinX, q.MinX), min(p.MinY, q.MinY), max(p.MaxX, q.MaxX), max(p.MaxY, q.MaxY)}
}

func (p Patch) degrees() tile.Box {
	metres := func(index uint32) float64 { return (float64(index)/(patchSide/2) - 1) * tile.HalfWorld }
	var box tile.Box
	box.West, box.North = tile.WebMercator.Unproject(metres(p.MinX), -metres(p.MinY))
	box.East, box.South = tile.WebMercator.Unproject(metres(p.MaxX+1), -metres(p.MaxY+1))
	return box
}
