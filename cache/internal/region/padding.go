package region

import (
	"math"

	"foretile/tile"
)

// PaddedExtent returns a tile's rectangle in its grid's units, with some more pixels on each side.
func PaddedExtent(grid *tile.Grid, c tile.Coord, pixels uint16) tile.Box {
	extent, level, share := grid.Extent(c), &grid.Levels[c.Z], shareOfTile(grid, pixels)
	dx, dy := share*level.SpanX, share*level.SpanY
	return tile.Box{West: extent.West - dx, South: extent.South - dy, East: extent.East + dx, North: extent.North + dy}
}

func shareOfTile(grid *tile.Grid, pixels uint16) float64 {
	const usualTileSize = 256
	if grid.TileSize <= 0 {
		return float64(pixels) / usualTileSize
	}
	return float64(pixels) / float64(grid.TileSize)
}

// PaddedRects returns the rectangle under a tile and some pixels round it. If that crosses the antimeridian
// it is given as two, and otherwise the second repeats the first. The grid must be one that CanPlace.
func PaddedRects(grid *tile.Grid, c tile.Coord, pixels uint16) [2]Rect {
	if grid.SameTiles(tile.WebMercator) { // which needs no trigonometry
		rect := TileRect(grid, c)
		margin := int64(math.Ceil(shareOfTile(grid, pixels) * float64(rect.MaxX-rect.MinX+1)))
		rect.MinY, rect.MaxY = uint32(max(int64(rect.MinY)-margin, 0)), uint32(min(int64(rect.MaxY)+margin, deepestSide-1))
		return rect.across(int64(rect.MinX)-margin, int64(rect.MaxX)+margin)
	}
	degrees := PaddedExtent(grid, c, pixels)
	if z, inZone := zoneOfGrid(grid); inZone {
		degrees = z.degrees(degrees)
	} else {
		degrees.West, degrees.South = grid.Unproject(degrees.West, degrees.South)
		degrees.East, degrees.North = grid.Unproject(degrees.East, degrees.North)
	}
	if degrees.West > degrees.East {
		degrees.East += 360
	}
	column := func(longitude float64) int64 { return int64(math.Floor((longitude/360 + 0.5) * deepestSide)) }
	return RectOf(degrees).across(column(degrees.West), column(degrees.East))
}

// across returns the rectangle's rows between two columns, which may lie beyond the edges of the world.
func (p Rect) across(first, last int64) [2]Rect {
	if last-first >= deepestSide-1 {
		first, last = 0, deepestSide-1
	}
	p.MinX, p.MaxX = uint32(first&(deepestSide-1)), uint32(last&(deepestSide-1))
	if p.MinX <= p.MaxX {
		return [2]Rect{p, p}
	}
	return [2]Rect{{p.MinX, p.MinY, deepestSide - 1, p.MaxY}, {0, p.MinY, p.MaxX, p.MaxY}}
}
