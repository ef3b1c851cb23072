package picture

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"image/color"
	"image/color/palette"
	"image/draw"
	"image/jpeg"
	"math"
	"math/rand/v2"
	"reflect"
	"sync"
	"testing"
)

// drawing has a flat background, crossed by lines with soft edges.
func drawing(width, height int) *image.NRGBA {
	img := image.NewNRGBA(image.Rect(0, 0, width, height))
	for y := range height {
		for x := range width {
			distance := math.Abs(math.Remainder(float64(x)+20*math.Sin(float64(y)/23+float64(x)/70), 61))
			ink := max(0, 1-distance/2)
			img.SetNRGBA(x, y, color.NRGBA{byte(240 - 150*ink), byte(235 - 145*ink), byte(215 - 85*ink), 0xff})
		}
	}
	return img
}

// imagery has slopes of colour, and noise.
func imagery(width, height int) *image.NRGBA {
	random := rand.New(rand.NewPCG(3, 4))
	img := image.NewNRGBA(image.Rect(0, 0, width, height))
	for y := range height {
		for x := range width {
			sample := func(scale float64) byte {
				return byte(120 + 100*math.Sin(float64(x)/scale)*math.Cos(float64(y)/29) + 4*random.Float64())
			}
			img.SetNRGBA(x, y, color.NRGBA{sample(17), sample(23), sample(31), 0xff})
		}
	}
	return img
}

func TestEveryKindOfPNGIsCutWithoutLoss(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	colorSpace := []namedChunk{{"gAMA", []byte{0, 0, 0xb1, 0x8f}}, {"cHRM", make([]byte, 32)}, {"iCCP", []byte("name\x00\x00profile")}, {"sRGB", []byte{0}}}
	for _, l := range everyLayout {
		t.Run(fmt.Sprint(l), func(t *testing.T) {
			for round := range 30 {
				s := randomSample(random, header{l, 1 + random.IntN(40), 1 + random.IntN(20), round%2 == 0})
				kept := append(colorSpace[:round%5:round%5], s.chunks...)
				s.chunks = append([]namedChunk{{"tEXt", []byte("Comment\x00not for tiles")}}, kept...)
				file := s.file()
				p, want := mustDecode(t, file), standardDecode(t, file)
				clear(file)
				samePixels(t, p.Image(), want, want.Bounds())

				r := image.Rect(random.IntN(s.width), random.IntN(s.height), 0, 0)
				r = image.Rectangle{r.Max, r.Max.Add(image.Pt(1+random.IntN(s.width-r.Max.X), 1+random.IntN(s.height-r.Max.Y)))}
				tile := p.PNG(r)
				samePixels(t, standardDecode(t, tile), want, r)
				if h, _, _ := readHeader(tile); h.layout != l || cap(tile) != len(tile) {
					t.Fatalf("the tile is %v, with %d bytes to spare", h.layout, cap(tile)-len(tile))
				}
				if got := chunksOf(t, tile); len(got)+len(kept) > 0 && !reflect.DeepEqual(got, kept) {
					t.Fatalf("the tile has the chunks %q, want %q", got, kept)
				}
				looksTheSame(t, overWhite(p.raster().crop(r).overWhite().toImage(), r), overWhite(want, r), 1)
			}
		})
	}
}

func overWhite(img image.Image, r image.Rectangle) *image.RGBA {
	flat := image.NewRGBA(image.Rectangle{Max: r.Size()})
	draw.Draw(flat, flat.Rect, image.White, image.Point{}, draw.Src)
	draw.Draw(flat, flat.Rect, img, r.Min, draw.Over)
	return flat
}

func looksTheSame(t *testing.T, got, want *image.RGBA, tolerance int) {
	t.Helper()
	if got.Rect != want.Rect {
		t.Fatalf("the bounds are %v, want %v", got.Rect, want.Rect)
	}
	for i := range want.Pix {
		if difference := int(got.Pix[i]) - int(want.Pix[i]); max(difference, -difference) > tolerance {
			t.Fatalf("sample %d is %d, want %d", i, got.Pix[i], want.Pix[i])
		}
	}
}

func TestEveryKindOfImageIsEncoded(t *testing.T) {
	bounds, r := image.Rect(-3, 5, 45, 40), image.Rect(1, 8, 34, 39)
	source := imagery(64, 64)
	for i := 3; i < len(source.Pix); i += 4 {
		source.Pix[i] = byte(min(i/source.Stride*12, 0xff))
	}
	images := []image.Image{mustDecode(t, otherFormats(t)["jpeg"]).Image()}
	for _, img := range []draw.Image{
		image.NewRGBA(bounds), image.NewNRGBA(bounds), image.NewRGBA64(bounds), image.NewNRGBA64(bounds), image.NewGray(bounds), image.NewGray16(bounds),
		image.NewCMYK(bounds), image.NewAlpha(bounds), image.NewPaletted(bounds, append(color.Palette{color.NRGBA{9, 9, 9, 0}}, palette.WebSafe...)),
	} {
		draw.Draw(img, bounds, source, image.Point{}, draw.Src)
		images = append(images, img)
	}
	for _, img := range images {
		t.Run(fmt.Sprintf("%T", img), func(t *testing.T) {
			p, within := FromImage(img), r.Intersect(img.Bounds())
			got := standardDecode(t, p.PNG(r))
			switch img.(type) {
			case *image.RGBA, *image.YCbCr, *image.CMYK: // their colours have more precision than 8-bit straight samples
				for y := range within.Dy() {
					for x := range within.Dx() {
						if want := color.NRGBAModel.Convert(img.At(within.Min.X+x, within.Min.Y+y)); got.At(x, y) != want {
							t.Fatalf("pixel %d,%d is %v, want %v", x, y, got.At(x, y), want)
						}
					}
				}
			default:
				samePixels(t, got, img, within)
			}

			tile := p.JPEG(r, 100)
			got, err := jpeg.Decode(bytes.NewReader(tile))
			if err != nil || cap(tile) != len(tile) {
				t.Fatalf("%v, with %d bytes to spare", err, cap(tile)-len(tile))
			}
			brightness := func(img image.Image, r image.Rectangle) *image.RGBA {
				gray := image.NewGray(image.Rectangle{Max: r.Size()})
				draw.Draw(gray, gray.Rect, overWhite(img, r), image.Point{}, draw.Src)
				return overWhite(gray, gray.Rect)
			}
			looksTheSame(t, brightness(got, got.Bounds()), brightness(img, within), 12) // JPEG halves the resolution of colour
			if outside := image.Rect(100, 100, 110, 110); p.PNG(outside) != nil || p.JPEG(outside, 90) != nil {
				t.Error("encoded a rectangle outside the picture")
			}
		})
	}
}

// Exports rely on this to store equal tiles once. The compressors are reused, and must remember nothing.
func TestEqualPixelsGiveEqualBytes(t *testing.T) {
	const side = 200
	whole := image.NewNRGBA(image.Rect(0, 0, 4*side, 2*side))
	at := func(column, row int) image.Rectangle {
		return image.Rect(0, 0, side, side).Add(image.Pt(column*side, row*side))
	}
	var want [4][2][]byte
	for column, img := range []image.Image{drawing(side, side), imagery(side, side), image.NewUniform(color.NRGBA{1, 2, 3, 255}), image.Transparent} {
		draw.Draw(whole, at(column, 0), img, image.Point{}, draw.Src)
		draw.Draw(whole, at(3-column, 1), img, image.Point{}, draw.Src)
		alone := FromImage(whole.SubImage(at(column, 0)))
		want[column] = [2][]byte{alone.PNG(whole.Rect), alone.JPEG(whole.Rect, 80)}
	}
	p := mustDecode(t, standardEncode(t, whole))
	var group sync.WaitGroup
	for i := range 24 {
		group.Go(func() {
			column := i % 4
			for _, r := range []image.Rectangle{at(column, 0), at(3-column, 1)} {
				got := [2][]byte{p.PNG(r), p.JPEG(r, 80)}
				if !reflect.DeepEqual(got, want[column]) {
					t.Errorf("%v has other bytes than the same pixels alone", r)
				}
				clear(got[0]) // the caller's own
			}
		})
	}
	group.Wait()
	if bytes.Equal(p.JPEG(at(2, 0), 30), want[2][1]) {
		t.Error("a plain tile ignores the quality")
	}
}

func TestTilesAreAboutAsSmallAsTheStandardLibrarys(t *testing.T) {
	for name, img := range map[string]*image.NRGBA{"drawing": drawing(256, 256), "imagery": imagery(256, 256)} {
		file := standardEncode(t, img)
		p := mustDecode(t, file)
		if isImagery := p.raster().looksLikeImagery(); isImagery != (name == "imagery") {
			t.Errorf("%s looks like imagery: %v", name, isImagery)
		}
		if size := len(p.PNG(img.Rect)); size > len(file)*115/100 {
			t.Errorf("%s takes %d bytes, and %d with image/png", name, size, len(file))
		}
	}
}

func BenchmarkBlock(b *testing.B) {
	const tileSize, gutter, side = 256, 64, 4*256 + 2*64
	for name, img := range map[string]image.Image{"drawing": drawing(side, side), "imagery": imagery(side, side), "empty": image.NewNRGBA(image.Rect(0, 0, side, side))} {
		file := FromImage(img).PNG(img.Bounds())
		for format, encode := range map[string]func(*Picture, image.Rectangle) []byte{
			"png": (*Picture).PNG, "jpeg": func(p *Picture, r image.Rectangle) []byte { return p.JPEG(r, 85) },
		} {
			b.Run(name+"/"+format, func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					p, err := Decode(context.Background(), file, side, side)
					if err != nil {
						b.Fatal(err)
					}
					for i := range 16 {
						encode(p, image.Rect(0, 0, tileSize, tileSize).Add(image.Pt(gutter+i%4*tileSize, gutter+i/4*tileSize)))
					}
					p.Release()
				}
			})
		}
	}
}
