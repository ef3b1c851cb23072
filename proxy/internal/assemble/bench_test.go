package assemble

import (
	"image"
	"image/color"
	"image/draw"
	"math"
	"math/rand/v2"
	"net/http"
	"testing"

	"golang.org/x/image/vector"

	"foretile/internal/picture"
	"foretile/tile"
	"foretile/upstream"
)

// streetTile is about as busy as a town in a street map: antialiased lines over even colour.
func streetTile(random *rand.Rand) *tile.Tile {
	img := image.NewRGBA(image.Rect(0, 0, 256, 256))
	draw.Draw(img, img.Rect, image.NewUniform(color.RGBA{242, 239, 233, 255}), image.Point{}, draw.Src)
	for _, ink := range []color.RGBA{{200, 220, 180, 255}, {255, 255, 255, 255}, {250, 200, 130, 255}, {60, 60, 60, 255}} {
		lines := vector.NewRasterizer(256, 256)
		for range 25 {
			x, y, length, width := 20+216*random.Float32(), 20+216*random.Float32(), 10+80*random.Float32(), 1+3*random.Float32()
			sin, cos := math.Sincos(2 * math.Pi * random.Float64())
			dx, dy := float32(cos), float32(sin)
			lines.MoveTo(x, y)
			lines.LineTo(x+dx*length, y+dy*length)
			lines.LineTo(x+dx*length-dy*width, y+dy*length+dx*width)
			lines.LineTo(x-dy*width, y+dx*width)
			lines.ClosePath()
		}
		lines.Draw(img, img.Rect, image.NewUniform(ink), image.Point{})
	}
	return &tile.Tile{Status: http.StatusOK, Body: picture.FromImage(img).PNG(img.Rect)}
}

// BenchmarkFullHD decodes, resamples and encodes a PNG of 1920×1080 pixels.
func BenchmarkFullHD(b *testing.B) {
	source := &upstream.Source{Set: tile.Set{Grid: tile.WebMercator, Limits: tile.WebMercator.Limits(tile.World, 0, 20)}}
	for _, c := range []struct {
		name string
		step float64
	}{{"cropped", 1}, {"enlarged", 0.8}, {"reduced", 1.4}} {
		b.Run(c.name, func(b *testing.B) {
			pixel := tile.WebMercator.Levels[12].SpanX / 256
			west, south := 100*pixel, 100*pixel
			m := &Map{Box: tile.Box{West: west, South: south, East: west + 1920*c.step*pixel, North: south + 1080*c.step*pixel}, Width: 1920, Height: 1080}
			if fault := m.Add(source); fault != nil {
				b.Fatal(fault)
			}
			tiles, random := map[tile.Coord]*tile.Tile{}, rand.New(rand.NewPCG(1, 2))
			for at := range m.Layers[0].Tiles() {
				tiles[at] = streetTile(random)
			}
			b.ReportAllocs()
			var body []byte
			for b.Loop() {
				canvas, err := m.draw(b.Context(), []map[tile.Coord]*tile.Tile{tiles})
				if err != nil {
					b.Fatal(err)
				}
				body = m.encode(canvas)
			}
			b.ReportMetric(float64(len(body))/1024, "KiB")
		})
	}
}
