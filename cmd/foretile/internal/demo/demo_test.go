package demo

import (
	"bytes"
	"context"
	"errors"
	"image"
	"image/png"
	"math"
	"testing"
	"testing/synctest"
	"time"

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

func BenchmarkDraw(b *testing.B) {
	world := mustLoad(b)
	at, _ := locate(12, 55, 5)
	for b.Loop() {
		world.draw(at)
	}
}
