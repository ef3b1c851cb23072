package region

import (
	"math"
	"math/cmplx"
	"strconv"
	"strings"

	"foretile/tile"
)

// A zone is a transverse Mercator projection of the WGS 84 ellipsoid, such as one of UTM.
type zone struct {
	meridian                           float64 // the central one, in degrees
	scale, falseEasting, falseNorthing float64
}

func utmZone(number int, south bool) zone {
	z := zone{meridian: float64(6*number - 183), scale: 0.9996, falseEasting: 500_000}
	if south {
		z.falseNorthing = 10_000_000
	}
	return z
}

// zoneOf knows the systems whose datum is within two metres of WGS 84. It leaves out those
// whose axis order discovery has to guess, since a transposed grid would lose purges.
func zoneOf(crs tile.CRS) (zone, bool) {
	digits, isEPSG := strings.CutPrefix(string(crs), "EPSG:")
	if !isEPSG {
		return zone{}, false
	}
	code, _ := strconv.Atoi(digits)
	switch {
	case code >= 32601 && code <= 32660, code >= 25828 && code <= 25837, code >= 26901 && code <= 26923: // WGS 84, ETRS89, NAD83
		return utmZone(code%100, false), true
	case code >= 32701 && code <= 32760, code >= 28348 && code <= 28358: // WGS 84, GDA94
		return utmZone(code%100, true), true
	case code == 3006: // SWEREF99 TM
		return utmZone(33, false), true
	case code == 3067: // TM35FIN
		return utmZone(35, false), true
	case code == 2180: // Poland CS92
		return zone{19, 0.9993, 500_000, -5_300_000}, true
	case code == 2193: // NZTM 2000
		return zone{173, 0.9996, 1_600_000, 10_000_000}, true
	}
	return zone{}, false
}

// zoneOfGrid also requires that the grid comes near the central meridian, which one with swapped axes does not.
func zoneOfGrid(grid *tile.Grid) (zone, bool) {
	const near = 1_000_000
	z, known := zoneOf(grid.CRS)
	if !known || len(grid.Levels) == 0 {
		return zone{}, false
	}
	finest := grid.Levels[len(grid.Levels)-1]
	return z, finest.Left < z.falseEasting+near && finest.Left+float64(finest.Cols)*finest.SpanX > z.falseEasting-near
}

const (
	flattening = 1 / 298.257223563
	third      = flattening / (2 - flattening) // the third flattening, in whose powers the series run
	// meridianRadius is that of a circle as long as a meridian.
	meridianRadius = 6378137 / (1 + third) * (1 + third*third/4 + third*third*third*third/64)
	// maxEasting is how far from the central meridian the series is good to a metre, in those radii.
	maxEasting = 1
)

// The coefficients of Krüger's series: from the plane to the conformal sphere, and from its latitude to the ellipsoid's.
var (
	toSphere    = [...]float64{third * (1./2 - third*(2./3-third*37/96)), third * third * (1./48 + third/15), third * third * third * 17 / 480}
	toEllipsoid = [...]float64{third * (2 - third*(2./3+third*2)), third * third * (7./3 - third*8/5), third * third * third * 56 / 15}
)

// unproject takes distances from the central meridian and the equator, in units of meridianRadius.
func (z zone) unproject(east, north float64) (lon, lat float64) {
	plane := complex(north, east)
	sin2, cos2 := cmplx.Sin(2*plane), cmplx.Cos(2*plane)
	sphere := plane
	for i, sin := range [...]complex128{sin2, 2 * sin2 * cos2, sin2 * (4*cos2*cos2 - 1)} { // of 2, 4 and 6 times the point
		sphere -= complex(toSphere[i], 0) * sin
	}
	conformal := math.Asin(math.Sin(real(sphere)) / math.Cosh(imag(sphere)))
	lat = conformal
	for i, coefficient := range toEllipsoid {
		lat += coefficient * math.Sin(float64(2*i+2)*conformal)
	}
	return z.meridian + math.Atan2(math.Sinh(imag(sphere)), math.Cos(real(sphere)))*180/math.Pi, lat * 180 / math.Pi
}

// degrees returns the smallest box in degrees that holds a box in metres. West > East if it crosses the
// antimeridian. A box that reaches past a pole or far from the zone gives the whole world.
func (z zone) degrees(metres tile.Box) tile.Box {
	unit := z.scale * meridianRadius
	west, east := (metres.West-z.falseEasting)/unit, (metres.East-z.falseEasting)/unit
	south, north := (metres.South-z.falseNorthing)/unit, (metres.North-z.falseNorthing)/unit
	if max(-west, east) > maxEasting || max(-south, north) >= math.Pi/2 {
		return tile.World
	}
	box := noBox
	add := func(x, y float64) {
		lon, lat := z.unproject(x, y)
		box = Union(box, tile.Box{West: lon, South: lat, East: lon, North: lat})
	}
	// An edge reaches furthest at its ends, or where it crosses the central meridian or the equator.
	add(west, south)
	add(west, north)
	add(east, south)
	add(east, north)
	if west < 0 && east > 0 {
		add(0, south)
		add(0, north)
	}
	if south < 0 && north > 0 {
		add(west, 0)
		add(east, 0)
	}
	box.West, box.East = math.Remainder(box.West, 360), math.Remainder(box.East, 360)
	return box
}

// halvings is how often a tile is quartered to follow its edges, which are curves in degrees. That ends at a pixel in 256.
const halvings = 8

// overlaps reports whether a box in metres shows any of a region. Where the box round it in
// degrees leaves that open, it asks the same of each quarter.
func (z zone) overlaps(r *Region, metres tile.Box, halvings int) bool {
	outsideAll, insideAll := true, true
	for part := range sides(z.degrees(metres)) {
		found := r.relateWindow(window{part, shrink(part)})
		outsideAll, insideAll = outsideAll && found == outside, insideAll && found == inside
	}
	if outsideAll || insideAll || halvings == 0 {
		return !outsideAll
	}
	x, y := (metres.West+metres.East)/2, (metres.South+metres.North)/2
	return z.overlaps(r, tile.Box{West: metres.West, South: metres.South, East: x, North: y}, halvings-1) ||
		z.overlaps(r, tile.Box{West: x, South: metres.South, East: metres.East, North: y}, halvings-1) ||
		z.overlaps(r, tile.Box{West: metres.West, South: y, East: x, North: metres.North}, halvings-1) ||
		z.overlaps(r, tile.Box{West: x, South: y, East: metres.East, North: metres.North}, halvings-1)
}
