package tile

import "foretile/internal/utm"

// Around is Cover, and also knows the transverse Mercator systems, such as UTM. In those a box
// in degrees lies askew, so the range may hold tiles near its corners that do not overlap it.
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
