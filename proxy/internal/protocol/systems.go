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
