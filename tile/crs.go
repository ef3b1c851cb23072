package tile

import (
	"slices"
	"strconv"
	"strings"
)

// CRS names a coordinate system, as "EPSG:25832" does. It is "" where that is not known,
// or where a grid's numbers make no sense in the system that its server claims.
type CRS string

// The coordinate systems to and from which degrees can be converted.
const (
	Mercator   CRS = "EPSG:3857" // metres
	Geographic CRS = "EPSG:4326" // degrees, with x as longitude whatever the axis order of the source
)

const (
	// MetresPerDegree is the length of a degree on the equator, as OGC scale denominators take it.
	MetresPerDegree = 111319.49079327358
	// MetresPerPixel is the size of the screen pixel that OGC scale denominators assume.
	MetresPerPixel = 0.00028
)

// These list the systems in wide use. The stored keys of discovered layers depend on which they are.
var (
	mercatorCodes = []string{"3857", "900913", "3785", "102100", "102113"}
	degreeCodes   = []int{4326, 4258, 4269, 4283, 4167, 4171, 4490, 4612, 4617, 4674, 6668, 7844}
	// These are inclusive spans of EPSG codes, all in metres.
	northFirstCodes = [][2]int{{2176, 2180}, {2193, 2193}, {2391, 2394}, {3006, 3018}, {3034, 3035}, {3059, 3059}, {3301, 3301},
		{3346, 3346}, {3844, 3844}, {3873, 3885}, {5179, 5188}, {6669, 6687}, {31254, 31259}, {31287, 31287}, {31466, 31469}}
	eastFirstCodes = [][2]int{{2056, 2056}, {2154, 2154}, {2157, 2157}, {3067, 3067}, {3395, 3395}, {3812, 3812}, {3978, 3978},
		{21781, 21781}, {25828, 25838}, {26901, 26923}, {27700, 27700}, {28348, 28358}, {28992, 28992}, {31370, 31370},
		{32601, 32660}, {32701, 32760}}
)

// ParseCRS returns one name for all spellings of a system: code, URN or URL. CRS84 is Geographic.
// A name that is not EPSG's is only put in upper case.
func ParseCRS(name string) CRS {
	name = strings.ToUpper(strings.TrimSpace(name))
	code := name[strings.LastIndexAny(name, ":/#")+1:]
	switch {
	// In GeoServer, EPSG:41001 is ellipsoidal. Only under the name that TMS gives it is it web mercator.
	case slices.Contains(mercatorCodes, code), code == "41001" && strings.Contains(name, "OSGEO"):
		return Mercator
	case IsCRS84(name):
		return Geographic
	case strings.Contains(name, "EPSG"):
		return CRS("EPSG:" + code)
	}
	return CRS(name)
}

// IsCRS84 reports whether a name stands for Geographic with longitude first.
func IsCRS84(name string) bool {
	name = strings.ToUpper(strings.TrimSpace(name))
	return name[strings.LastIndexAny(name, ":/#")+1:] == "CRS84" || name == "CRS:84"
}

// EPSG returns the system's EPSG code, or 0 if it has none.
func (c CRS) EPSG() int {
	digits, isEPSG := strings.CutPrefix(string(c), "EPSG:")
	code, err := strconv.Atoi(digits)
	if !isEPSG || err != nil {
		return 0
	}
	return code
}

func (c CRS) isIn(spans [][2]int) bool {
	code := c.EPSG()
	return slices.ContainsFunc(spans, func(span [2]int) bool { return code >= span[0] && code <= span[1] })
}

// InDegrees reports whether the system is known to be one of latitude and longitude.
func (c CRS) InDegrees() bool { return slices.Contains(degreeCodes, c.EPSG()) }

// IsKnown reports whether foretile knows the system's axis order and units. Any other is assumed to be east first, in metres.
func (c CRS) IsKnown() bool { return c == Mercator || c.NorthFirst() || c.isIn(eastFirstCodes) }

// NorthFirst reports whether WMTS, WMS 1.3.0 and OGC API write latitude or northing first. That is so
// for Geographic, unless it is called CRS84. If you have a grid, use Grid.NorthFirst, which knows more systems.
func (c CRS) NorthFirst() bool { return c.InDegrees() || c.isIn(northFirstCodes) }

// Axes describes a coordinate system: the order of its axes, and the length of its unit.
type Axes struct {
	NorthFirst    bool
	MetresPerUnit float64
}

// NorthFirst is CRS.NorthFirst, and is also right for a system that only the grid's definition describes.
func (g *Grid) NorthFirst() bool {
	if g.Axes != nil {
		return g.Axes.NorthFirst
	}
	return g.CRS.NorthFirst()
}

// MetresPerUnit is the length of one of the grid's units, as OGC scale denominators take it.
func (g *Grid) MetresPerUnit() float64 {
	if g.Axes != nil {
		return g.Axes.MetresPerUnit
	}
	if g.CRS.InDegrees() {
		return MetresPerDegree
	}
	return 1
}
