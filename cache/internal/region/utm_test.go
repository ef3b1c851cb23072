package region

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"

	"foretile/internal/geometry"
	"foretile/test/rig"
	"foretile/tile"
)

// utm32 is the grid of Germany's mapping agencies.
var utm32 = func() *tile.Grid {
	grid := &tile.Grid{Name: "utm32", CRS: "EPSG:25832"}
	for z := range 15 {
		span := math.Ldexp(1252344.271424, -z)
		grid.Levels = append(grid.Levels, tile.Level{Left: -46133.17, Top: 6301219.54, SpanX: span, SpanY: span, Cols: 1 << z, Rows: 1 << z})
	}
	return grid
}()

func (z zone) point(x, y float64) geometry.Point {
	box := z.degrees(tile.Box{West: x, South: y, East: x, North: y})
	return geometry.Point{Lon: box.West, Lat: box.South}
}

func TestZonesAgreeWithGDAL(t *testing.T) {
	t.Parallel()
	gdaltransform := rig.Program(t, "GDAL", "gdaltransform")
	// The ends of each span of codes, with a northing at which the system is used.
	for code, northing := range map[int]float64{
		32601: 6e6, 32660: 1e5, 32701: 8e6, 32760: 5e6, 25828: 7e6, 25837: 5e6, 26901: 6e6, 26923: 7e6,
		28348: 88e5, 28358: 68e5, 3006: 7e6, 3067: 7e6, 2180: 5e5, 2193: 55e5,
	} {
		z, _ := zoneOf(tile.CRS(fmt.Sprint("EPSG:", code)))
		var input strings.Builder
		var ours []geometry.Point
		for _, easting := range []float64{-900e3, -200e3, 0, 300e3, 2000e3} {
			fmt.Fprintln(&input, z.FalseEasting+easting, northing)
			ours = append(ours, z.point(z.FalseEasting+easting, northing))
		}
		command := exec.Command(gdaltransform, "-output_xy", "-s_srs", fmt.Sprint("EPSG:", code), "-t_srs", "EPSG:4326")
		command.Stdin = strings.NewReader(input.String())
		output, err := command.Output()
		if err != nil {
			t.Fatal(code, err)
		}
		theirs := strings.NewReader(string(output))
		for _, got := range ours {
			var want geometry.Point
			if _, err := fmt.Fscan(theirs, &want.Lon, &want.Lat); err != nil {
				t.Fatal(code, err)
			}
			if metres := 111e3 * math.Hypot((got.Lon-want.Lon)*math.Cos(want.Lat*math.Pi/180), got.Lat-want.Lat); metres > 2 {
				t.Errorf("EPSG:%d: %v is %.2f m from %v", code, got, metres, want)
			}
		}
	}
}

func pointRegion(p geometry.Point) *Region {
	return &Region{box: &tile.Box{West: p.Lon, South: p.Lat, East: p.Lon, North: p.Lat}}
}

// A tile's edges are askew in degrees, so the box round it would take in its neighbours.
func TestAPointIsInJustItsUTMTile(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 1))
	for name, grid := range map[string]*tile.Grid{
		"Germany":                          utm32,
		"the equator and the meridian":     {CRS: "EPSG:32633", Levels: []tile.Level{{Left: -250e3, Top: 750e3, SpanX: 500e3, SpanY: 500e3, Cols: 3, Rows: 3}}},
		"New Zealand and the antimeridian": {CRS: "EPSG:2193", Levels: []tile.Level{{Left: 19e5, Top: 60e5, SpanX: 1e5, SpanY: 1e5, Cols: 8, Rows: 8}}},
	} {
		z, _ := zoneOfGrid(grid)
		for range 300 {
			level := uint8(random.IntN(len(grid.Levels)))
			matrix := grid.Levels[level]
			c := tile.Coord{Z: level, X: random.Uint32N(matrix.Cols), Y: random.Uint32N(matrix.Rows)}
			extent, near := grid.Extent(c), func() float64 { return [...]float64{0.005, 0.5, 0.995}[random.IntN(3)] }
			r := pointRegion(z.point(extent.West+near()*matrix.SpanX, extent.South+near()*matrix.SpanY))
			for y := max(c.Y, 1) - 1; y <= c.Y+1; y++ {
				for x := max(c.X, 1) - 1; x <= c.X+1; x++ {
					if other := (tile.Coord{Z: level, X: x, Y: y}); r.Overlaps(grid, other) != (other == c) {
						t.Fatalf("%s: a point in %v, and tile %v", name, c, other)
					}
				}
			}
			if !TileRect(grid, c).Meets(RectOf(*r.box)) {
				t.Fatalf("%s: the index would not find %v", name, c)
			}
		}
	}
}

func TestGridsThatCannotBePlaced(t *testing.T) {
	t.Parallel()
	swapped := &tile.Grid{CRS: "EPSG:3006", Levels: []tile.Level{{Left: 8_500_000, Top: -1_200_000, SpanX: 1e6, SpanY: 1e6, Cols: 4, Rows: 4}}}
	for _, grid := range []*tile.Grid{swapped, {CRS: "EPSG:2056", Levels: utm32.Levels}, {Levels: utm32.Levels}} {
		if CanPlace(grid) {
			t.Errorf("%+v was placed", grid)
		}
	}
	world := &tile.Grid{CRS: "EPSG:32633", Levels: []tile.Level{{Left: -2e7, Top: 2e7, SpanX: 4e7, SpanY: 4e7, Cols: 1, Rows: 1}}}
	if !pointRegion(geometry.Point{Lon: 100, Lat: -60}).Overlaps(world, tile.Coord{}) {
		t.Error("a tile that reaches beyond the formula should count as everywhere")
	}
}

func TestANativeBoxCopiedFromATileChoosesJustThatTile(t *testing.T) {
	t.Parallel()
	c := tile.Coord{Z: 9, X: 200, Y: 300}
	box := utm32.Extent(c)
	rounded := tile.Box{West: math.Floor(box.West*100) / 100, South: math.Floor(box.South*100) / 100, East: math.Ceil(box.East*100) / 100, North: math.Ceil(box.North*100) / 100}
	corner := tile.Box{West: box.West, South: box.North, East: box.West, North: box.North}
	for other, want := range map[tile.Coord][2]bool{c: {true, true}, {Z: 9, X: 199, Y: 299}: {false, true}, {Z: 9, X: 201, Y: 300}: {}, {Z: 10, X: 401, Y: 601}: {true, false}} {
		if got := [2]bool{NativeOverlaps(rounded, utm32.Extent(other)), NativeOverlaps(corner, utm32.Extent(other))}; got != want {
			t.Errorf("%v: got %v, want %v", other, got, want)
		}
	}
}

func TestSquaresHoldTheirRegionAndStayNearIt(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(3, 3))
	all := []string{`"bbox": [10, 86, 12, 89]`, `"bbox": [179, -5, -179, 5]`}
	for i := range 30 {
		members, _ := randomSelector(random, i%3)
		all = append(all, members)
	}
	for _, members := range all {
		r := regionOf(t, members)
		squares := r.Squares()
		for _, grid := range grids {
			for _, c := range overlapping(r, grid, 4) {
				held := false
				for _, square := range squares {
					held = held || SquareOverlaps(square, grid, c)
				}
				if !held {
					t.Fatalf("%s: %s %v is in no square", members, grid.Name, c)
				}
			}
		}
	}
	for _, square := range regionOf(t, `"bbox": [13.3, 52.4, 13.5, 52.6]`).Squares() {
		if !holds(tile.Box{West: 13.25, South: 52.35, East: 13.55, North: 52.65}, degreesOfSquare(square)) {
			t.Errorf("%v reaches far from the box", square)
		}
	}
}
