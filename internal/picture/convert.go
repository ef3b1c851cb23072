package picture

import (
	"bytes"
	"image"
	"image/color"
	"image/draw"
	"image/png"
)

// toImage shares the pixels where the image package has a type for them.
func (r *raster) toImage() image.Image {
	switch {
	case r.layout == rgba8:
		return &image.NRGBA{Pix: r.pix, Stride: r.stride, Rect: r.bounds}
	case r.color == indexed:
		return &image.Paletted{Pix: r.pix, Stride: r.stride, Rect: r.bounds, Palette: r.colors()}
	case r.layout == layout{gray, 8} && r.transparency == nil:
		return &image.Gray{Pix: r.pix, Stride: r.stride, Rect: r.bounds}
	case r.layout == rgb8 && r.transparency == nil:
		img := image.NewRGBA(r.bounds)
		for y := range r.bounds.Dy() {
			addAlpha(img.Pix[y*img.Stride:], r.row(y))
		}
		return img
	}
	// The other kinds are too rare to deserve code of their own.
	img, err := png.Decode(bytes.NewReader(encodePNG(r)))
	if err != nil {
		panic("picture: wrote a PNG that cannot be read: " + err.Error())
	}
	return img
}

func (r *raster) colors() color.Palette {
	colors := make(color.Palette, len(r.palette)/3)
	for i := range colors {
		c := color.NRGBA{r.palette[3*i], r.palette[3*i+1], r.palette[3*i+2], 0xff}
		if i < len(r.transparency) {
			c.A = r.transparency[i]
		}
		colors[i] = c
	}
	return colors
}

// rasterOf shares the pixels where PNG has a layout for them.
func rasterOf(img image.Image) *raster {
	bounds := img.Bounds()
	switch img := img.(type) {
	case *image.NRGBA:
		return &raster{layout: rgba8, bounds: bounds, pix: img.Pix, stride: img.Stride}
	case *image.NRGBA64:
		return &raster{layout: layout{rgba, 16}, bounds: bounds, pix: img.Pix, stride: img.Stride}
	case *image.Gray:
		return &raster{layout: layout{gray, 8}, bounds: bounds, pix: img.Pix, stride: img.Stride}
	case *image.Gray16:
		return &raster{layout: layout{gray, 16}, bounds: bounds, pix: img.Pix, stride: img.Stride}
	case *image.Paletted:
		return rasterOfPaletted(img)
	case *image.RGBA:
		return rasterOfPremultiplied(img)
	case *image.YCbCr, *image.CMYK:
		opaque := image.NewRGBA(bounds) // draw has fast paths only to this type
		draw.Draw(opaque, bounds, img, bounds.Min, draw.Src)
		return rasterOf(opaque)
	}
	var converted draw.Image
	if img.ColorModel() == color.RGBA64Model || img.ColorModel() == color.NRGBA64Model {
		converted = image.NewNRGBA64(bounds)
	} else {
		converted = image.NewNRGBA(bounds)
	}
	for y := bounds.Min.Y; y < bounds.Max.Y; y++ {
		for x := bounds.Min.X; x < bounds.Max.X; x++ {
			converted.Set(x, y, img.At(x, y))
		}
	}
	return rasterOf(converted)
}

func rasterOfPaletted(img *image.Paletted) *raster {
	r := &raster{layout: layout{indexed, 8}, bounds: img.Rect, pix: img.Pix, stride: img.Stride}
	var alphas []byte
	for _, entry := range img.Palette[:min(len(img.Palette), 256)] {
		c := color.NRGBAModel.Convert(entry).(color.NRGBA)
		r.palette, alphas = append(r.palette, c.R, c.G, c.B), append(alphas, c.A)
		if c.A != 0xff {
			r.transparency = alphas
		}
	}
	return r
}

func rasterOfPremultiplied(img *image.RGBA) *raster {
	r := &raster{layout: rgba8, bounds: img.Rect, pix: img.Pix, stride: img.Stride}
	if r.isOpaque() {
		return r
	}
	straight := rasterOf(image.NewNRGBA(img.Rect))
	for y := range img.Rect.Dy() {
		row := straight.row(y)
		copy(row, r.row(y))
		for ; len(row) >= 4; row = row[4:] {
			if alpha := uint32(row[3]); alpha != 0 && alpha != 0xff {
				for i, sample := range row[:3] {
					row[i] = byte(min(uint32(sample)*0xffff/alpha>>8, 0xff)) // rounded as color.NRGBAModel does
				}
			}
		}
	}
	return straight
}

// isOpaque is for rgba8.
func (r *raster) isOpaque() bool {
	const alphas = 0xff000000_ff000000
	for y := range r.bounds.Dy() {
		row, all := r.row(y), uint64(alphas)
		for ; len(row) >= 16; row = row[16:] {
			all &= le.Uint64(row) & le.Uint64(row[8:])
		}
		for ; len(row) >= 4; row = row[4:] {
			all &= uint64(le.Uint32(row)) | 0xff<<56
		}
		if all != alphas {
			return false
		}
	}
	return true
}

// addAlpha turns a row of rgb8 into opaque rgba8.
func addAlpha(dst, src []byte) {
	for ; len(src) >= 4 && len(dst) >= 4; dst, src = dst[4:], src[3:] {
		le.PutUint32(dst, le.Uint32(src)|0xff<<24)
	}
	dst[0], dst[1], dst[2], dst[3] = src[0], src[1], src[2], 0xff
}
