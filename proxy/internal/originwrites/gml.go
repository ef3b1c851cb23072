package originwrites

import (
	"cmp"
	"encoding/xml"
	"iter"
	"math"
	"regexp"
	"strconv"
	"strings"

	"foretile/internal/boxes"
	"foretile/tile"
)

// maxCoordinate is far beyond any place on Earth, in any unit, and far below an overflow.
const maxCoordinate = 1e10

// srsContext is the coordinate system and the number of dimensions that a geometry inherits from the elements round it.
type srsContext struct {
	srsName   string
	dimension string
}

func (srs srsContext) within(element xml.StartElement) srsContext {
	return srsContext{
		srsName:   cmp.Or(attribute(element, "srsName"), srs.srsName),
		dimension: cmp.Or(attribute(element, "srsDimension"), attribute(element, "dimension"), srs.dimension),
	}
}

// extent is the box round a geometry's positions, with its axes in the order written.
type extent struct {
	srsName string
	box     tile.Box
	hasBox  bool
	// unknown says that the geometry may reach beyond the box.
	unknown bool
}

// curved matches GML's segments that bulge beyond the positions that define them.
var curved = regexp.MustCompile(`^(Arc|Circle|Bezier|BSpline|CubicSpline|Clothoid|Geodesic|OffsetCurve)`)

// read adds the GML 2 or 3 element that has just been opened.
func (e *extent) read(d *document, element xml.StartElement, srs srsContext) {
	srs = srs.within(element)
	switch name := element.Name.Local; {
	case name == "coordinates":
		e.addTuples(srs, d.text(), element)
	case name == "posList":
		dimension, _ := strconv.Atoi(cmp.Or(srs.dimension, "2"))
		e.addList(srs, strings.FieldsSeq(d.text()), dimension)
	case name == "pos", name == "lowerCorner", name == "upperCorner":
		e.addPosition(srs, strings.FieldsSeq(d.text()))
	case name == "coord":
		var x, y string
		for axis := range d.children() {
			switch axis.Name.Local {
			case "X":
				x = d.text()
			case "Y":
				y = d.text()
			}
		}
		e.add(srs, x, y)
	case attribute(element, "href") != "", curved.MatchString(name):
		e.unknown = true
	default:
		for child := range d.children() {
			e.read(d, child, srs)
		}
	}
}

// addTuples reads the text of gml:coordinates, whose separators are the client's choice.
func (e *extent) addTuples(srs srsContext, text string, element xml.StartElement) {
	tuples := strings.FieldsSeq(text)
	if separator := strings.TrimSpace(attribute(element, "ts")); separator != "" {
		tuples = strings.SplitSeq(strings.TrimSuffix(text, separator), separator)
	}
	separator, decimal := cmp.Or(attribute(element, "cs"), ","), attribute(element, "decimal")
	for tuple := range tuples {
		x, rest, _ := strings.Cut(strings.TrimSpace(tuple), separator)
		y, _, _ := strings.Cut(rest, separator)
		if decimal != "" {
			x, y = strings.Replace(x, decimal, ".", 1), strings.Replace(y, decimal, ".", 1)
		}
		e.add(srs, x, y)
	}
}

func (e *extent) addList(srs srsContext, numbers iter.Seq[string], dimension int) {
	if dimension < 2 {
		e.unknown = true
		return
	}
	var x string
	count := 0
	for number := range numbers {
		switch count % dimension {
		case 0:
			x = number
		case 1:
			e.add(srs, x, number)
		}
		count++
	}
	e.unknown = e.unknown || count%dimension != 0
}

// addPosition leaves out any height.
func (e *extent) addPosition(srs srsContext, numbers iter.Seq[string]) {
	var x string
	for number := range numbers {
		if x != "" {
			e.add(srs, x, number)
			return
		}
		x = number
	}
	e.unknown = true
}

func (e *extent) add(srs srsContext, first, second string) {
	x, hasX := coordinate(first)
	y, hasY := coordinate(second)
	point := tile.Box{West: x, South: y, East: x, North: y}
	switch {
	case !hasX, !hasY, e.hasBox && e.srsName != srs.srsName:
		e.unknown = true
	case e.hasBox:
		e.box = boxes.Union(e.box, point)
	default:
		e.srsName, e.box, e.hasBox = srs.srsName, point, true
	}
}

func coordinate(text string) (_ float64, ok bool) {
	number, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	return number, err == nil && math.Abs(number) <= maxCoordinate
}

// place returns the geometry's coordinate system and boxes that hold it, easting first. It returns no system if the
// geometry may be anywhere. Where the order of the axes is in doubt, it returns a box for each order.
//
// GeoServer puts easting first, unless srsName is a URN or a /def/crs/ URL, which has EPSG's own order.
// Other servers have no fixed rule, even among their own versions.
func (e *extent) place(atGeoServer bool) (crs tile.CRS, readings []tile.Box) {
	const longestName = 256
	if e.unknown || !e.hasBox || len(e.srsName) > longestName {
		return "", nil
	}
	crs, name := tile.ParseCRS(e.srsName), strings.ToLower(strings.TrimSpace(e.srsName))
	hasAuthorityOrder := strings.HasPrefix(name, "urn:") || strings.Contains(name, "/def/crs/")
	swapped := tile.Box{West: e.box.South, South: e.box.West, East: e.box.North, North: e.box.East}
	switch {
	case tile.IsCRS84(name), crs.IsKnown() && !crs.NorthFirst(), atGeoServer && !hasAuthorityOrder:
		readings = []tile.Box{e.box}
	case atGeoServer && crs.NorthFirst():
		readings = []tile.Box{swapped}
	default:
		readings = []tile.Box{e.box, swapped}
	}
	for i := range readings {
		if box := &readings[i]; crs.InDegrees() && box.East-box.West > 180 { // it may be drawn across the antimeridian
			box.West, box.East = -180, 180
		}
	}
	return crs, readings
}
