package ogc

import (
	"slices"
	"strconv"
	"strings"

	"foretile/tile"
)

// crs is a coordinate system, under one name for all its spellings. That suits a document, which
// describes its own grids. What a server makes of a client's spelling is judged in systems.go.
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
	metresPerDegree    = 111319.49079327358
)

var (
	mercatorCodes = []string{mercatorCode, "900913", "3785", "102100", "102113"}
	degreeCodes   = []int{4326, 4258, 4269, 4283, 4167, 4171, 4490, 4612, 4617, 4674, 6668, 7844}
	// These are inclusive spans of EPSG codes, for the systems in wide use.
	northFirstCodes = [][2]int{{2176, 2180}, {2193, 2193}, {2391, 2394}, {3006, 3018}, {3034, 3035}, {3059, 3059}, {3301, 3301},
		{3346, 3346}, {3844, 3844}, {3873, 3885}, {5179, 5188}, {6669, 6687}, {31254, 31259}, {31287, 31287}, {31466, 31469}}
	eastFirstCodes = [][2]int{{2056, 2056}, {2154, 2154}, {2157, 2157}, {3067, 3067}, {3395, 3395}, {3812, 3812}, {3978, 3978},
		{21781, 21781}, {25828, 25838}, {26901, 26923}, {27700, 27700}, {28348, 28358}, {28992, 28992}, {31370, 31370},
		{32601, 32660}, {32701, 32760}}
)

func parseCRS(name string) crs {
	name = strings.ToUpper(strings.TrimSpace(name))
	code := name[strings.LastIndexAny(name, ":/#")+1:]
	number, _ := strconv.Atoi(code)
	within := func(span [2]int) bool { return number >= span[0] && number <= span[1] }
	switch {
	case slices.Contains(mercatorCodes, code), code == simpleMercatorCode && strings.Contains(name, "OSGEO"):
		return crs{code: mercatorCode, knownAxes: true}
	case code == "CRS84" || name == "CRS:84":
		return crs{code: geographicCode, degrees: true, knownAxes: true}
	case !strings.Contains(name, "EPSG"):
		return crs{code: name}
	case slices.Contains(degreeCodes, number):
		return crs{code: code, degrees: true, northFirst: true, knownAxes: true}
	case slices.ContainsFunc(northFirstCodes, within):
		return crs{code: code, northFirst: true, knownAxes: true}
	}
	return crs{code: code, knownAxes: slices.ContainsFunc(eastFirstCodes, within)}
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
