package region

import (
	"encoding/binary"
	"errors"
	"math"
	"math/bits"

	"foretile/internal/codec"
	"foretile/internal/geometry"
	"foretile/tile"
)

// The stored form is a byte of these flags, then each part that it announces.
// docs/formats/purge.md gives the layout.
const (
	hasBox = 1 << iota
	hasCells
	hasShapes
	hasBoxes // never with the others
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
		dst = appendBox(dst, *r.box)
	}
	if len(r.cells) > 0 {
		dst[flags] |= hasCells
		dst = r.cells.append(dst)
	}
	if r.shapes != nil {
		dst[flags] |= hasShapes
		dst = r.shapes.append(dst)
	}
	if r.HasBoxes() {
		dst[flags] |= hasBoxes
		dst = binary.AppendUvarint(dst, uint64(len(r.boxes)))
		for _, box := range r.boxes {
			dst = appendBox(dst, box)
		}
	}
	return dst
}

func appendBox(dst []byte, box tile.Box) []byte {
	return appendPoint(appendPoint(dst, box.West, box.South), box.East, box.North)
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
	r, flags, d := &Region{}, data[0], decoder{codec.NewReader(data[1:])}
	if flags&hasBox != 0 {
		r.box = new(d.box())
	}
	if flags == hasBoxes {
		r.boxes = d.boxes()
	}
	if flags&hasCells != 0 {
		r.cells = d.cells()
	}
	var shapes []geometry.Shape
	if flags&hasShapes != 0 {
		shapes = d.shapes()
	}
	if d.Failed() || d.Len() > 0 || flags > hasBoxes {
		return nil, errMalformed
	}
	if shapes != nil {
		r.shapes = newShapeIndex(shapes)
	}
	return r, nil
}

type decoder struct{ *codec.Reader }

// count reads how many items follow, each of at least itemSize bytes.
func (d decoder) count(itemSize int) int {
	n := d.UpTo(d.Len() / itemSize)
	d.Require(n > 0 && n <= d.Len()/itemSize)
	return n
}

func (d decoder) point() geometry.Point {
	p := geometry.Point{Lon: math.Float64frombits(d.Uint64()), Lat: math.Float64frombits(d.Uint64())}
	d.Require(math.Abs(p.Lon) <= 180 && math.Abs(p.Lat) <= 90)
	return p
}

func (d decoder) box() tile.Box {
	from, to := d.point(), d.point()
	d.Require(from.Lat <= to.Lat)
	return tile.Box{West: from.Lon, South: from.Lat, East: to.Lon, North: to.Lat}
}

func (d decoder) boxes() []tile.Box {
	list := make([]tile.Box, d.count(32))
	for i := range list {
		list[i] = d.box()
		d.Require(list[i].West <= list[i].East)
	}
	return list
}

func (d decoder) cells() cells {
	shift := d.Uvarint()
	list := make(cells, d.count(1))
	var previous cell
	for i := range list {
		list[i] = previous + cell(d.Uvarint()<<shift)
		d.Require(list[i].valid() && (i == 0 || list[i].first() > previous.last()))
		previous = list[i]
	}
	return list
}

func (d decoder) shapes() []geometry.Shape {
	shapes := make([]geometry.Shape, d.count(16))
	for i := range shapes {
		shapes[i].Polygon = d.Uvarint() == 1
		shapes[i].Paths = make([][]geometry.Point, d.count(16))
		for j := range shapes[i].Paths {
			path := make([]geometry.Point, d.count(16))
			for k := range path {
				path[k] = d.point()
			}
			shapes[i].Paths[j] = path
		}
	}
	return shapes
}
