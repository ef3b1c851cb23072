package region

import (
	"slices"

	"foretile/tile"
)

// NativeOverlaps reports whether a tile shows any of a box in its grid's own units. Touching an
// edge is not overlapping, unless the box is a point or a line.
func NativeOverlaps(box tile.Box, grid *tile.Grid, c tile.Coord) bool {
	extent := grid.Extent(c)
	return spansOverlap(box.West, box.East, extent.West, extent.East) && spansOverlap(box.South, box.North, extent.South, extent.North)
}

func spansOverlap(from, to, tileFrom, tileTo float64) bool {
	slack := (tileTo - tileFrom) / 10_000 // far less than a pixel, and more than a copied number is rounded by
	if to-from <= 2*slack {
		slack = -slack
	}
	return from < tileTo-slack && to > tileFrom+slack
}

// Around returns the box in degrees round one in a grid's own units. The grid must be one that CanPlace.
func Around(box tile.Box, grid *tile.Grid) *Region {
	if z, known := zoneOfGrid(grid); known {
		return &Region{box: new(z.degrees(box))}
	}
	west, south := grid.Unproject(box.West, box.South)
	east, north := grid.Unproject(box.East, box.North)
	if west < -180-tolerance || east > 180+tolerance { // it may wrap round the world
		west, east = -180, 180
	}
	within := func(degrees, limit float64) float64 { return min(max(degrees, -limit), limit) }
	return &Region{box: &tile.Box{West: within(west, 180), South: within(south, 90), East: within(east, 180), North: within(north, 90)}}
}

// NativeMeetsGrid reports whether a box in a grid's own units touches any of its levels.
func NativeMeetsGrid(box tile.Box, grid *tile.Grid) bool {
	return slices.ContainsFunc(grid.Levels, func(l tile.Level) bool {
		return meets(box, tile.Box{West: l.Left, South: l.Top - float64(l.Rows)*l.SpanY, East: l.Left + float64(l.Cols)*l.SpanX, North: l.Top})
	})
}
