// Package region is the geometry behind purges and seed jobs. It turns an area.Selector
// into a Region, tests tiles against it, and walks and counts them. It does no I/O.
package region

import (
	"fmt"
	"iter"
	"math"
	"slices"

	"foretile/internal/boxes"
	"foretile/internal/geometry"
	"foretile/tile"
	"foretile/tile/area"
)

// tolerance is the overlap, in degrees, that does not count: about a centimetre. So
// a box copied from a tile's edges with seven decimals chooses that tile alone.
const tolerance = 1e-7

// AllZooms holds every level of every grid.
var AllZooms = area.Zoom{Max: math.MaxUint8}

// Region is the union of a box, GeoJSON shapes and listed tiles, or else of many boxes. It never changes.
// A nil Region is everywhere.
type Region struct {
	box    *tile.Box
	shapes *shapeIndex
	cells  cells
	boxes  []tile.Box // none crosses the antimeridian
}

// Of returns the union of the selector's areas, which is nil if it names none.
func Of(s *area.Selector) (*Region, error) {
	if s.BBox == nil && s.GeoJSON == nil && s.Tiles == nil {
		return nil, nil
	}
	r := &Region{cells: newCells(s.Tiles)}
	if s.BBox != nil {
		box := tile.Box(*s.BBox)
		// A box that only starts or ends at the antimeridian does not cross it.
		if box.West == 180 && box.East < 180 {
			box.West = -180
		} else if box.East == -180 && box.West > -180 {
			box.East = 180
		}
		r.box = &box
	}
	if s.GeoJSON != nil {
		shapes, err := geometry.ParseGeoJSON(s.GeoJSON)
		if err != nil {
			return nil, fmt.Errorf("geojson: %w", err)
		}
		r.shapes = newShapeIndex(shapes)
	}
	return r, nil
}

// relation says how much of a rectangle lies in a region.
type relation uint8

const (
	outside relation = iota
	partly
	inside
)

// CanPlace reports whether it is known where on the globe a grid's tiles lie.
func CanPlace(grid *tile.Grid) bool {
	_, inZone := zoneOfGrid(grid)
	return inZone || grid.CanProject()
}

// Overlaps reports whether a tile shows any of the region. The grid must be one that CanPlace.
func (r *Region) Overlaps(grid *tile.Grid, c tile.Coord) bool {
	if z, inZone := zoneOfGrid(grid); inZone && r != nil {
		return z.overlaps(r, grid.Extent(c), halvings)
	}
	return r.relate(grid, block{Coord: c}) != outside
}

// Empty reports whether the region holds nothing, as that of an empty tile list does.
func (r *Region) Empty() bool {
	return r.IsList() && len(r.cells) == 0
}

// Size returns about how many bytes of memory the region takes.
func (r *Region) Size() int {
	if r == nil {
		return 0
	}
	return 80 + 8*len(r.cells) + 32*len(r.boxes) + r.shapes.size()
}

// Outline returns boxes in degrees that together hold the region, with at most
// limit for its tile list and limit for its shapes. Those of OfBoxes are given as they are. None crosses the antimeridian.
func (r *Region) Outline(limit int) []tile.Box {
	if r == nil {
		return []tile.Box{tile.World}
	}
	outline := slices.Concat(r.cells.outline(limit), r.shapes.outline(limit), r.boxes)
	if r.box != nil {
		outline = slices.AppendSeq(outline, sides(*r.box))
	}
	return outline
}

// sides yields a box in degrees or, if it crosses the antimeridian, its part on each side.
func sides(box tile.Box) iter.Seq[tile.Box] {
	return func(yield func(tile.Box) bool) {
		if box.West <= box.East {
			yield(box)
		} else if yield(tile.Box{West: box.West, South: box.South, East: 180, North: box.North}) {
			yield(tile.Box{West: -180, South: box.South, East: box.East, North: box.North})
		}
	}
}

// Bounds returns one box in degrees round the region.
func (r *Region) Bounds() tile.Box {
	if r.isBox() {
		return *r.box
	}
	var bounds tile.Box
	for i, box := range r.Outline(1) {
		if i == 0 {
			bounds = box
		}
		bounds = Union(bounds, box)
	}
	return bounds
}

func (r *Region) isBox() bool {
	return r != nil && r.box != nil && r.shapes == nil && len(r.cells) == 0
}

// block is a square of 2^order by 2^order tiles, whose corner is a multiple of that.
type block struct {
	tile.Coord
	order uint8
}

// relate needs a grid that CanPlace.
func (r *Region) relate(grid *tile.Grid, b block) relation {
	if r == nil {
		return inside
	}
	if !grid.CanProject() {
		z, _ := zoneOfGrid(grid)
		return z.relateBlock(r, grid, b)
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

// window is a block's rectangle in degrees: whole, and its core, which is smaller by the tolerance.
type window struct{ whole, core tile.Box }

func (b block) window(grid *tile.Grid) window {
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

// Union returns the box round two boxes.
func Union(a, b tile.Box) tile.Box { return boxes.Union(a, b) }
