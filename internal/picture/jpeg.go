package picture

import (
	"bytes"
	"image"
	"image/color"
	"image/draw"
	"image/jpeg"
	"sync"
)

// mayBeProgressiveJPEG looks for the marker of a progressive frame, which coded pixels never contain.
func mayBeProgressiveJPEG(data []byte) bool {
	return bytes.HasPrefix(data, []byte{0xff, 0xd8}) && bytes.Contains(data, []byte{0xff, 0xc2})
}

// jpegReady returns a part of an image if image/jpeg can take that as it is, and otherwise nil.
func jpegReady(img image.Image, r image.Rectangle) image.Image {
	switch img := img.(type) {
	case *image.Gray:
		return img.SubImage(r)
	case *image.YCbCr:
		return img.SubImage(r)
	}
	return nil
}

var jpegOutputs = sync.Pool{New: func() any { return new(jpegOutput) }}

// jpegOutput has a Flush, or image/jpeg would put another buffer in front of it.
type jpegOutput struct{ bytes.Buffer }

func (*jpegOutput) Flush() error { return nil }

func encodeJPEG(img image.Image, quality int) []byte {
	out := jpegOutputs.Get().(*jpegOutput)
	defer jpegOutputs.Put(out)
	out.Reset()
	if jpeg.Encode(out, img, &jpeg.Options{Quality: quality}) != nil {
		return nil
	}
	return exactCopy(out.Bytes())
}

// overWhite returns opaque pixels, in a buffer from the pool.
func (r *raster) overWhite() *image.RGBA {
	size := r.bounds.Size()
	flat := &image.RGBA{Pix: getBuffer(4 * size.X * size.Y), Stride: 4 * size.X, Rect: image.Rectangle{Max: size}}
	var convert func(dst, src []byte)
	switch {
	case r.layout == rgba8:
		convert = rowOverWhite
	case r.layout == rgb8 && r.transparency == nil:
		convert = addAlpha
	case r.color == indexed:
		var colors [256]uint32
		for i, entry := range r.colors() {
			c := entry.(color.NRGBA)
			colors[i] = pixelOverWhite(le.Uint32([]byte{c.R, c.G, c.B, c.A}))
		}
		convert = func(dst, src []byte) {
			for x, index := range src {
				le.PutUint32(dst[4*x:], colors[index])
			}
		}
	default:
		img := r.toImage()
		draw.Draw(flat, flat.Rect, image.White, image.Point{}, draw.Src)
		draw.Draw(flat, flat.Rect, img, img.Bounds().Min, draw.Over)
		return flat
	}
	for y := range size.Y {
		convert(flat.Pix[y*flat.Stride:], r.row(y))
	}
	return flat
}

func rowOverWhite(dst, src []byte) {
	for ; len(src) >= 4 && len(dst) >= 4; dst, src = dst[4:], src[4:] {
		pixel := le.Uint32(src)
		if pixel>>24 != 0xff {
			pixel = pixelOverWhite(pixel)
		}
		le.PutUint32(dst, pixel)
	}
}

// pixelOverWhite takes and returns rgba8, with red in the lowest byte.
func pixelOverWhite(pixel uint32) uint32 {
	alpha := pixel >> 24
	mix := func(sample uint32) uint32 { return 0xff - ((0xff-sample&0xff)*alpha+0x7f)/0xff }
	return mix(pixel) | mix(pixel>>8)<<8 | mix(pixel>>16)<<16 | 0xff<<24
}
