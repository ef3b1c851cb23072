package region

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"math/bits"
	"slices"

	"foretile/tile"
	"foretile/tile/area"
)

// countBudget bounds the blocks looked at to count one level, and so the time it takes.
const countBudget = 1 << 19

// zoneCost is about how many times longer a block takes in a grid such as UTM.
const zoneCost = 8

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

func (l *level) root() block {
	matrix := l.grid.Levels[l.z]
	return block{tile.Coord{Z: l.z}, uint8(bits.Len32(max(matrix.Cols, matrix.Rows) - 1))}
}

// quarter returns the i-th quarter of a block, in Z order.
func (b block) quarter(i uint32) block {
	b.order--
	b.X += (i % 2) << b.order
	b.Y += (i / 2) << b.order
	return b
}

// inRanges counts the block's tiles that are in the level's ranges.
func (l *level) inRanges(b block) (tiles uint64) {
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
				position = ZOrder(start.X, start.Y)
			}
			if l.z >= start.Z && !l.walk(l.root(), l.region, position, yield) {
				return
			}
		}
	}
}

// enter reports whether a block has tiles of the plan, and returns the region that its quarters must still be checked against.
func (l *level) enter(b block, chosen *Region) (within *Region, hasTiles bool) {
	if l.inRanges(b) == 0 {
		return nil, false
	}
	relation := chosen.relate(l.grid, b)
	if relation == inside {
		return nil, true
	}
	return chosen, relation != outside
}

func (l *level) walk(b block, chosen *Region, start uint64, yield func(tile.Coord) bool) bool {
	if last := ZOrder(b.X, b.Y) | (1<<(2*b.order) - 1); last < start {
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

// Sum adds up counts of tiles, to at most math.MaxInt64.
func Sum(sizes []uint64) (tiles uint64) {
	for _, n := range sizes {
		tiles += min(n, math.MaxInt64-tiles)
	}
	return tiles
}

// CountLevels returns the number of tiles at each of Levels. Its work grows with the length of a region's
// border, so where that is hundreds of thousands of tiles, it gives a close estimate.
func (p *Plan) CountLevels() (sizes []uint64, exact bool) {
	var finest uint8 // the order of the smallest blocks that the budget allows
	for i := range p.levels {
		l := &p.levels[i]
		if finest > 0 {
			finest++
		}
		for ; ; finest += 4 {
			budget := max(countBudget>>min(finest, 4), 1)
			if !l.grid.CanProject() {
				budget /= zoneCost
			}
			if l.region != nil {
				budget += 4 * int(l.z) * len(l.region.cells) // enough to reach each listed tile
			}
			if n := l.count(l.root(), finest, &budget); budget >= 0 {
				sizes = append(sizes, n)
				break
			}
		}
	}
	return sizes, finest == 0
}

// count takes a block of order finest that the region's border crosses as half full.
// It uses up one of the budget for each block, and the result is worthless if that goes below zero.
func (l *level) count(b block, finest uint8, budget *int) (tiles uint64) {
	all := l.inRanges(b)
	*budget--
	if all == 0 || *budget < 0 {
		return 0
	}
	switch found := l.region.relate(l.grid, b); {
	case found == outside:
		return 0
	case found == inside || b.order == 0:
		return all
	case b.order <= finest:
		return all / 2
	}
	for i := range uint32(4) {
		tiles += l.count(b.quarter(i), finest, budget)
	}
	return tiles
}
