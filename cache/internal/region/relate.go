package region

import (
	"math"

	"foretile/tile"
)

// relation says how much of a rectangle lies in a region.
type relation uint8

const (
	outside relation = iota
	partly
	inside
)

// Overlaps reports whether a tile shows any of the region. The grid must be one that CanPlace.
func (r *Region) Overlaps(grid *tile.Grid, c tile.Coord) bool {
	if z, inZone := zoneOfGrid(grid); inZone && r != nil {
		return z.overlaps(r, grid.Extent(c), halvings)
	}
	return r.relate(grid, quad{Coord: c}) != outside
}

// A quad is a node of a level's quadtree: a square of 2^order by 2^order tiles, whose corner is a multiple of that.
type quad struct {
	tile.Coord
	order uint8
}

// quarter returns the i-th quarter of a quad, in Z order.
func (b quad) quarter(i uint32) quad {
	b.order--
	b.X += (i % 2) << b.order
	b.Y += (i / 2) << b.order
	return b
}

// relate says how much of a quad lies in the region. The grid must be one that CanPlace.
func (r *Region) relate(grid *tile.Grid, b quad) relation {
	if r == nil {
		return inside
	}
	if !grid.CanProject() {
		z, _ := zoneOfGrid(grid)
		return z.relateQuad(r, grid, b)
	}
	if !grid.SameTiles(tile.WebMercator) || len(r.cells) == 0 {
		return r.relateWindow(b.window(grid))
	}
	found := r.cells.relateCell(cellOf(tile.Coord{X: b.X >> b.order, Y: b.Y >> b.order, Z: b.Z - b.order}))
	if r.IsList() {
		return found
	}
	return max(found, (&Region{box: r.box, shapes: r.shapes}).relateWindow(b.window(grid)))
}

func (r *Region) relateWindow(w window) (found relation) {
	if r.box != nil {
		found = w.relateBox(*r.box)
	}
	for i := 0; i < len(r.boxes) && found != inside; i++ {
		found = max(found, w.relateBox(r.boxes[i]))
	}
	if r.shapes != nil && found != inside {
		found = max(found, r.shapes.relate(w))
	}
	if len(r.cells) > 0 && found != inside {
		found = max(found, r.cells.relateBox(w.core))
	}
	return found
}

// window is a quad's rectangle in degrees: whole, and its core, which is smaller by the tolerance.
type window struct{ whole, core tile.Box }

func (b quad) window(grid *tile.Grid) window {
	whole := degreesOf(grid, b.Coord, 1<<b.order)
	return window{whole, shrink(whole)}
}

// degreesOf returns the rectangle of the side × side tiles whose top left one is c, with any gutter. The
// grid must be one that CanProject.
func degreesOf(grid *tile.Grid, c tile.Coord, side uint64) tile.Box {
	level := &grid.Levels[c.Z]
	x, y, n := float64(c.X)-grid.Gutter, float64(c.Y)-grid.Gutter, float64(side)+2*grid.Gutter
	var box tile.Box
	box.West, box.North = grid.Unproject(level.Left+x*level.SpanX, level.Top-y*level.SpanY)
	box.East, box.South = grid.Unproject(level.Left+(x+n)*level.SpanX, level.Top-(y+n)*level.SpanY)
	if grid.Gutter > 0 && (box.West < -180 || box.East > 180) { // a server may draw the other end of the world there
		box.West, box.East = -180, 180
	}
	if level.Left >= 0 && box.East > 180+tolerance { // a grid whose longitudes run from 0 to 360
		if box.West < 180-tolerance {
			box.West, box.East = -180, 180
		} else {
			box.West, box.East = box.West-360, box.East-360
		}
	}
	return box
}

func shrink(box tile.Box) tile.Box {
	dx, dy := min(tolerance, math.Abs(box.East-box.West)/4), min(tolerance, (box.North-box.South)/4)
	return tile.Box{West: box.West + dx, South: box.South + dy, East: box.East - dx, North: box.North - dy}
}

func (w window) relateBox(box tile.Box) relation {
	if box.West > box.East {
		east, west := box, box
		east.East, west.West = 180, -180
		return max(w.relateBox(east), w.relateBox(west))
	}
	across, down := w.core, w.core
	// A box too thin to reach a tile's core counts on both sides of the edge.
	if box.East-box.West <= 2*tolerance {
		across = w.whole
	}
	if box.North-box.South <= 2*tolerance {
		down = w.whole
	}
	switch {
	case box.West > across.East || box.East < across.West || box.South > down.North || box.North < down.South:
		return outside
	case holds(box, w.core):
		return inside
	}
	return partly
}

func meets(a, b tile.Box) bool {
	return a.West <= b.East && a.East >= b.West && a.South <= b.North && a.North >= b.South
}

func holds(outer, inner tile.Box) bool {
	return outer.West <= inner.West && outer.East >= inner.East && outer.South <= inner.South && outer.North >= inner.North
}
