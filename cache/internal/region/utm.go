package region

import (
	"foretile/internal/utm"
	"foretile/tile"
)

// A zone places the tiles of a transverse Mercator grid, such as one of UTM.
type zone struct{ utm.Zone }

func zoneOf(crs tile.CRS) (zone, bool) {
	z, known := utm.ZoneOf(crs.EPSG())
	return zone{z}, known
}

// zoneOfGrid also requires that the grid comes near the central meridian, which one with swapped axes does not.
func zoneOfGrid(grid *tile.Grid) (zone, bool) {
	const near = 1_000_000
	z, known := zoneOf(grid.CRS)
	if !known || len(grid.Levels) == 0 {
		return zone{}, false
	}
	finest := grid.Levels[len(grid.Levels)-1]
	return z, finest.Left < z.FalseEasting+near && finest.Left+float64(finest.Cols)*finest.SpanX > z.FalseEasting-near
}

func (z zone) degrees(metres tile.Box) tile.Box { return tile.Box(z.Degrees(utm.Box(metres))) }

// halvings is how often a tile is quartered to follow its edges, which are curves in degrees. That ends at a pixel in 256.
const halvings = 8

// overlaps reports whether a box in metres shows any of a region. Where the box round it in
// degrees leaves that open, it asks the same of each quarter.
func (z zone) overlaps(r *Region, metres tile.Box, halvings int) bool {
	if found := z.relate(r, metres); found != partly || halvings == 0 {
		return found != outside
	}
	x, y := (metres.West+metres.East)/2, (metres.South+metres.North)/2
	return z.overlaps(r, tile.Box{West: metres.West, South: metres.South, East: x, North: y}, halvings-1) ||
		z.overlaps(r, tile.Box{West: x, South: metres.South, East: metres.East, North: y}, halvings-1) ||
		z.overlaps(r, tile.Box{West: metres.West, South: y, East: x, North: metres.North}, halvings-1) ||
		z.overlaps(r, tile.Box{West: x, South: y, East: metres.East, North: metres.North}, halvings-1)
}

// relate judges by the box in degrees round one in metres, so it may say partly of one that is wholly outside or inside.
func (z zone) relate(r *Region, metres tile.Box) relation {
	least, most := inside, outside
	for part := range sides(z.degrees(metres)) {
		found := r.relateWindow(window{part, shrink(part)})
		least, most = min(least, found), max(most, found)
	}
	if least != most {
		return partly
	}
	return least
}

// relateQuad looks as closely at a single tile as Overlaps does, so that a seed job and a purge choose the same tiles.
func (z zone) relateQuad(r *Region, grid *tile.Grid, b quad) relation {
	metres := grid.Extent(b.Coord)
	if b.order > 0 {
		level, further := &grid.Levels[b.Z], float64(uint64(1)<<b.order-1)
		metres.East, metres.South = metres.East+further*level.SpanX, metres.South-further*level.SpanY
		return z.relate(r, metres)
	}
	if z.overlaps(r, metres, halvings) {
		return partly
	}
	return outside
}
