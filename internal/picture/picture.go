// Package picture decodes a map server's picture, and encodes rectangles of it as tiles.
//
// It reads and writes PNG itself, around a deflate library, and writes JPEG itself. For a map, image/png and
// image/jpeg take several times the CPU, and image/png keeps neither a picture's colour type nor its colour space.
package picture

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"image"
	_ "image/gif"
	_ "image/jpeg"
	"sync"

	_ "golang.org/x/image/webp"

	"foretile/internal/budget"
)

// A Picture is decoded pixels. Its methods are safe from many goroutines, until Release.
// The same pixels, in the same kind of picture, always encode to the same bytes.
type Picture struct {
	bounds image.Rectangle
	// A picture starts as one of these two, and makes the other if that is needed.
	raster func() *raster
	image  func() image.Image

	mu     sync.Mutex
	pooled []byte
	solid  map[solidTile][]byte
}

// solidTile identifies the encoding of a rectangle of one colour.
type solidTile struct {
	size  image.Point
	pixel string
}

// SizeError is a picture of another size than was asked for. Its fields are the size that it has.
type SizeError struct{ Width, Height int }

func (e *SizeError) Error() string {
	return fmt.Sprintf("the picture is %d×%d pixels, which is not the size asked for", e.Width, e.Height)
}

// Size reads the size of a PNG, JPEG, GIF or WebP from its header.
func Size(data []byte) (width, height int, err error) {
	if isPNG(data) {
		h, _, err := readHeader(data)
		return h.width, h.height, err
	}
	h, _, err := image.DecodeConfig(bytes.NewReader(data))
	if errors.Is(err, image.ErrFormat) {
		err = errors.New("it is not a PNG, JPEG, GIF or WebP picture")
	}
	return h.Width, h.Height, err
}

// Decode decodes a picture that must have the given size, or else returns a *SizeError. It takes room
// for the pixels from ctx's claim, or returns budget.ErrNoRoom. The picture does not refer to data.
func Decode(ctx context.Context, data []byte, width, height int) (*Picture, error) {
	w, h, err := Size(data)
	if err != nil {
		return nil, err
	}
	if w != width || h != height {
		return nil, &SizeError{w, h}
	}
	if !isPNG(data) {
		return decodeOther(ctx, data, image.Rect(0, 0, w, h))
	}
	r, err := decodePNG(ctx, data)
	if err != nil {
		return nil, err
	}
	return &Picture{
		bounds: r.bounds, solid: map[solidTile][]byte{}, pooled: r.pix,
		raster: func() *raster { return r }, image: sync.OnceValue(r.toImage),
	}, nil
}

func decodeOther(ctx context.Context, data []byte, bounds image.Rectangle) (*Picture, error) {
	bytesPerPixel := int64(8) // the image, and a raster made from it
	if mayBeProgressiveJPEG(data) {
		bytesPerPixel = 20 // its decoder holds every coefficient
	}
	if !budget.Reserve(ctx, bytesPerPixel*int64(bounds.Dx())*int64(bounds.Dy())) {
		return nil, budget.ErrNoRoom
	}
	img, format, err := image.Decode(bytes.NewReader(data))
	if err != nil {
		return nil, fmt.Errorf("the %s picture is damaged: %w", format, err)
	}
	if img.Bounds() != bounds { // a GIF's frame may be smaller than its header says
		return nil, &SizeError{img.Bounds().Dx(), img.Bounds().Dy()}
	}
	return FromImage(img), nil
}

// mayBeProgressiveJPEG looks for the marker of a progressive frame, which coded pixels never contain.
func mayBeProgressiveJPEG(data []byte) bool {
	return bytes.HasPrefix(data, []byte{0xff, 0xd8}) && bytes.Contains(data, []byte{0xff, 0xc2})
}

// FromImage returns a picture of an image, which must not change while the picture is in use.
func FromImage(img image.Image) *Picture {
	return &Picture{
		bounds: img.Bounds(), solid: map[solidTile][]byte{},
		raster: sync.OnceValue(func() *raster { return rasterOf(img) }), image: func() image.Image { return img },
	}
}

// Image returns the pixels, which are only to be read, and are valid until Release.
// For some kinds of PNG they are a copy, for which Decode has taken no room.
func (p *Picture) Image() image.Image { return p.image() }

// PNG encodes the part of a rectangle that is within the picture, without loss. It returns nil if there is none.
// The result has no spare capacity, so that a cache can keep it.
func (p *Picture) PNG(r image.Rectangle) []byte {
	if r = r.Intersect(p.bounds); r.Empty() {
		return nil
	}
	part := p.raster().crop(r)
	if !part.isSolid() {
		return encodePNG(part)
	}
	// Each colour of solid tile is encoded only once, since sea and empty overlays are most of many maps.
	key := solidTile{r.Size(), string(part.pix[:part.pixelSize()])}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.solid[key] == nil {
		p.solid[key] = encodePNG(part)
	}
	return exactCopy(p.solid[key])
}

// JPEG is like PNG, but lays the pixels over white. A JPEG's sides are at most 65,535 pixels: beyond that it returns nil.
func (p *Picture) JPEG(r image.Rectangle, quality int) []byte {
	if r = r.Intersect(p.bounds); r.Empty() {
		return nil
	}
	flat := p.raster().crop(r).overWhite()
	defer putBuffer(flat.pix)
	return encodeJPEG(flat, quality)
}

// Release lets another picture have the memory. Only Release may be called after it.
func (p *Picture) Release() {
	p.mu.Lock()
	defer p.mu.Unlock()
	putBuffer(p.pooled)
	p.raster, p.image, p.pooled, p.solid = nil, nil, nil, nil
}
