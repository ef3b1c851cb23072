package picture

import (
	"bytes"
	"image"
)

// colorType has the values of the field in a PNG's header.
type colorType byte

const (
	gray      colorType = 0
	rgb       colorType = 2
	indexed   colorType = 3
	grayAlpha colorType = 4
	rgba      colorType = 6
)

// layout is how a PNG holds a pixel.
type layout struct {
	color colorType
	depth int // bits in a sample
}

var (
	rgb8  = layout{rgb, 8}
	rgba8 = layout{rgba, 8}
)

func (l layout) valid() bool {
	switch l.depth {
	case 1, 2, 4:
		return l.color == gray || l.color == indexed
	case 8, 16:
		return l.color == gray || l.color == rgb || l.color == grayAlpha || l.color == rgba || l == layout{indexed, 8}
	}
	return false
}

func (l layout) samples() int {
	return [...]int{gray: 1, rgb: 3, indexed: 1, grayAlpha: 2, rgba: 4}[l.color]
}

// pixelSize is the bytes that a pixel takes in a raster. It is also how far back PNG's filters look.
func (l layout) pixelSize() int { return max(1, l.samples()*l.depth/8) }

// rowSize is the bytes that a row takes in a file, without the number of its filter.
func (l layout) rowSize(width int) int { return (width*l.samples()*l.depth + 7) / 8 }

// raster is pixels as a PNG has them, except that a sample of under 8 bits takes a whole byte.
type raster struct {
	layout
	bounds image.Rectangle
	pix    []byte // starts at bounds.Min
	stride int

	palette, transparency []byte // the contents of PLTE and tRNS
	colorSpace            []byte // whole chunks
}

// row counts from the raster's own top.
func (r *raster) row(y int) []byte { return r.pix[y*r.stride:][:r.bounds.Dx()*r.pixelSize()] }

// crop shares the pixels.
func (r *raster) crop(to image.Rectangle) *raster {
	part, offset := *r, to.Min.Sub(r.bounds.Min)
	part.bounds, part.pix = to, r.pix[offset.Y*r.stride+offset.X*r.pixelSize():]
	return &part
}

// isSolid reports whether all the pixels are the same.
func (r *raster) isSolid() bool {
	first, size := r.row(0), r.pixelSize()
	if !bytes.Equal(first[size:], first[:len(first)-size]) {
		return false
	}
	for y := 1; y < r.bounds.Dy(); y++ {
		if !bytes.Equal(r.row(y), first) {
			return false
		}
	}
	return true
}
