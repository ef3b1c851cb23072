package demo

import (
	"bytes"
	"context"
	"errors"
	"image"
	"image/draw"
	"image/png"
	"maps"
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sync/semaphore"

	"foretile/tile"
	"foretile/upstream"
)

func mustLoad(t testing.TB) *atlas {
	t.Helper()
	world, err := loadAtlas()
	if err != nil {
		t.Fatal(err)
	}
	return world
}

// locate returns the tile that holds a place, and the place's pixel in it.
func locate(lon, lat float64, z uint8) (tile.Coord, image.Point) {
	p := project(lon, lat)
	x, y := int64(math.Ldexp(p[0]*tileSize, int(z))), int64(math.Ldexp(p[1]*tileSize, int(z)))
	return tile.Coord{Z: z, X: uint32(x / tileSize), Y: uint32(y / tileSize)}, image.Pt(int(x%tileSize), int(y%tileSize))
}

func TestLandAndWaterAreWhereTheyBelong(t *testing.T) {
	world := mustLoad(t)
	for name, place := range map[string]struct {
		lon, lat float64
		water    bool
	}{
		"the Sahara":                       {8, 25, false},
		"the Outback":                      {125, -28, false},
		"Chukotka, past the antimeridian":  {-177, 67, false},
		"Chukotka, before it":              {175, 67, false},
		"Antarctica":                       {60, -84, false},
		"the Atlantic":                     {-35, 30, true},
		"the Norwegian Sea, level with it": {0, 67, true},
		"the Caspian":                      {51, 42, true},
		"Lake Superior":                    {-87.3, 47.7, true},
	} {
		for _, z := range []uint8{3, 9, MaxZoom} {
			at, pixel := locate(place.lon, place.lat, z)
			colour := world.draw(at).RGBAAt(pixel.X, pixel.Y)
			if blue := int(colour.B)-int(colour.R) > 30; blue != place.water {
				t.Errorf("%s at zoom %d is %v", name, z, colour)
			}
		}
	}
}

func TestTilesDifferAndRepeatAtEveryZoom(t *testing.T) {
	world := mustLoad(t)
	for z := uint8(1); z <= MaxZoom; z++ {
		at, _ := locate(-140, -40, z) // open sea
		pixels := string(world.draw(at).Pix)
		if pixels != string(world.draw(at).Pix) {
			t.Errorf("%v changed between two drawings", at)
		}
		if at.X++; pixels == string(world.draw(at).Pix) {
			t.Errorf("%v looks like its neighbour", at)
		}
	}
}

func TestOriginIsSlowButCanBeCancelled(t *testing.T) {
	layer, err := NewLayer()
	if err != nil {
		t.Fatal(err)
	}
	request := upstream.Request{Tiles: []tile.Coord{{}}}
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		block, err := layer.Origin.Fetch(t.Context(), request)
		if err != nil {
			t.Fatal(err)
		}
		if took := time.Since(start); took < 100*time.Millisecond || took > 600*time.Millisecond {
			t.Errorf("a tile took %v", took)
		}
		if size, err := png.DecodeConfig(bytes.NewReader(block.Tiles[tile.Coord{}].Body)); err != nil || size.Width != tileSize {
			t.Errorf("width %d, error %v", size.Width, err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := layer.Origin.Fetch(ctx, request); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a fetch with no time gave %v", err)
		}
	})
}

// blockAt returns the tiles that are drawn with one.
func blockAt(at tile.Coord) (tiles []tile.Coord) {
	for i := range uint32(blockSize * blockSize) {
		tiles = append(tiles, tile.Coord{Z: at.Z, X: at.X/blockSize*blockSize + i%blockSize, Y: at.Y/blockSize*blockSize + i/blockSize})
	}
	return tiles
}

func mustOrigin(t testing.TB) *origin {
	t.Helper()
	return &origin{mustLoad(t), semaphore.NewWeighted(1)}
}

// joined gets each tile from the render of its own block, and puts them side by side.
func joined(t *testing.T, o *origin, tiles []tile.Coord) *image.RGBA {
	t.Helper()
	whole := image.NewRGBA(image.Rect(0, 0, len(tiles)*tileSize, tileSize))
	rendered := map[tile.Coord]*tile.Tile{}
	for _, at := range tiles {
		if rendered[at] == nil {
			block, err := o.render(t.Context(), blockAt(at))
			if err != nil {
				t.Fatal(err)
			}
			maps.Copy(rendered, block.Tiles)
		}
		part, err := png.Decode(bytes.NewReader(rendered[at].Body))
		if err != nil {
			t.Fatal(err)
		}
		draw.Draw(whole, pixelsOf(at, tiles[0]), part, image.Point{}, draw.Src)
	}
	return whole
}

// letters returns the pixels that are as dark as only a name is.
func letters(picture *image.RGBA, box image.Rectangle) (dark []image.Point) {
	for y := box.Min.Y; y < box.Max.Y; y++ {
		for x := box.Min.X; x < box.Max.X; x++ {
			if picture.RGBAAt(x, y).G < 110 {
				dark = append(dark, image.Pt(x, y))
			}
		}
	}
	return dark
}

func TestANameCrossesAnEdgeWhole(t *testing.T) {
	o := mustOrigin(t)
	for _, c := range []struct {
		name       string
		west       tile.Coord // it runs from this tile into the next
		blocksMeet bool
	}{
		{"Pakistan", tile.Coord{Z: 5, X: 21, Y: 13}, false},
		{"United Kingdom", tile.Coord{Z: 5, X: 15, Y: 10}, true},
	} {
		shown := o.world.lettering.shown[c.west.Z]
		country := shown[slices.IndexFunc(shown, func(other country) bool { return other.Name == c.name })]
		pair := []tile.Coord{c.west, {Z: c.west.Z, X: c.west.X + 1, Y: c.west.Y}}
		if meet := pair[1].X%blockSize == 0; meet != c.blocksMeet {
			t.Fatalf("%v is not the kind of edge to test", pair)
		}
		// The name alone, on a canvas with no edge in it.
		alone := newCanvas(pair[0], pair[1])
		draw.Draw(alone, alone.Rect, image.White, image.Point{}, draw.Src)
		x, y := alone.pixel(project(country.Lon, country.Lat))
		o.world.lettering.write(alone, c.name, x, y, nameInk)
		want := letters(alone.RGBA, alone.Rect)
		west := slices.DeleteFunc(slices.Clone(want), func(p image.Point) bool { return p.X >= tileSize })
		if len(west) < 10 || len(want)-len(west) < 10 {
			t.Fatalf("%s has %d of its %d pixels west of the edge", c.name, len(west), len(want))
		}
		got := letters(joined(t, o, pair), alone.Rect)
		if missing := slices.DeleteFunc(want, func(p image.Point) bool { return slices.Contains(got, p) }); len(missing) > 0 {
			t.Errorf("%s lacks the pixels %v", c.name, missing)
		}
	}
}

func TestATileLooksTheSameWhicheverBlockDrawsIt(t *testing.T) {
	world := mustLoad(t)
	for _, z := range []uint8{2, 5, 7, 9, MaxZoom} {
		at, _ := locate(6.15, 46.2, z)
		block := blockAt(at)
		alone, whole, corner := world.draw(at), world.draw(block...), pixelsOf(at, block[0]).Min
		for i := range tileSize * tileSize {
			x, y := i%tileSize, i/tileSize
			// Rounding differs a little along the edges of lines.
			if a, b := alone.RGBAAt(x, y), whole.RGBAAt(corner.X+x, corner.Y+y); max(a.R, b.R)-min(a.R, b.R) > 16 {
				t.Fatalf("%v at %d, %d is %v alone, and %v in its block", at, x, y, a, b)
			}
		}
	}
}

func BenchmarkBlock(b *testing.B) {
	o := mustOrigin(b)
	at, _ := locate(12, 50, 5)
	for b.Loop() {
		if _, err := o.render(b.Context(), blockAt(at)); err != nil {
			b.Fatal(err)
		}
	}
}
