package geometry

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/planar"
)

// MaxPolyRings bounds the work of finding each hole's ring.
const MaxPolyRings = 10_000

// polyEnd matches the line that ends a ring of an Osmosis .poly file. No JSON has one.
var polyEnd = regexp.MustCompile(`(?i)[\r\n][ \t]*END[ \t]*([\r\n]|$)`)

// polyReader reads an Osmosis .poly file: a title, then rings, then END. A ring is a name, which
// starts with ! for a hole, then a longitude and a latitude on each line, then END.
type polyReader struct {
	geoReader
	// outlines has one entry for each of the shapes.
	outlines []outline
	rings    int
	// titled is true from a file's title to its END, and named from a ring's name to its END.
	titled, named, isHole bool
	corners               [][]float64
}

type outline struct {
	ring  orb.Ring
	bound orb.Bound
}

// parsePoly also reads several files that have been joined.
func parsePoly(text []byte) ([]Shape, error) {
	var r polyReader
	number := 0
	text = bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	for line := range bytes.Lines(text) {
		number++
		if err := r.readLine(string(bytes.TrimSpace(line))); err != nil {
			return nil, fmt.Errorf("line %d of the Osmosis .poly file: %w", number, err)
		}
	}
	switch {
	case r.named || r.titled:
		return nil, errors.New("the Osmosis .poly file ends too soon: each ring needs an END line, and the file one more")
	case len(r.shapes) == 0:
		return nil, errors.New("the Osmosis .poly file has no ring")
	}
	return r.shapes, nil
}

func (r *polyReader) readLine(line string) error {
	corner, isCorner := parseCorner(line)
	switch isEnd := strings.EqualFold(line, "END"); {
	case line == "":
	case isEnd && r.named:
		r.named = false
		return r.endRing()
	case isEnd:
		r.titled = false
	case r.named && isCorner:
		return r.addCorner(corner)
	case r.named:
		return fmt.Errorf("%.40q is neither END nor a longitude and a latitude, such as 13.4 52.5", line)
	case r.titled && isCorner:
		return errors.New("a title line and a line with the ring's name must come before its first position")
	case r.titled:
		r.named, r.isHole, r.corners = true, line[0] == '!', nil
	default:
		r.titled = true
	}
	return nil
}

func parseCorner(line string) (corner []float64, ok bool) {
	for field := range strings.FieldsSeq(line) {
		n, err := strconv.ParseFloat(field, 64)
		if err != nil || math.IsNaN(n) || len(corner) == 2 {
			return nil, false
		}
		corner = append(corner, n)
	}
	return corner, len(corner) == 2
}

func (r *polyReader) addCorner(corner []float64) error {
	if r.positions+len(r.corners) >= maxPositions {
		return errTooManyPositions
	}
	r.corners = append(r.corners, corner)
	_, err := pointAt(corner) // here, so that the error has the line's number
	return err
}

func (r *polyReader) endRing() error {
	r.rings++
	if r.rings > MaxPolyRings {
		return fmt.Errorf("there are more than %d rings; simplify the shapes", MaxPolyRings)
	}
	ring, err := r.ring(r.corners)
	switch {
	case err != nil:
		return err
	case r.isHole:
		return r.addHole(ring)
	}
	r.shapes = append(r.shapes, Shape{Paths: [][]Point{ring}, Polygon: true})
	r.outlines = append(r.outlines, outlineOf(ring))
	return nil
}

// addHole gives a hole to the latest ring round it. One that plainly sticks out is refused,
// since a polygon would count that part as inside.
func (r *polyReader) addHole(hole []Point) error {
	inner := outlineOf(hole)
	for i, outer := range slices.Backward(r.outlines) {
		if outer.bound.Union(inner.bound) == outer.bound && planar.RingContains(outer.ring, inner.ring[0]) {
			r.shapes[i].Paths = append(r.shapes[i].Paths, hole)
			return nil
		}
	}
	return errors.New("the hole (a ring whose name starts with !) must lie within a ring that comes before it")
}

func outlineOf(points []Point) outline {
	ring := make(orb.Ring, len(points))
	for i, p := range points {
		ring[i] = orb.Point{p.Lon, p.Lat}
	}
	return outline{ring, ring.Bound()}
}
