package region

import (
	"encoding/binary"
	"errors"
	"math"
	"math/bits"

	"foretile/tile"
	"foretile/tile/area"
)

// The stored form is a byte of these flags, then each part that it announces.
// docs/purge-formats.md gives the layout.
const (
	hasBox = 1 << iota
	hasCells
	hasShapes
)

var errMalformed = errors.New("the stored area is malformed")

// Append appends the region's stored form, which for everywhere is nothing.
func (r *Region) Append(dst []byte) []byte {
	if r == nil {
		return dst
	}
	flags := len(dst)
	dst = append(dst, 0)
	if r.box != nil {
		dst[flags] |= hasBox
		dst = appendPoint(appendPoint(dst, r.box.West, r.box.South), r.box.East, r.box.North)
	}
	if len(r.cells) > 0 {
		dst[flags] |= hasCells
		dst = r.cells.append(dst)
	}
	if r.shapes != nil {
		dst[flags] |= hasShapes
		dst = r.shapes.append(dst)
	}
	return dst
}

func appendPoint(dst []byte, lon, lat float64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, math.Float64bits(lon)), math.Float64bits(lat))
}

func (list cells) append(dst []byte) []byte {
	var all, previous cell
	for _, c := range list {
		all |= c
	}
	shift := bits.TrailingZeros64(uint64(all))
	dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(shift)), uint64(len(list)))
	for _, c := range list {
		dst, previous = binary.AppendUvarint(dst, uint64(c-previous)>>shift), c
	}
	return dst
}

func (s *shapeIndex) append(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(s.shapes)))
	for _, shape := range s.shapes {
		var polygon byte
		if shape.Polygon {
			polygon = 1
		}
		dst = binary.AppendUvarint(append(dst, polygon), uint64(len(shape.Paths)))
		for _, path := range shape.Paths {
			dst = binary.AppendUvarint(dst, uint64(len(path)))
			for _, p := range path {
				dst = appendPoint(dst, p.Lon, p.Lat)
			}
		}
	}
	return dst
}

// Decode reads exactly what Append wrote.
func Decode(data []byte) (*Region, error) {
	if len(data) == 0 {
		return nil, nil
	}
	r, flags, d := &Region{}, data[0], decoder{rest: data[1:]}
	if flags&hasBox != 0 {
		from, to := d.point(), d.point()
		r.box = &tile.Box{West: from.Lon, South: from.Lat, East: to.Lon, North: to.Lat}
		d.require(from.Lat <= to.Lat)
	}
	if flags&hasCells != 0 {
		r.cells = d.cells()
	}
	var shapes []area.Shape
	if flags&hasShapes != 0 {
		shapes = d.shapes()
	}
	if d.failed || len(d.rest) > 0 || flags > hasBox|hasCells|hasShapes {
		return nil, errMalformed
	}
	if shapes != nil {
		r.shapes = newShapeIndex(shapes)
	}
	return r, nil
}

// decoder gives zeros from its first fault on.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) require(condition bool) bool {
	if !condition {
		d.rest, d.failed = nil, true
	}
	return condition
}

func (d *decoder) number() uint64 {
	value, n := binary.Uvarint(d.rest)
	if d.require(n > 0) {
		d.rest = d.rest[n:]
	}
	return value
}

// count reads how many items follow, each of at least itemSize bytes.
func (d *decoder) count(itemSize int) int {
	n := d.number()
	if !d.require(n > 0 && n <= uint64(len(d.rest)/itemSize)) {
		return 0
	}
	return int(n)
}

func (d *decoder) point() area.Point {
	if !d.require(len(d.rest) >= 16) {
		return area.Point{}
	}
	p := area.Point{Lon: math.Float64frombits(binary.BigEndian.Uint64(d.rest)), Lat: math.Float64frombits(binary.BigEndian.Uint64(d.rest[8:]))}
	d.rest = d.rest[16:]
	d.require(math.Abs(p.Lon) <= 180 && math.Abs(p.Lat) <= 90)
	return p
}

func (d *decoder) cells() cells {
	shift := d.number()
	list := make(cells, d.count(1))
	var previous cell
	for i := range list {
		list[i] = previous + cell(d.number()<<shift)
		d.require(list[i].valid() && (i == 0 || list[i].first() > previous.last()))
		previous = list[i]
	}
	return list
}

func (d *decoder) shapes() []area.Shape {
	shapes := make([]area.Shape, d.count(16))
	for i := range shapes {
		shapes[i].Polygon = d.number() == 1
		shapes[i].Paths = make([][]area.Point, d.count(16))
		for j := range shapes[i].Paths {
			path := make([]area.Point, d.count(16))
			for k := range path {
				path[k] = d.point()
			}
			shapes[i].Paths[j] = path
		}
	}
	return shapes
}
