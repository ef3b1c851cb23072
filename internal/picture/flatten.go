package picture

import (
	"image"
	"image/color"
	"image/draw"
)

// overWhite returns a copy of the pixels as opaque rgb8, in a buffer from the pool.
func (r *raster) overWhite() *raster {
	var convert func(dst, src []byte)
	switch {
	case r.layout == rgb8 && r.transparency == nil:
		convert = func(dst, src []byte) { copy(dst, src) }
	case r.layout == rgba8:
		convert = rowOverWhite
	case r.color == indexed:
		var colors [256][3]byte
		for i, entry := range r.colors() {
			c := entry.(color.NRGBA)
			rowOverWhite(colors[i][:], []byte{c.R, c.G, c.B, c.A})
		}
		convert = func(dst, src []byte) {
			for x, index := range src {
				*(*[3]byte)(dst[3*x:]) = colors[index]
			}
		}
	default:
		img, flat := r.toImage(), image.NewRGBA(r.bounds)
		draw.Draw(flat, flat.Rect, image.White, image.Point{}, draw.Src)
		draw.Draw(flat, flat.Rect, img, img.Bounds().Min, draw.Over)
		return rasterOf(flat).overWhite()
	}
	size := r.bounds.Size()
	flat := &raster{layout: rgb8, bounds: r.bounds, pix: getBuffer(3 * size.X * size.Y), stride: 3 * size.X}
	for y := range size.Y {
		convert(flat.row(y), r.row(y))
	}
	return flat
}

// rowOverWhite turns rgba8 into rgb8.
func rowOverWhite(dst, src []byte) {
	for ; len(src) >= 4 && len(dst) >= 3; dst, src = dst[3:], src[4:] {
		red, green, blue := src[0], src[1], src[2]
		switch alpha := uint32(src[3]); alpha {
		case 0xff:
		case 0:
			red, green, blue = 0xff, 0xff, 0xff
		default:
			mix := func(sample byte) byte { return 0xff - byte((uint32(0xff-sample)*alpha+0x7f)/0xff) }
			red, green, blue = mix(red), mix(green), mix(blue)
		}
		dst[0], dst[1], dst[2] = red, green, blue
	}
}
