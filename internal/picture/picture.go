// Package picture decodes a map server's picture, and encodes rectangles of it as tiles.
//
// It reads and writes PNG itself, around a deflate library. image/png takes several times the CPU,
// and keeps neither a picture's colour type nor its colour space.
package picture

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"image"
	_ "image/gif"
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
	// source is the image that it started as, or nil for a PNG.
	source image.Image

	mu     sync.Mutex
	pooled []byte
	plain  map[plainTile][]byte
}

// plainTile identifies the encoding of a rectangle of one colour.
type plainTile struct {
	size    image.Point
	pixel   string
	jpeg    bool
	quality int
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
	return &Picture{bounds: r.bounds, raster: func() *raster { return r }, image: sync.OnceValue(r.toImage), pooled: r.pix}, nil
}

func decodeOther(ctx context.Context, data []byte, bounds image.Rectangle) (*Picture, error) {
	bytesPerPixel := int64(8) // the image, and a raster made from it
	if mayBeProgressiveJPEG(data) {
		bytesPerPixel = 16 // its decoder holds every coefficient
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

// FromImage returns a picture of an image, which must not change while the picture is in use.
func FromImage(img image.Image) *Picture {
	return &Picture{
		bounds: img.Bounds(), source: img,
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
	return p.encode(p.raster().crop(r), plainTile{}, encodePNG)
}

// JPEG is like PNG, but lays the pixels over white. A JPEG's sides are at most 65,535 pixels: beyond that it returns nil.
func (p *Picture) JPEG(r image.Rectangle, quality int) []byte {
	if r = r.Intersect(p.bounds); r.Empty() {
		return nil
	}
	if direct := jpegReady(p.source, r); direct != nil {
		return encodeJPEG(direct, quality)
	}
	return p.encode(p.raster().crop(r), plainTile{jpeg: true, quality: quality}, func(part *raster) []byte {
		flat := part.overWhite()
		defer putBuffer(flat.Pix)
		return encodeJPEG(flat, quality)
	})
}

// encode does the work only once for each colour of plain tile, since sea and empty overlays are most of many maps.
func (p *Picture) encode(part *raster, key plainTile, encoder func(*raster) []byte) []byte {
	if !part.isPlain() {
		return encoder(part)
	}
	key.size, key.pixel = part.bounds.Size(), string(part.pix[:part.pixelSize()])
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.plain[key] == nil {
		if p.plain == nil {
			p.plain = map[plainTile][]byte{}
		}
		p.plain[key] = encoder(part)
	}
	return exactCopy(p.plain[key])
}

// Release lets another picture have the memory. Only Release may be called after it.
func (p *Picture) Release() {
	p.mu.Lock()
	defer p.mu.Unlock()
	putBuffer(p.pooled)
	p.raster, p.image, p.source, p.pooled, p.plain = nil, nil, nil, nil, nil
}
