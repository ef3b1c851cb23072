package area

import (
	"encoding/binary"
	"errors"
	"math"
	"math/bits"

	"foretile/tile"
)

// The stored form is a byte of these flags, then each part that it announces.
// docs/purge-formats.md gives the layout.
const (
	hasBox = 1 << iota
	hasCells
	hasShapes
)

var errMalformed = errors.New("the stored area is malformed")

// Append appends the area's stored form, which for everywhere is nothing.
func (a *Area) Append(dst []byte) []byte {
	if a == nil {
		return dst
	}
	flags := len(dst)
	dst = append(dst, 0)
	if a.box != nil {
		dst[flags] |= hasBox
		dst = point{a.box.East, a.box.North}.append(point{a.box.West, a.box.South}.append(dst))
	}
	if len(a.cells) > 0 {
		dst[flags] |= hasCells
		dst = a.cells.append(dst)
	}
	if a.shapes != nil {
		dst[flags] |= hasShapes
		dst = a.shapes.append(dst)
	}
	return dst
}

func (p point) append(dst []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, math.Float64bits(p.lon)), math.Float64bits(p.lat))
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

func (s *shapes) append(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(s.figures)))
	for _, f := range s.figures {
		var filled byte
		if f.filled {
			filled = 1
		}
		dst = binary.AppendUvarint(append(dst, filled), uint64(len(f.paths)))
		for _, path := range f.paths {
			dst = binary.AppendUvarint(dst, uint64(len(path)))
			for _, p := range path {
				dst = p.append(dst)
			}
		}
	}
	return dst
}

// Decode reads exactly what Append wrote.
func Decode(data []byte) (*Area, error) {
	if len(data) == 0 {
		return nil, nil
	}
	a, flags, d := &Area{}, data[0], decoder{rest: data[1:]}
	if flags&hasBox != 0 {
		from, to := d.point(), d.point()
		a.box = &tile.Box{West: from.lon, South: from.lat, East: to.lon, North: to.lat}
		d.require(from.lat <= to.lat)
	}
	if flags&hasCells != 0 {
		a.cells = d.cells()
	}
	var figures []figure
	if flags&hasShapes != 0 {
		figures = d.figures()
	}
	if d.failed || len(d.rest) > 0 || flags > hasBox|hasCells|hasShapes {
		return nil, errMalformed
	}
	if figures != nil {
		a.shapes = newShapes(figures)
	}
	return a, nil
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

func (d *decoder) point() point {
	if !d.require(len(d.rest) >= 16) {
		return point{}
	}
	p := point{math.Float64frombits(binary.BigEndian.Uint64(d.rest)), math.Float64frombits(binary.BigEndian.Uint64(d.rest[8:]))}
	d.rest = d.rest[16:]
	d.require(math.Abs(p.lon) <= 180 && math.Abs(p.lat) <= 90)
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

func (d *decoder) figures() []figure {
	figures := make([]figure, d.count(16))
	for i := range figures {
		figures[i].filled = d.number() == 1
		figures[i].paths = make([][]point, d.count(16))
		for j := range figures[i].paths {
			path := make([]point, d.count(16))
			for k := range path {
				path[k] = d.point()
			}
			figures[i].paths[j] = path
		}
	}
	return figures
}
