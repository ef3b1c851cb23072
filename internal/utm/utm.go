// Package utm converts boxes between degrees and the transverse Mercator systems, such as those of UTM.
package utm

import (
	"math"
	"math/cmplx"
)

// Box is a rectangle in degrees or in metres. It converts to and from a tile.Box.
type Box struct{ West, South, East, North float64 }

var world = Box{-180, -90, 180, 90}

// A Zone is a transverse Mercator projection of the WGS 84 ellipsoid.
type Zone struct {
	meridian                           float64 // the central one, in degrees
	scale, FalseEasting, falseNorthing float64
}

func numbered(number int, south bool) Zone {
	z := Zone{meridian: float64(6*number - 183), scale: 0.9996, FalseEasting: 500_000}
	if south {
		z.falseNorthing = 10_000_000
	}
	return z
}

// ZoneOf knows the EPSG codes whose datum is within two metres of WGS 84. It leaves out those
// whose axis order discovery has to guess, since a transposed grid would lose purges.
func ZoneOf(code int) (Zone, bool) {
	switch {
	case code >= 32601 && code <= 32660, code >= 25828 && code <= 25837, code >= 26901 && code <= 26923: // WGS 84, ETRS89, NAD83
		return numbered(code%100, false), true
	case code >= 32701 && code <= 32760, code >= 28348 && code <= 28358: // WGS 84, GDA94
		return numbered(code%100, true), true
	case code == 3006: // SWEREF99 TM
		return numbered(33, false), true
	case code == 3067: // TM35FIN
		return numbered(35, false), true
	case code == 2180: // Poland CS92
		return Zone{19, 0.9993, 500_000, -5_300_000}, true
	case code == 2193: // NZTM 2000
		return Zone{173, 0.9996, 1_600_000, 10_000_000}, true
	}
	return Zone{}, false
}

const (
	flattening = 1 / 298.257223563
	third      = flattening / (2 - flattening) // the third flattening, in whose powers the series run
	// meridianRadius is that of a circle as long as a meridian.
	meridianRadius = 6378137 / (1 + third) * (1 + third*third/4 + third*third*third*third/64)
	// maxEasting is how far from the central meridian the series is good to a metre, in those radii.
	maxEasting = 1
)

// The coefficients of Krüger's series: between the plane and the conformal sphere, and from its latitude to the ellipsoid's.
var (
	toPlane     = [...]float64{third * (1./2 - third*(2./3-third*5/16)), third * third * (13./48 - third*3/5), third * third * third * 61 / 240}
	toSphere    = [...]float64{third * (1./2 - third*(2./3-third*37/96)), third * third * (1./48 + third/15), third * third * third * 17 / 480}
	toEllipsoid = [...]float64{third * (2 - third*(2./3+third*2)), third * third * (7./3 - third*8/5), third * third * third * 56 / 15}
)

// unproject takes distances from the central meridian and the equator, in units of meridianRadius.
func (z Zone) unproject(east, north float64) (lon, lat float64) {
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

// project is the inverse of unproject, and takes a longitude from the central meridian.
func project(lon, lat float64) (east, north float64) {
	lon, sinLat := lon*math.Pi/180, math.Sin(lat*math.Pi/180)
	eccentricity := math.Sqrt(flattening * (2 - flattening))
	tanConformal := math.Sinh(math.Atanh(sinLat) - eccentricity*math.Atanh(eccentricity*sinLat))
	sphere := complex(math.Atan2(tanConformal, math.Cos(lon)), math.Asinh(math.Sin(lon)/math.Hypot(tanConformal, math.Cos(lon))))
	plane := sphere
	for i, coefficient := range toPlane {
		plane += complex(coefficient, 0) * cmplx.Sin(complex(float64(2*i+2), 0)*sphere)
	}
	return imag(plane), real(plane)
}

// Degrees returns the smallest box in degrees that holds a box in metres. West > East if it crosses the
// antimeridian. A box that reaches past a pole or far from the zone gives the whole world.
func (z Zone) Degrees(metres Box) Box {
	unit := z.scale * meridianRadius
	west, east := (metres.West-z.FalseEasting)/unit, (metres.East-z.FalseEasting)/unit
	south, north := (metres.South-z.falseNorthing)/unit, (metres.North-z.falseNorthing)/unit
	if max(-west, east) > maxEasting || max(-south, north) >= math.Pi/2 {
		return world
	}
	box := Box{west, south, east, north}.convert(z.unproject)
	box.West, box.East = math.Remainder(box.West, 360), math.Remainder(box.East, 360)
	return box
}

// Metres returns the smallest box in metres that holds a box in degrees, or false if that reaches far from the zone.
func (z Zone) Metres(degrees Box) (Box, bool) {
	const maxLongitude, maxLatitude = 45, 89.999999
	west, width := math.Remainder(degrees.West-z.meridian, 360), degrees.East-degrees.West
	if width < 0 {
		width += 360
	}
	if west < -maxLongitude || west+width > maxLongitude {
		return Box{}, false
	}
	unit := z.scale * meridianRadius
	return Box{west, max(degrees.South, -maxLatitude), west + width, min(degrees.North, maxLatitude)}.convert(func(lon, lat float64) (x, y float64) {
		east, north := project(lon, lat)
		return z.FalseEasting + east*unit, z.falseNorthing + north*unit
	}), true
}

// convert returns the box round the image of one that is measured from the central meridian and the equator.
func (b Box) convert(point func(x, y float64) (float64, float64)) Box {
	image := Box{math.Inf(1), math.Inf(1), math.Inf(-1), math.Inf(-1)}
	add := func(x, y float64) {
		x, y = point(x, y)
		image = Box{min(image.West, x), min(image.South, y), max(image.East, x), max(image.North, y)}
	}
	// An edge reaches furthest at its ends, or where it crosses the central meridian or the equator.
	add(b.West, b.South)
	add(b.West, b.North)
	add(b.East, b.South)
	add(b.East, b.North)
	if b.West < 0 && b.East > 0 {
		add(0, b.South)
		add(0, b.North)
	}
	if b.South < 0 && b.North > 0 {
		add(b.West, 0)
		add(b.East, 0)
	}
	return image
}
