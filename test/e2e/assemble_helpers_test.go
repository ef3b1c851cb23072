package e2e

import (
	"fmt"
	"image"
	"image/color"
	_ "image/jpeg"
	"image/png"
	"math"
	"net/http"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

// assembleBox returns a box of web mercator, given in the pixels of a level.
func assembleBox(z int, left, top, width, height float64) tile.Box {
	pixel := tile.WebMercator.Levels[z].SpanX / 256
	west, north := left*pixel-tile.HalfWorld, tile.HalfWorld-top*pixel
	return tile.Box{West: west, South: north - height*pixel, East: west + width*pixel, North: north}
}

// assembleQuery is a GetMap of version 1.3.0 for a PNG in web mercator.
func assembleQuery(layers string, box tile.Box, width, height int) string {
	return fmt.Sprintf("SERVICE=WMS&VERSION=1.3.0&REQUEST=GetMap&LAYERS=%s&STYLES=&CRS=EPSG:3857&FORMAT=image/png&WIDTH=%d&HEIGHT=%d&BBOX=%f,%f,%f,%f",
		layers, width, height, box.West, box.South, box.East, box.North)
}

func assemblePixel(picture image.Image, x, y int) color.NRGBA {
	return color.NRGBAModel.Convert(picture.At(x, y)).(color.NRGBA)
}

// assembleColour is that of a pixel of a level at assembleOrigin. No two of a tile, or of nearby tiles, are the same.
func assembleColour(z, x, y int) color.NRGBA {
	return color.NRGBA{R: uint8(x), G: uint8(y), B: uint8(x/256%8*32 + y/256%8*4 + z%4), A: 255}
}

// assembleOrigin serves /{z}/{x}/{y}.png in the colours of assembleColour. before may answer for a tile instead.
func assembleOrigin(t *testing.T, before func(w http.ResponseWriter, at tile.Coord) (answered bool)) *rig.Origin {
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		var at tile.Coord
		if _, err := fmt.Sscanf(r.URL.Path, "/%d/%d/%d.png", &at.Z, &at.X, &at.Y); err != nil {
			http.NotFound(w, r)
			return
		}
		if before != nil && before(w, at) {
			return
		}
		picture := image.NewNRGBA(image.Rect(0, 0, 256, 256))
		for i := range 256 * 256 {
			picture.SetNRGBA(i%256, i/256, assembleColour(int(at.Z), int(at.X)*256+i%256, int(at.Y)*256+i/256))
		}
		w.Header().Set("Content-Type", "image/png")
		_ = (&png.Encoder{CompressionLevel: png.BestSpeed}).Encode(w, picture)
	})
	return origin
}

// assembleExpectCrop checks that a picture is a part of a level of assembleOrigin.
func assembleExpectCrop(t *testing.T, picture image.Image, z int, part image.Rectangle) {
	t.Helper()
	if picture.Bounds().Size() != part.Size() {
		t.Fatalf("the map is %v, want %v", picture.Bounds().Size(), part.Size())
	}
	for i := range part.Dx() * part.Dy() {
		x, y := i%part.Dx(), i/part.Dx()
		if got, want := assemblePixel(picture, x, y), assembleColour(z, part.Min.X+x, part.Min.Y+y); got != want {
			t.Fatalf("the pixel %d,%d is %v, want %v", x, y, got, want)
		}
	}
}

// assembleShift measures, in pixels, how far the opaque shapes of one picture lie from those of another. It fits
// the difference of their blurred alphas to the slope, by least squares. It also returns their mean difference, from 0 to 1.
func assembleShift(a, b image.Image) (shift, difference float64) {
	const blur = 3
	size := a.Bounds().Size()
	blurred := func(picture image.Image) func(x, y int) float64 {
		sums := make([]float64, (size.X+1)*(size.Y+1))
		sum := func(x, y int) *float64 { return &sums[y*(size.X+1)+x] }
		for i := range size.X * size.Y {
			x, y := i%size.X, i/size.X
			*sum(x+1, y+1) = float64(assemblePixel(picture, x, y).A)/255 + *sum(x, y+1) + *sum(x+1, y) - *sum(x, y)
		}
		return func(x, y int) float64 {
			return (*sum(x+blur+1, y+blur+1) - *sum(x-blur, y+blur+1) - *sum(x+blur+1, y-blur) + *sum(x-blur, y-blur)) / (2*blur + 1) / (2*blur + 1)
		}
	}
	first, second := blurred(a), blurred(b)
	var xx, xy, yy, xd, yd float64
	for y := blur + 1; y < size.Y-blur-1; y++ {
		for x := blur + 1; x < size.X-blur-1; x++ {
			dx, dy, d := (first(x+1, y)-first(x-1, y))/2, (first(x, y+1)-first(x, y-1))/2, second(x, y)-first(x, y)
			xx, xy, yy, xd, yd = xx+dx*dx, xy+dx*dy, yy+dy*dy, xd+dx*d, yd+dy*d
			difference += math.Abs(d) / float64(size.X*size.Y)
		}
	}
	return math.Hypot(yy*xd-xy*yd, xx*yd-xy*xd) / (xx*yy - xy*xy), difference
}

func assembleExpectRegistered(t *testing.T, what string, origins, ours image.Image) {
	t.Helper()
	shift, difference := assembleShift(origins, ours)
	t.Logf("%s: shifted by %.3f px, with a mean difference of %.4f", what, shift, difference)
	// MapServer draws about half a pixel out at any scale, so its pictures at two scales differ by a part of that.
	isRegistered := shift < 0.3 && difference < 0.02 // which is false for the NaN of a blank picture too
	if !isRegistered {
		t.Errorf("%s lies %.2f px from the origin's own picture, and differs by %.3f", what, shift, difference)
	}
}
