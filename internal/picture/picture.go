// Package picture decodes a map server's picture, and encodes rectangles of it as tiles.
package picture

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	_ "image/gif"
	"image/jpeg"
	"image/png"

	_ "golang.org/x/image/webp"

	"foretile/internal/budget"
)

// A Picture is decoded pixels. Its methods are safe from many goroutines, until Release.
type Picture struct{ img image.Image }

// SizeError is a picture of another size than was asked for. Its fields are the size that it has.
type SizeError struct{ Width, Height int }

func (e *SizeError) Error() string {
	return fmt.Sprintf("the picture is %d×%d pixels, which is not the size asked for", e.Width, e.Height)
}

// Size reads the size of a PNG, JPEG, GIF or WebP from its header.
func Size(data []byte) (width, height int, err error) {
	header, _, err := image.DecodeConfig(bytes.NewReader(data))
	return header.Width, header.Height, err
}

// Decode decodes a picture that must have the given size. It takes room for the pixels from ctx's claim.
func Decode(ctx context.Context, data []byte, width, height int) (*Picture, error) {
	w, h, err := Size(data)
	if err != nil {
		return nil, err
	}
	if w != width || h != height {
		return nil, &SizeError{w, h}
	}
	if !budget.Reserve(ctx, 4*int64(w)*int64(h)) {
		return nil, budget.ErrNoRoom
	}
	img, _, err := image.Decode(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	return FromImage(img), nil
}

// FromImage returns a picture of an image, which must not change while the picture is in use.
func FromImage(img image.Image) *Picture { return &Picture{img} }

// Image returns the pixels, which are only to be read, and are valid until Release.
func (p *Picture) Image() image.Image { return p.img }

// PNG encodes a rectangle without loss.
func (p *Picture) PNG(r image.Rectangle) []byte {
	var out bytes.Buffer
	_ = png.Encode(&out, cropped{p.img, r}) // fails only for an empty rectangle
	return exact(out.Bytes())
}

// JPEG encodes a rectangle, laid over white.
func (p *Picture) JPEG(r image.Rectangle, quality int) []byte {
	flat := image.NewRGBA(image.Rectangle{Max: r.Size()})
	draw.Draw(flat, flat.Rect, image.NewUniform(color.White), image.Point{}, draw.Src)
	draw.Draw(flat, flat.Rect, p.img, r.Min, draw.Over)
	var out bytes.Buffer
	_ = jpeg.Encode(&out, flat, &jpeg.Options{Quality: quality})
	return exact(out.Bytes())
}

// Release lets go of the pixels.
func (p *Picture) Release() { p.img = nil }

type cropped struct {
	image.Image
	r image.Rectangle
}

func (c cropped) Bounds() image.Rectangle { return c.r }

func (c cropped) ColorIndexAt(x, y int) uint8 {
	if paletted, ok := c.Image.(image.PalettedImage); ok {
		return paletted.ColorIndexAt(x, y)
	}
	return 0
}

func exact(b []byte) []byte { return append(make([]byte, 0, len(b)), b...) }
