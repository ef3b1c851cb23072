package ogc

import (
	"strconv"
	"strings"

	"foretile/tile"
)

// crs is a coordinate system, under one name for all its spellings. That suits a document, which
// describes its own grids. What a server makes of a client's spelling is judged in getmap_crs.go.
type crs struct {
	code    string
	degrees bool
	// northFirst is the axis order in WMTS and WMS 1.3.0, and knownAxes says that it is no guess.
	northFirst, knownAxes bool
}

const (
	mercatorCode   = "3857"
	geographicCode = "4326"
	// simpleMercatorCode is ellipsoidal in GeoServer. Only as OSGEO:41001, the name that TMS gives it, is it web mercator.
	simpleMercatorCode = "41001"
)

func parseCRS(name string) crs {
	system := tile.ParseCRS(name)
	return crs{
		code: strings.TrimPrefix(string(system), "EPSG:"), degrees: system.InDegrees(),
		northFirst: system.NorthFirst() && !tile.IsCRS84(name), knownAxes: system.IsKnown(),
	}
}

func (c crs) name() tile.CRS {
	if _, err := strconv.Atoi(c.code); err == nil {
		return tile.CRS("EPSG:" + c.code)
	}
	return tile.CRS(c.code)
}

// topLeft orders the two numbers of a TopLeftCorner. Servers often ignore the
// axis order of degrees, but a corner far to the west gives it away.
func (c crs) topLeft(first, second float64) (left, top float64) {
	northFirst := c.northFirst
	switch {
	case c.degrees && first < -90 && second > 0:
		northFirst = false
	case c.degrees && second < -90 && first > 0:
		northFirst = true
	}
	if northFirst {
		return second, first
	}
	return first, second
}

// box orders the four numbers of a WMS box.
func (c crs) box(version string, edges []float64) tile.Box {
	if version == "1.3.0" && c.northFirst {
		return tile.Box{West: edges[1], South: edges[0], East: edges[3], North: edges[2]}
	}
	return tile.Box{West: edges[0], South: edges[1], East: edges[2], North: edges[3]}
}
