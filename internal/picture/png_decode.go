package picture

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"image"
	"io"
	"slices"
	"sync"

	"github.com/klauspost/compress/flate"

	"foretile/internal/budget"
)

// maxPixels keeps sizes within an int, whatever the caller expects.
const maxPixels = 1 << 27

// pass is the pixels that one pass over a picture holds: every dx-th from x, in every dy-th row from y.
type pass struct{ x, y, dx, dy int }

var (
	onePass = []pass{{0, 0, 1, 1}}
	adam7   = []pass{{0, 0, 8, 8}, {4, 0, 8, 8}, {0, 4, 4, 8}, {2, 0, 4, 4}, {0, 2, 2, 4}, {1, 0, 2, 2}, {0, 1, 1, 2}}
)

func decodePNG(ctx context.Context, file []byte) (*raster, error) {
	h, rest, err := readHeader(file)
	if err != nil {
		return nil, err
	}
	if int64(h.width)*int64(h.height) > maxPixels {
		return nil, fmt.Errorf("the picture has more than the limit of %d pixels", maxPixels)
	}
	r := &raster{layout: h.layout, bounds: image.Rect(0, 0, h.width, h.height), stride: h.width * h.pixelSize()}
	if !budget.Reserve(ctx, int64(r.stride)*int64(h.height)+int64(len(rest))) {
		return nil, budget.ErrNoRoom
	}
	scratch := getBuffer(len(rest))
	defer putBuffer(scratch)
	compressed, err := r.readChunks(rest, scratch[:0])
	if err != nil {
		return nil, damaged(err)
	}
	r.pix = getBuffer(r.stride * h.height)
	if err := r.inflate(compressed, h.interlaced); err != nil {
		putBuffer(r.pix)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			err = errCut
		}
		return nil, damaged(err)
	}
	return r, nil
}

// inflater reads the deflate stream within a zlib stream, and keeps its checksum.
type inflater struct {
	source bytes.Reader
	flate  io.ReadCloser
	sum    adler
}

var inflaters = sync.Pool{New: func() any { return &inflater{flate: flate.NewReader(new(bytes.Reader))} }}

// hasZlibHeader checks the first two bytes (RFC 1950, section 2.2). PNG allows no preset dictionary.
func hasZlibHeader(stream []byte) bool {
	const deflate, largestWindow, hasDictionary = 8, 7, 0x20
	if len(stream) < 2 {
		return false
	}
	method, window, passesCheck := stream[0]&0x0f, stream[0]>>4, be.Uint16(stream)%31 == 0
	return method == deflate && window <= largestWindow && stream[1]&hasDictionary == 0 && passesCheck
}

func (z *inflater) start(stream []byte) error {
	if !hasZlibHeader(stream) {
		return errors.New("its pixels are missing, or not in zlib's format")
	}
	z.source.Reset(stream[2:])
	z.sum = newAdler()
	return z.flate.(flate.Resetter).Reset(&z.source, nil)
}

func (z *inflater) read(p []byte) error {
	_, err := io.ReadFull(z.flate, p)
	z.sum.add(p)
	return err
}

func (z *inflater) finish() error {
	var b [4]byte
	if n, err := io.ReadFull(z.flate, b[:1]); n > 0 {
		return errors.New("it has more pixels than its header says")
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	if _, err := io.ReadFull(&z.source, b[:]); err != nil {
		return err
	}
	if be.Uint32(b[:]) != z.sum.value() {
		return errors.New("its pixels have the wrong checksum")
	}
	return nil
}

// inflate writes every byte of r.pix, or fails.
func (r *raster) inflate(stream []byte, interlaced bool) error {
	z := inflaters.Get().(*inflater)
	defer inflaters.Put(z)
	defer z.source.Reset(nil)
	if err := z.start(stream); err != nil {
		return err
	}
	passes := onePass
	if interlaced {
		passes = adam7
	}
	for _, p := range passes {
		if err := r.readPass(z, p); err != nil {
			return err
		}
	}
	colors := len(r.palette) / 3
	hasShortPalette := r.color == indexed && colors < 1<<r.depth
	if hasShortPalette && int(slices.Max(r.pix)) >= colors {
		return errors.New("a pixel is not in its palette")
	}
	return z.finish()
}

func (r *raster) readPass(z *inflater, p pass) error {
	width := (r.bounds.Dx() - p.x + p.dx - 1) / p.dx
	if width == 0 {
		return nil
	}
	// Most pictures have rows as the raster does, so those are read straight into it.
	inPlace := p.dx == 1 && r.depth >= 8
	filterByte, row, above := make([]byte, 1), make([]byte, r.rowSize(width)), make([]byte, r.rowSize(width))
	for y := p.y; y < r.bounds.Dy(); y += p.dy {
		if inPlace {
			row = r.row(y)
		}
		if err := cmp.Or(z.read(filterByte), z.read(row)); err != nil {
			return err
		}
		if !unfilter(filter(filterByte[0]), row, above, r.pixelSize()) {
			return fmt.Errorf("row %d has the unknown filter %d", y, filterByte[0])
		}
		if !inPlace {
			r.place(r.row(y), row, p)
		}
		row, above = above, row
	}
	return nil
}

// place puts a row of a pass into a row of the raster.
func (r *raster) place(dst, src []byte, p pass) {
	switch size := r.pixelSize(); {
	case r.depth < 8:
		for x, bit := p.x, 0; x < len(dst); x, bit = x+p.dx, bit+r.depth {
			dst[x] = src[bit/8] << (bit % 8) >> (8 - r.depth)
		}
	default:
		for x := p.x; len(src) > 0; x, src = x+p.dx, src[size:] {
			copy(dst[x*size:], src[:size])
		}
	}
}
