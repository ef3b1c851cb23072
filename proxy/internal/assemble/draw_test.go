package assemble

import (
	"bytes"
	"context"
	"image"
	"image/color"
	"image/png"
	"math"
	"net/http"
	"strings"
	"testing"

	"golang.org/x/image/draw"
	"golang.org/x/image/math/f64"
	"pgregory.net/rapid"

	"foretile/config"
	"foretile/internal/bypass"
	"foretile/tile"
	"foretile/upstream"
)

const (
	testTileSize = 16
	// testSide is the width of level 2, in which a unit is a pixel.
	testSide = 4 * testTileSize
)

// testSource has three levels, from 0,0 to testSide,testSide.
func testSource() *upstream.Source {
	grid := &tile.Grid{Name: "test", TileSize: testTileSize}
	var limits tile.Limits
	for z := range 3 {
		span := float64(int(testSide) >> z)
		grid.Levels = append(grid.Levels, tile.Level{Top: testSide, SpanX: span, SpanY: span, Cols: 1 << z, Rows: 1 << z})
		limits = append(limits, grid.Levels[z].All())
	}
	return &upstream.Source{Set: tile.Set{Grid: grid, Limits: limits}, Settings: &config.LayerSettings{}}
}

// painter gives the colour of a pixel, counted from the top left of its level.
type painter func(x, y int) color.NRGBA

func noise(x, y int) color.NRGBA {
	n := uint32(x*7919+y*104729+1) * 2654435761
	return color.NRGBA{uint8(n), uint8(n >> 8), uint8(n >> 16), uint8(n >> 24)}
}

func (p painter) paint(r image.Rectangle) *image.NRGBA {
	img := image.NewNRGBA(r)
	for y := r.Min.Y; y < r.Max.Y; y++ {
		for x := r.Min.X; x < r.Max.X; x++ {
			img.SetNRGBA(x, y, p(x, y))
		}
	}
	return img
}

func tileOf(img image.Image) *tile.Tile {
	var body bytes.Buffer
	_ = (&png.Encoder{CompressionLevel: png.NoCompression}).Encode(&body, img)
	return &tile.Tile{Status: http.StatusOK, Body: body.Bytes()}
}

func (p painter) tiles(l *Layer) map[tile.Coord]*tile.Tile {
	tiles := map[tile.Coord]*tile.Tile{}
	for at := range l.Tiles() {
		tiles[at] = tileOf(p.paint(image.Rect(0, 0, testTileSize, testTileSize).Add(image.Pt(int(at.X), int(at.Y)).Mul(testTileSize))))
	}
	return tiles
}

// mapAt returns a map whose top left corner and pixel size are given in the pixels of level 2.
func mapAt(left, top, step float64, width, height int) *Map {
	box := tile.Box{West: left, East: left + step*float64(width), North: testSide - top, South: testSide - top - step*float64(height)}
	return &Map{Box: box, Width: width, Height: height, Format: tile.PNG}
}

func drawn(t rapid.TB, m *Map, painters ...painter) *image.NRGBA {
	t.Helper()
	var tiles []map[tile.Coord]*tile.Tile
	for i, p := range painters {
		if fault := m.Add(testSource()); fault != nil {
			t.Fatalf("%v", fault)
		}
		tiles = append(tiles, p.tiles(&m.Layers[i]))
	}
	canvas, err := m.draw(context.Background(), tiles)
	if err != nil {
		t.Fatalf("%v", err)
	}
	return canvas
}

func TestAMapThatLinesUpHasTheTilesPixelsAndTransparentPadding(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		left, top := rapid.IntRange(-30, 70).Draw(t, "left"), rapid.IntRange(-30, 70).Draw(t, "top")
		rounding := rapid.Float64Range(-0.04, 0.04).Draw(t, "rounding")
		m := mapAt(float64(left)+rounding, float64(top)-rounding, 1, rapid.IntRange(1, 100).Draw(t, "width"), rapid.IntRange(1, 100).Draw(t, "height"))
		got := drawn(t, m, noise)
		want := painter(func(x, y int) color.NRGBA {
			if !image.Pt(left+x, top+y).In(image.Rect(0, 0, testSide, testSide)) {
				return color.NRGBA{}
			}
			return noise(left+x, top+y)
		}).paint(got.Rect)
		if !bytes.Equal(got.Pix, want.Pix) {
			t.Fatal("the map differs from its tiles")
		}
	})
}

func TestResamplingAgreesWithAnotherCatmullRom(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		patch := rapid.IntRange(1, 12).Draw(t, "patch") // even colour takes another way through the code
		patches := painter(func(x, y int) color.NRGBA { return noise(x/patch, y/patch) })
		whole := patches.paint(image.Rect(0, 0, testSide, testSide))
		// The map reaches into all 16 tiles, and stays clear of their outer edge, where the two may differ.
		left, top, step := rapid.Float64Range(4, 8).Draw(t, "left"), rapid.Float64Range(4, 8).Draw(t, "top"), rapid.Float64Range(0.3, 1.4).Draw(t, "step")
		if math.Abs(step-1) < 0.01 {
			step = 1.01
		}
		got := drawn(t, mapAt(left, top, step, int(50/step), int(50/step)), patches)
		want := image.NewRGBA(got.Rect)
		draw.CatmullRom.Transform(want, f64.Aff3{1 / step, 0, -left / step, 0, 1 / step, -top / step}, whole, whole.Rect, draw.Src, nil)
		for i := 0; i < len(got.Pix); i += 4 {
			ours, theirs := got.Pix[i:i+4], want.Pix[i:i+4]
			for c := range 4 {
				premultiplied := int(ours[c])
				if c < 3 {
					premultiplied = premultiplied * int(ours[3]) / 255
				}
				// Where alpha overshoots, we keep the colour and they let it brighten.
				if difference := premultiplied - int(theirs[c]); max(difference, -difference) > 2 && ours[3] < 255 {
					t.Fatalf("pixel %d is %v, and premultiplied it should be %v", i/4, ours, theirs)
				}
			}
		}
	})
}

func TestAColourSurvivesResamplingBesideTransparency(t *testing.T) {
	for _, ink := range []color.NRGBA{{200, 30, 90, 255}, {200, 30, 90, 9}} {
		got := drawn(t, mapAt(3.3, 2.7, 0.83, 60, 60), func(x, _ int) color.NRGBA {
			if x < 30 {
				return ink
			}
			return color.NRGBA{G: 255} // which must not show
		})
		if got.NRGBAAt(5, 5) != ink || got.NRGBAAt(55, 5).A != 0 {
			t.Errorf("%v came out as %v, and the transparent part as %v", ink, got.NRGBAAt(5, 5), got.NRGBAAt(55, 5))
		}
		for x := range 60 {
			if c := got.NRGBAAt(x, 30); c.A > 0 && (c.R < 198 || c.R > 202 || c.G > 32) {
				t.Errorf("the edge of %v has %v", ink, c)
			}
		}
	}
}

func TestLayersAreDrawnInOrderOverTheBackground(t *testing.T) {
	m := mapAt(-2, 0, 1, 8, 1)
	m.Background = color.NRGBA{0, 0, 200, 255}
	got := drawn(t, m,
		func(x, _ int) color.NRGBA { return color.NRGBA{100, 0, 0, uint8(255 * min(x, 1))} },
		func(x, _ int) color.NRGBA { return color.NRGBA{0, 200, 0, uint8(51 * (x / 2))} })
	for x, want := range map[int]color.NRGBA{0: m.Background, 2: m.Background, 3: {100, 0, 0, 255}, 4: {80, 40, 0, 255}} {
		if got.NRGBAAt(x, 0) != want {
			t.Errorf("pixel %d is %v, want %v", x, got.NRGBAAt(x, 0), want)
		}
	}
}

func TestEveryKindOfTileKeepsItsColours(t *testing.T) {
	bounds, faint := image.Rect(0, 0, testTileSize, testTileSize), color.NRGBA{201, 33, 97, 3}
	grey, solid, deep := image.NewGray(bounds), image.NewRGBA(bounds), image.NewNRGBA64(bounds)
	draw.Draw(grey, bounds, image.NewUniform(color.Gray{77}), image.Point{}, draw.Src)
	draw.Draw(solid, bounds, image.NewUniform(color.RGBA{1, 2, 3, 255}), image.Point{}, draw.Src)
	draw.Draw(deep, bounds, image.NewUniform(color.NRGBA64{0xffff, 0, 0, 0x8080}), image.Point{}, draw.Src)
	for want, source := range map[color.NRGBA]*tile.Tile{
		faint: tileOf(image.NewPaletted(bounds, color.Palette{faint})), {77, 77, 77, 255}: tileOf(grey), {1, 2, 3, 255}: tileOf(solid),
		{255, 0, 0, 128}: tileOf(deep), {}: {Status: http.StatusNoContent},
	} {
		m := mapAt(16, 0, 1, 4, 4)
		_ = m.Add(testSource())
		got, err := m.draw(t.Context(), []map[tile.Coord]*tile.Tile{{{Z: 2, X: 1}: source}})
		if err != nil || got.NRGBAAt(2, 2) != want {
			t.Errorf("a tile of %v gave %v, %v", want, got.NRGBAAt(2, 2), err)
		}
	}
}

func TestTilesThatAreNoPicturesOfTheRightSizeFailTheMap(t *testing.T) {
	sound := tileOf(image.NewGray(image.Rect(0, 0, testTileSize, testTileSize)))
	for cause, bad := range map[string]*tile.Tile{
		"is 32×16 pixels": tileOf(image.NewGray(image.Rect(0, 0, 32, 16))),
		"16-bit grey":     tileOf(image.NewGray16(image.Rect(0, 0, testTileSize, testTileSize))),
		"not a sound":     {Status: http.StatusOK, Body: sound.Body[:60]},
		"2/0/0":           {Status: http.StatusOK, Body: []byte("\x1a\x05vector"), Gzipped: true},
	} {
		m := mapAt(0, 0, 1, 4, 4)
		_ = m.Add(testSource())
		if _, err := m.draw(t.Context(), []map[tile.Coord]*tile.Tile{{{Z: 2}: bad}}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestAnyBoxCanBeDrawn(t *testing.T) {
	size := rapid.OneOf(rapid.Float64Range(1e-9, 200), rapid.Float64Range(1e-9, 1e15))
	rapid.Check(t, func(t *rapid.T) {
		x, y := rapid.Float64Range(-10, 80).Draw(t, "x"), rapid.Float64Range(-10, 80).Draw(t, "y")
		box := tile.Box{West: x - size.Draw(t, "west"), South: y - size.Draw(t, "south"), East: x + size.Draw(t, "east"), North: y + size.Draw(t, "north")}
		m := &Map{Box: box, Width: rapid.IntRange(1, 40).Draw(t, "width"), Height: rapid.IntRange(1, 40).Draw(t, "height")}
		ink := color.NRGBA{10, 120, 250, 200}
		got := drawn(t, m, func(int, int) color.NRGBA { return ink })
		across, down := m.pixelSize()
		for i := range m.Width * m.Height {
			column, row := i%m.Width, i/m.Width
			east, north := box.West+(float64(column)+0.5)*across, box.North-(float64(row)+0.5)*down
			inside := min(east, testSide-east, north, testSide-north)
			if c := got.NRGBAAt(column, row); inside > 1 && c != ink || inside < -1 && c.A != 0 {
				t.Fatalf("the pixel at %g,%g is %v", east, north, c)
			}
		}
	})
}

func TestTheNearestLevelIsChosen(t *testing.T) {
	for step, want := range map[float64]uint8{0.01: 2, 1: 2, 1.4: 2, 1.42: 1, 2.8: 1, 2.9: 0, 100: 0} {
		m := mapAt(0, 0, step, 4, 4)
		if fault := m.Add(testSource()); fault != nil || m.Layers[0].Level != want {
			t.Errorf("pixels of %g got %+v, %v, want level %d", step, m.Layers, fault, want)
		}
	}
}

func TestAStrictMapLeavesToTheOriginWhatTilesCannotShow(t *testing.T) {
	stretched, rounded := mapAt(0, 0, 1, 50, 50), mapAt(0, 0, 1, 50, 50)
	stretched.Height, rounded.Height = 45, 49
	for m, want := range map[*Map]bypass.Reason{
		mapAt(0, 0, 1, 64, 64): "", mapAt(-0.4, 0, 1, 8, 8): "", mapAt(0, 0, 0.5, 8, 8): "", mapAt(0, 0, 8, 8, 8): "", rounded: "",
		mapAt(-1, 0, 1, 8, 8): bypass.OutsideGrid, mapAt(0, 57, 1, 8, 8): bypass.OutsideGrid, mapAt(900, 0, 1, 8, 8): bypass.OutsideGrid,
		mapAt(0, 0, 0.49, 8, 8): bypass.OffScale, mapAt(0, 0, 9, 4, 4): bypass.OffScale,
		stretched: bypass.Stretched, mapAt(0, 0, 1, MaxSide+1, 8): bypass.TooLarge, mapAt(0, 0, 1, 3000, 3000): bypass.TooLarge,
	} {
		m.Strict = true
		var got bypass.Reason
		if fault := m.Add(testSource()); fault != nil {
			got = fault.Reason
		}
		if got != want {
			t.Errorf("%+v has the fault %q, want %q", m, got, want)
		}
	}
}

func TestAMapOfTooManyTilesIsRefused(t *testing.T) {
	deep := &upstream.Source{Set: tile.Set{Grid: tile.WebMercator, Limits: tile.WebMercator.Limits(tile.World, 30, 30)}}
	m := &Map{Box: tile.WebMercator.Extent(tile.Coord{}), Width: 500, Height: 500}
	if fault := m.Add(deep); fault == nil || fault.Reason != bypass.TooLarge {
		t.Errorf("the world from level 30 gave %v", fault)
	}
}

func TestAMapThatWouldTakeLongToDrawIsRefused(t *testing.T) {
	source := &upstream.Source{Set: tile.Set{Grid: tile.WebMercator, Limits: tile.WebMercator.Limits(tile.World, 12, 12)}}
	pixel := tile.WebMercator.Levels[12].SpanX / 256
	for _, c := range []struct {
		across, down float64 // in the pixels of the level
		layers       int
		refused      bool
	}{{8000, 8000, 1, false}, {3900, 3900, 4, false}, {64, 16_000, 1, false}, {64, 260_000, 1, true}, {64, 16_000, 16, true}} {
		m := &Map{Box: tile.Box{East: c.across * pixel, North: c.down * pixel}, Width: MaxSide, Height: MaxSide, MaxMemory: 1 << 30}
		var fault *Fault
		for range c.layers {
			fault = m.Add(source)
		}
		if (fault != nil) != c.refused || c.refused && !strings.Contains(fault.Cause, "too long") {
			t.Errorf("%+v gave %v", c, fault)
		}
	}
}
