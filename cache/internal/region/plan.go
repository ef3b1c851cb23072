package region

import (
	"errors"
	"fmt"
	"iter"
	"math/bits"
	"slices"

	"foretile/internal/boxes"
	"foretile/tile"
	"foretile/tile/area"
)

// Plan is the tiles of one set that a selector chooses, in a fixed order: level by
// level, and along a Z curve in each, which keeps an origin's metatiles together.
type Plan struct {
	// Zoom spans the levels that were asked for, and Bounds is a box round the region.
	Zoom   area.Zoom
	Bounds tile.Box
	levels []level
}

// level is a plan's tiles at one zoom: those that lie in one of the ranges, which are disjoint, and in the region.
type level struct {
	grid   *tile.Grid
	z      uint8
	ranges []tile.Range
	region *Region
}

// NewPlan applies a selector to a set. With no Zoom, a lone tile list stands for just
// its own tiles, and anything else for every level of the set.
func NewPlan(set *tile.Set, s *area.Selection) (*Plan, error) {
	chosen, err := Of(&s.Selector)
	if err == nil {
		err = checkPlaceable(set.Grid, chosen, s.NativeBBox)
	}
	if err != nil {
		return nil, err
	}
	plan := &Plan{Zoom: AllZooms, Bounds: chosen.Bounds()}
	if s.NativeBBox != nil && CanPlace(set.Grid) {
		plan.Bounds = Around(tile.Box(*s.NativeBBox), set.Grid).Bounds()
	}
	asListed := s.Zoom == nil && s.Tiles != nil && s.BBox == nil && s.GeoJSON == nil && set.Grid.SameTiles(tile.WebMercator)
	if s.Zoom != nil {
		plan.Zoom = *s.Zoom
	} else if !asListed && len(set.Limits) > tile.MaxZoom {
		return nil, errors.New("the layer has no deepest level, so a zoom is needed, such as 0-12")
	}
	for z, limits := range set.Limits {
		l := level{set.Grid, uint8(z), slices.Collect(limits.Blocks()), chosen}
		switch {
		case asListed:
			l.region = &Region{cells: newCells(slices.DeleteFunc(slices.Clone(s.Tiles), func(c tile.Coord) bool { return c.Z != l.z }))}
		case s.NativeBBox != nil:
			l.ranges = intersect(l.ranges, nativeCover(tile.Box(*s.NativeBBox), set.Grid.Levels[z]))
		case chosen.isBox() && set.Grid.CanProject():
			l.ranges, l.region = intersect(l.ranges, set.Grid.Cover(shrink(*chosen.box), l.z)), nil
		}
		if plan.Zoom.Holds(l.z) && len(l.ranges) > 0 && !l.region.Empty() {
			plan.levels = append(plan.levels, l)
		}
	}
	if len(plan.levels) > 0 {
		plan.Zoom = area.Zoom{Min: plan.levels[0].z, Max: plan.levels[len(plan.levels)-1].z}
	} else if s.Zoom == nil {
		plan.Zoom = area.Zoom{}
	}
	return plan, nil
}

// checkPlaceable says what to give instead, if an area cannot be found in a grid.
func checkPlaceable(grid *tile.Grid, degrees *Region, native *area.NativeBBox) error {
	switch {
	case grid.CRS == "" && (degrees != nil || native != nil):
		return fmt.Errorf("it is not known where the tiles of the grid %s lie, so give no area, and choose them by zoom alone", grid.Name)
	case degrees != nil && !CanPlace(grid):
		return fmt.Errorf("degrees cannot be placed in the grid %s, so give the area in the units of %s, as --native-bbox W,S,E,N (native_bbox in the API)", grid.Name, grid.CRS)
	case native != nil && !NativeMeetsGrid(tile.Box(*native), grid):
		return fmt.Errorf("the native bbox lies outside the grid %s; give it in the units of %s, easting first", grid.Name, grid.CRS)
	}
	return nil
}

func intersect(ranges []tile.Range, other tile.Range) (both []tile.Range) {
	for b := range other.Blocks() {
		for _, a := range ranges {
			r := tile.Range{MinX: max(a.MinX, b.MinX), MinY: max(a.MinY, b.MinY), EndX: min(a.EndX, b.EndX), EndY: min(a.EndY, b.EndY)}
			if r.Count() > 0 {
				both = append(both, r)
			}
		}
	}
	return both
}

func (l *level) root() quad {
	matrix := l.grid.Levels[l.z]
	return quad{tile.Coord{Z: l.z}, uint8(bits.Len32(max(matrix.Cols, matrix.Rows) - 1))}
}

// inRanges counts the quad's tiles that are in the level's ranges.
func (l *level) inRanges(b quad) (tiles uint64) {
	overlap := func(corner, from, end uint32) uint64 {
		return uint64(max(0, min(int64(corner)+1<<b.order, int64(end))-int64(max(corner, from))))
	}
	for _, r := range l.ranges {
		tiles += overlap(b.X, r.MinX, r.EndX) * overlap(b.Y, r.MinY, r.EndY)
	}
	return tiles
}

// From yields the plan's tiles, starting at a place in its order. The zero Coord is the beginning.
func (p *Plan) From(start tile.Coord) iter.Seq[tile.Coord] {
	return func(yield func(tile.Coord) bool) {
		for i := range p.levels {
			l, position := &p.levels[i], uint64(0)
			if l.z == start.Z {
				position = boxes.ZOrder(start.X, start.Y)
			}
			if l.z >= start.Z && !l.walk(l.root(), l.region, position, yield) {
				return
			}
		}
	}
}

// enter reports whether a quad has tiles of the plan, and returns the region that its quarters must still be checked against.
func (l *level) enter(b quad, chosen *Region) (within *Region, hasTiles bool) {
	if l.inRanges(b) == 0 {
		return nil, false
	}
	relation := chosen.relate(l.grid, b)
	if relation == inside {
		return nil, true
	}
	return chosen, relation != outside
}

func (l *level) walk(b quad, chosen *Region, start uint64, yield func(tile.Coord) bool) bool {
	if last := boxes.ZOrder(b.X, b.Y) | (1<<(2*b.order) - 1); last < start {
		return true
	}
	chosen, hasTiles := l.enter(b, chosen)
	if !hasTiles {
		return true
	}
	if b.order == 0 {
		return yield(b.Coord)
	}
	for i := range uint32(4) {
		if !l.walk(b.quarter(i), chosen, start, yield) {
			return false
		}
	}
	return true
}
