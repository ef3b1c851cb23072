package tile

import (
	"math"

	"foretile/internal/utm"
)

// CanProject reports whether degrees can be converted to and from the grid's units.
func (g *Grid) CanProject() bool { return g.CRS == Mercator || g.CRS == Geographic }

// Project turns degrees into the grid's units. It needs CanProject.
func (g *Grid) Project(lon, lat float64) (x, y float64) {
	if g.CRS == Geographic {
		return lon, lat
	}
	lat = min(max(lat, -MaxLatitude), MaxLatitude)
	return lon / 180 * HalfWorld, math.Asinh(math.Tan(lat*math.Pi/180)) / math.Pi * HalfWorld
}

// Unproject turns the grid's units into degrees. It needs CanProject.
func (g *Grid) Unproject(x, y float64) (lon, lat float64) {
	if g.CRS == Geographic {
		return x, y
	}
	return x / HalfWorld * 180, math.Atan(math.Sinh(y/HalfWorld*math.Pi)) * 180 / math.Pi
}

// Cover returns the tiles of level z that overlap a box in degrees. Touching an
// edge is not overlapping, but a point or a line still covers the tiles it lies
// in. A box with West > East crosses the antimeridian. Without CanProject the answer
// is the whole level.
func (g *Grid) Cover(degrees Box, z uint8) Range {
	l := g.Levels[z]
	if !g.CanProject() {
		return l.All()
	}
	if g.runsEastTo360(l) {
		degrees = eastOfGreenwich(degrees)
	}
	left, bottom := g.Project(degrees.West, degrees.South)
	right, top := g.Project(degrees.East, degrees.North)
	minY, endY := coverAxis((l.Top-top)/l.SpanY, (l.Top-bottom)/l.SpanY, l.Rows)
	if degrees.West > degrees.East {
		minX, _ := coverAxis((left-l.Left)/l.SpanX, float64(l.Cols), l.Cols)
		_, endX := coverAxis(0, (right-l.Left)/l.SpanX, l.Cols)
		if minX <= endX {
			return Range{0, minY, l.Cols, endY, 0}
		}
		return Range{minX, minY, l.Cols, endY, endX}
	}
	minX, endX := coverAxis((left-l.Left)/l.SpanX, (right-l.Left)/l.SpanX, l.Cols)
	return Range{minX, minY, endX, endY, 0}
}

// runsEastTo360 reports a level that has the western hemisphere beyond 180 degrees east, as a grid for the Pacific may.
func (g *Grid) runsEastTo360(l Level) bool {
	const rounding = 1e-6
	east, _ := g.Unproject(l.Left+float64(l.Cols)*l.SpanX, 0)
	return l.Left >= 0 && east > 180+rounding
}

// eastOfGreenwich gives a box longitudes from 0 to 360.
func eastOfGreenwich(box Box) Box {
	if box.East-box.West >= 360 {
		return Box{0, box.South, 360, box.North}
	}
	if box.West < 0 {
		box.West += 360
	}
	if box.East < 0 {
		box.East += 360
	}
	return box
}

// coverAxis returns the columns or rows that a span covers. from and to are measured in tiles, and the axis has count of them.
func coverAxis(from, to float64, count uint32) (first, end uint32) {
	const slack = 1e-6 // of a tile: a box copied from a tile's edge covers that tile alone
	size := float64(count)
	if to < -slack || from > size+slack {
		return 0, 0
	}
	low := min(max(math.Floor(from+slack), 0), size-1)
	return uint32(low), uint32(min(max(math.Ceil(to-slack), low+1), size))
}

// Around is like Cover, but also works in transverse Mercator systems, such as UTM. There a box in
// degrees is not upright, so the range may hold tiles near its corners that do not overlap it.
func (g *Grid) Around(degrees Box, z uint8) Range {
	zone, inZone := utm.ZoneOf(g.CRS.EPSG())
	if !inZone {
		return g.Cover(degrees, z)
	}
	l := g.Levels[z]
	box, isNear := zone.Metres(utm.Box(degrees))
	if !isNear {
		return l.All()
	}
	minX, endX := coverAxis((box.West-l.Left)/l.SpanX, (box.East-l.Left)/l.SpanX, l.Cols)
	minY, endY := coverAxis((l.Top-box.North)/l.SpanY, (l.Top-box.South)/l.SpanY, l.Rows)
	return Range{minX, minY, endX, endY, 0}
}

// Bounds returns a box in degrees round the grid's finest level. It is World for web mercator, and where the place is not known.
func (g *Grid) Bounds() Box {
	l := g.Levels[len(g.Levels)-1]
	box := Box{l.Left, l.Top - float64(l.Rows)*l.SpanY, l.Left + float64(l.Cols)*l.SpanX, l.Top}
	if zone, inZone := utm.ZoneOf(g.CRS.EPSG()); inZone {
		return Box(zone.Degrees(utm.Box(box)))
	}
	if !g.CanProject() || g.SameTiles(WebMercator) {
		return World
	}
	west, south := g.Unproject(box.West, box.South)
	east, north := g.Unproject(box.East, box.North)
	if west < -180 || east > 180 { // it may wrap round the world
		west, east = -180, 180
	}
	return Box{west, max(south, -90), east, min(north, 90)}
}
