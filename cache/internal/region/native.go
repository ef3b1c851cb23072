package region

import (
	"math"
	"slices"

	"foretile/tile"
)

// edgeSlack is the share of a tile that does not count as overlap: far less than a pixel, and more than a copied number is rounded by.
const edgeSlack = 1e-4

// NativeOverlaps reports whether a tile's extent, which may be padded, shows any of a box. Both are in the
// grid's own units. Touching an edge is not overlapping, unless the box is a point or a line.
func NativeOverlaps(box, extent tile.Box) bool {
	return spansOverlap(box.West, box.East, extent.West, extent.East) && spansOverlap(box.South, box.North, extent.South, extent.North)
}

func spansOverlap(from, to, tileFrom, tileTo float64) bool {
	slack := (tileTo - tileFrom) * edgeSlack
	if to-from <= 2*slack {
		slack = -slack
	}
	return from < tileTo-slack && to > tileFrom+slack
}

// nativeCover returns the tiles of a level that overlap a box in its grid's own units, by the rule of NativeOverlaps less any gutter.
func nativeCover(box tile.Box, l tile.Level) tile.Range {
	axis := func(from, to float64, count uint32) (first, end uint32) {
		slack := edgeSlack
		if to-from <= 2*slack {
			slack = -slack
		}
		within := func(index float64) uint32 { return uint32(min(max(index, 0), float64(count))) }
		return within(math.Floor(from + slack)), within(math.Ceil(to - slack))
	}
	var r tile.Range
	r.MinX, r.EndX = axis((box.West-l.Left)/l.SpanX, (box.East-l.Left)/l.SpanX, l.Cols)
	r.MinY, r.EndY = axis((l.Top-box.North)/l.SpanY, (l.Top-box.South)/l.SpanY, l.Rows)
	return r
}

// Around returns the box in degrees round one in a grid's own units. The grid must be one that CanPlace.
func Around(box tile.Box, grid *tile.Grid) *Region {
	degrees, _ := InDegrees(box, grid.CRS)
	return &Region{box: &degrees}
}

// InDegrees returns the box in degrees round one in a coordinate system's units, or false if that system is not known.
func InDegrees(box tile.Box, crs tile.CRS) (tile.Box, bool) {
	if z, known := zoneOf(crs); known {
		return z.degrees(box), true
	}
	grid := tile.Grid{CRS: crs}
	if !grid.CanProject() {
		return tile.Box{}, false
	}
	west, south := grid.Unproject(box.West, box.South)
	east, north := grid.Unproject(box.East, box.North)
	if west < -180-tolerance || east > 180+tolerance { // it may wrap round the world
		west, east = -180, 180
	}
	within := func(degrees, limit float64) float64 { return min(max(degrees, -limit), limit) }
	return tile.Box{West: within(west, 180), South: within(south, 90), East: within(east, 180), North: within(north, 90)}, true
}

// NativeMeetsGrid reports whether a box in a grid's own units touches any of its levels.
func NativeMeetsGrid(box tile.Box, grid *tile.Grid) bool {
	return slices.ContainsFunc(grid.Levels, func(l tile.Level) bool {
		return meets(box, tile.Box{West: l.Left, South: l.Top - float64(l.Rows)*l.SpanY, East: l.Left + float64(l.Cols)*l.SpanX, North: l.Top})
	})
}
