package assemble

import (
	"image"
	"image/color"
	"image/draw"
)

// paste copies a tile into a row of tiles, starting at a column of pixels. It reports false for one of 16-bit grey,
// which is how elevation is stored. The standard library would premultiply on the way, and so change faint colours.
func paste(strip *image.NRGBA, left int, from image.Image) bool {
	bounds := from.Bounds()
	rowAt := func(y int) []byte { return strip.Pix[strip.PixOffset(left, y-bounds.Min.Y):][:4*bounds.Dx()] }
	switch from := from.(type) {
	case *image.Gray16:
		return false
	case *image.NRGBA:
		for y := bounds.Min.Y; y < bounds.Max.Y; y++ {
			copy(rowAt(y), from.Pix[from.PixOffset(bounds.Min.X, y):])
		}
		return true
	case *image.Paletted:
		var colours [256][4]byte
		for i, c := range from.Palette {
			plain := color.NRGBAModel.Convert(c).(color.NRGBA)
			colours[i] = [4]byte{plain.R, plain.G, plain.B, plain.A}
		}
		for y := bounds.Min.Y; y < bounds.Max.Y; y++ {
			row := rowAt(y)
			for x, index := range from.Pix[from.PixOffset(bounds.Min.X, y):][:bounds.Dx()] {
				*(*[4]byte)(row[4*x:]) = colours[index]
			}
		}
		return true
	}
	var onto draw.Image = strip
	if solid, ok := from.(interface{ Opaque() bool }); ok && solid.Opaque() {
		// Opaque pixels are the same in both layouts, and image/draw is far quicker with this one.
		onto = &image.RGBA{Pix: strip.Pix, Stride: strip.Stride, Rect: strip.Rect}
	}
	draw.Draw(onto, image.Rect(left, 0, left+bounds.Dx(), bounds.Dy()), from, bounds.Min, draw.Src)
	return true
}

// layOver draws one row of pixels over another. Both are in the layout of image.NRGBA.
func layOver(below, above []byte) {
	for i := 0; i+4 <= len(above); i += 4 {
		top, bottom := (*[4]byte)(above[i:]), (*[4]byte)(below[i:])
		switch {
		case top[3] == 255, bottom[3] == 0:
			*bottom = *top
		case top[3] != 0:
			topShare, bottomShare := uint32(top[3])*255, uint32(bottom[3])*uint32(255-top[3])
			alpha := topShare + bottomShare
			for c := range 3 {
				bottom[c] = uint8((uint32(top[c])*topShare + uint32(bottom[c])*bottomShare + alpha/2) / alpha)
			}
			bottom[3] = uint8((alpha + 127) / 255)
		}
	}
}

func fill(pixels []byte, c color.NRGBA) {
	for done := copy(pixels, []byte{c.R, c.G, c.B, c.A}); done < len(pixels); done *= 2 {
		copy(pixels[done:], pixels[:done])
	}
}
