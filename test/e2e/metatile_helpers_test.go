package e2e

import (
	"fmt"
	"image"
	"image/color"
	"math"
	"strconv"
	"strings"
	"sync"
	"testing"

	"foretile/internal/query"
	"foretile/test/rig"
	"foretile/tile"
)

// metatileSquare lists the tiles of a square, row by row.
func metatileSquare(z uint8, left, top, side uint32) (tiles []tile.Coord) {
	for n := range side * side {
		tiles = append(tiles, tile.Coord{Z: z, X: left + n%side, Y: top + n/side})
	}
	return tiles
}

// metatileGetAll asks for tiles all at once. pattern has a %v for each one's z/x/y.
func metatileGetAll(t *testing.T, proxy *rig.Proxy, pattern string, tiles []tile.Coord) []rig.Answer {
	t.Helper()
	answers, errs := make([]rig.Answer, len(tiles)), make([]error, len(tiles))
	var group sync.WaitGroup
	for i, at := range tiles {
		group.Go(func() { answers[i], errs[i] = rig.Fetch(proxy.URL + fmt.Sprintf(pattern, at)) })
	}
	group.Wait()
	for i, err := range errs {
		if err != nil {
			t.Fatalf("%v: %v", tiles[i], err)
		}
	}
	return answers
}

// metatileRenders returns the URLs of the pictures that a server has drawn.
func metatileRenders(requests []rig.Request) (urls []string) {
	for _, request := range requests {
		if strings.Contains(strings.ToLower(request.URL), "bbox=") {
			urls = append(urls, request.URL)
		}
	}
	return urls
}

// metatileRender is one picture, and the box that its URL asked for, with east first.
type metatileRender struct {
	image.Image
	params query.Query
	box    tile.Box
}

// metatileOnlyRender checks that the server has drawn one picture, and has it drawn again.
func metatileOnlyRender(t *testing.T, url string, requests []rig.Request) metatileRender {
	t.Helper()
	urls := metatileRenders(requests)
	if len(urls) != 1 {
		t.Fatalf("the origin drew %d pictures, want 1: %q", len(urls), urls)
	}
	_, rawQuery, _ := strings.Cut(urls[0], "?")
	render := metatileRender{Image: decodeImage(t, rig.Get(t, url+urls[0]).Body), params: query.Parse(rawQuery)}
	var edges [4]float64
	for i, edge := range strings.Split(render.params.Get("bbox"), ",") {
		edges[i], _ = strconv.ParseFloat(edge, 64)
	}
	render.box = tile.Box{West: edges[0], South: edges[1], East: edges[2], North: edges[3]}
	if render.params.Get("crs") == "EPSG:4326" {
		render.box = tile.Box{West: edges[1], South: edges[0], East: edges[3], North: edges[2]}
	}
	return render
}

// place finds a tile in the render by its coordinates alone, and checks that it lies on whole pixels.
func (r metatileRender) place(t *testing.T, extent tile.Box) image.Rectangle {
	t.Helper()
	pixel := func(distance, span float64, pixels int) int {
		exact := distance / span * float64(pixels)
		if math.Abs(exact-math.Round(exact)) > 1e-4 {
			t.Fatalf("an edge of %v is at pixel %v of the render", extent, exact)
		}
		return int(math.Round(exact))
	}
	x := func(edge float64) int { return pixel(edge-r.box.West, r.box.East-r.box.West, r.Bounds().Dx()) }
	y := func(edge float64) int { return pixel(r.box.North-edge, r.box.North-r.box.South, r.Bounds().Dy()) }
	return image.Rect(x(extent.West), y(extent.North), x(extent.East), y(extent.South))
}

// difference returns the mean difference, from 0 to 255, between the samples of some tiles and those of the render.
func (r metatileRender) difference(t *testing.T, grid *tile.Grid, tiles []tile.Coord, answers []rig.Answer) float64 {
	t.Helper()
	var sum, samples float64
	colours := map[color.NRGBA]bool{}
	for i, at := range tiles {
		cut, part := decodeImage(t, answers[i].Body), r.place(t, grid.Extent(at))
		if cut.Bounds().Size() != part.Size() || !part.In(r.Bounds()) {
			t.Fatalf("%v has %v pixels, and its place in a render of %v is %v", at, cut.Bounds().Size(), r.Bounds().Size(), part)
		}
		for y := range part.Dy() {
			for x := range part.Dx() {
				got := color.NRGBAModel.Convert(cut.At(x, y)).(color.NRGBA)
				want := color.NRGBAModel.Convert(r.At(part.Min.X+x, part.Min.Y+y)).(color.NRGBA)
				for _, pair := range [...][2]uint8{{got.R, want.R}, {got.G, want.G}, {got.B, want.B}, {got.A, want.A}} {
					sum, samples = sum+math.Abs(float64(pair[0])-float64(pair[1])), samples+1
				}
				if len(colours) < 3 {
					colours[want] = true
				}
			}
		}
	}
	if len(colours) < 3 {
		t.Fatal("the render is blank, so a tile from the wrong place would equal it too")
	}
	return sum / samples
}
