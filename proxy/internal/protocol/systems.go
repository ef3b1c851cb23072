package protocol

import (
	"strconv"

	"foretile/tile"
	"foretile/upstream"
)

// system is a matrix set's coordinate system, as documents name it and order its axes.
type system struct {
	URN, URI   string // for WMTS and for OGC API
	northFirst bool
}

var crs84 = system{URN: "urn:ogc:def:crs:OGC:1.3:CRS84", URI: "http://www.opengis.net/def/crs/OGC/1.3/CRS84"}

func systemOf(set *upstream.MatrixSet) system {
	grid := set.Grid
	if grid.CRS == tile.Geographic && set.IsStandard() {
		return crs84
	}
	if code := grid.CRS.EPSG(); code != 0 {
		return system{"urn:ogc:def:crs:EPSG::" + strconv.Itoa(code), "http://www.opengis.net/def/crs/EPSG/0/" + strconv.Itoa(code), grid.NorthFirst()}
	}
	return system{string(grid.CRS), string(grid.CRS), grid.NorthFirst()}
}

func (s system) point(east, north float64) [2]float64 {
	if s.northFirst {
		return [2]float64{north, east}
	}
	return [2]float64{east, north}
}

// orderedAxes names the axes as OpenLayers expects, or returns nil where their order is a guess.
func orderedAxes(set *upstream.MatrixSet) []string {
	east, north := "E", "N"
	switch grid := set.Grid; {
	case !grid.CRS.IsKnown() && grid.Axes == nil:
		return nil
	case grid.CRS.InDegrees():
		east, north = "Lon", "Lat"
	case grid.CRS == tile.Mercator:
		east, north = "X", "Y"
	}
	if systemOf(set).northFirst {
		return []string{north, east}
	}
	return []string{east, north}
}

// boundsInDegrees returns a layer's bounds as our documents can state them: west to east
// and, for a layer with web-mercator tiles, within that square.
func boundsInDegrees(layer *upstream.Layer) tile.Box {
	if layer.HasXYZ() {
		return mercatorBounds(layer)
	}
	return westToEast(layer.Bounds)
}

func mercatorBounds(layer *upstream.Layer) tile.Box {
	return intersect(westToEast(layer.Bounds), tile.Box{West: -180, South: -tile.MaxLatitude, East: 180, North: tile.MaxLatitude})
}

func westToEast(degrees tile.Box) tile.Box {
	if degrees.West > degrees.East {
		degrees.West, degrees.East = -180, 180
	}
	return degrees
}

// extentOf returns where a layer has tiles in one of its sets, in that grid's units.
func extentOf(layer *upstream.Layer, set *upstream.MatrixSet) tile.Box {
	grid := set.Grid
	covered := grid.Extent(tile.Coord{})
	if _, last, hasTiles := set.Limits.Zooms(); hasTiles && !isMercator(set) {
		tiles := unwrapped(set.Limits[last])
		topLeft := grid.Extent(tile.Coord{Z: uint8(last), X: tiles.MinX, Y: tiles.MinY})
		bottomRight := grid.Extent(tile.Coord{Z: uint8(last), X: tiles.EndX - 1, Y: tiles.EndY - 1})
		covered = tile.Box{West: topLeft.West, South: bottomRight.South, East: bottomRight.East, North: topLeft.North}
	}
	if !grid.CanProject() {
		return covered
	}
	box := westToEast(layer.Bounds)
	box.West, box.South = grid.Project(box.West, box.South)
	box.East, box.North = grid.Project(box.East, box.North)
	return intersect(box, covered)
}

func intersect(a, b tile.Box) tile.Box {
	return tile.Box{West: max(a.West, b.West), South: max(a.South, b.South), East: min(a.East, b.East), North: min(a.North, b.North)}
}

func union(a, b tile.Box) tile.Box {
	return tile.Box{West: min(a.West, b.West), South: min(a.South, b.South), East: max(a.East, b.East), North: max(a.North, b.North)}
}
