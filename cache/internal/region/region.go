// Package region is the geometry behind purges and seed jobs. It turns an area.Selector
// into a Region, tests tiles against it, and walks and counts them. It does no I/O.
//
// A purge asks whether one tile overlaps a Region (relate.go). A seed job or an export lists
// all the tiles that do, as a Plan, by asking the same of ever smaller squares of tiles (plan.go).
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

// CanPlace reports whether it is known where on the globe a grid's tiles lie.
func CanPlace(grid *tile.Grid) bool {
	_, inZone := zoneOfGrid(grid)
	return inZone || grid.CanProject()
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
		bounds = boxes.Union(bounds, box)
	}
	return bounds
}

func (r *Region) isBox() bool {
	return r != nil && r.box != nil && r.shapes == nil && len(r.cells) == 0
}
