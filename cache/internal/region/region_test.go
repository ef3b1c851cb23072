package region

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/clip"
	"github.com/paulmach/orb/planar"
	"golang.org/x/text/encoding/unicode"

	"foretile/tile"
	"foretile/tile/area"
)

// geographic is GeoServer's EPSG:4326 grid.
var geographic = func() *tile.Grid {
	grid := &tile.Grid{Name: "EPSG:4326", CRS: tile.Geographic}
	for z := range 22 {
		span := math.Ldexp(180, -z)
		grid.Levels = append(grid.Levels, tile.Level{Left: -180, Top: 90, SpanX: span, SpanY: span, Cols: 2 << z, Rows: 1 << z})
	}
	return grid
}()

var grids = []*tile.Grid{tile.WebMercator, geographic}

func selector(t testing.TB, members string) *area.Selector {
	t.Helper()
	var s area.Selector
	if err := json.Unmarshal([]byte("{"+members+"}"), &s); err != nil {
		t.Fatal(err)
	}
	return &s
}

func regionOf(t testing.TB, members string) *Region {
	t.Helper()
	a, err := Of(selector(t, members))
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func overlapping(a *Region, grid *tile.Grid, z uint8) (found []tile.Coord) {
	for y := range grid.Levels[z].Rows {
		for x := range grid.Levels[z].Cols {
			if c := (tile.Coord{X: x, Y: y, Z: z}); a.Overlaps(grid, c) {
				found = append(found, c)
			}
		}
	}
	return found
}

func TestOverlaps(t *testing.T) {
	const square = `[[0,0],[90,0],[90,66.5132604],[0,66.5132604],[0,0]]`
	for _, test := range []struct {
		name, members string
		grid          *tile.Grid
		z             uint8
		want          string
	}{
		{"a tile's own edges", `"bbox":[0,0,90,66.5132604]`, tile.WebMercator, 2, "[2/2/1]"},
		{"a polygon on a tile's edges", `"geojson":{"type":"Polygon","coordinates":[` + square + `]}`, tile.WebMercator, 2, "[2/2/1]"},
		{"across the antimeridian", `"bbox":[170,-10,-170,10]`, tile.WebMercator, 2, "[2/0/1 2/3/1 2/0/2 2/3/2]"},
		{"from the antimeridian", `"bbox":[180,1,-170,10]`, tile.WebMercator, 2, "[2/0/1]"},
		{"across it in degrees", `"bbox":[170,1,-170,10]`, geographic, 1, "[1/0/0 1/3/0]"},
		{"a point on a corner", `"bbox":[0,0,0,0]`, tile.WebMercator, 1, "[1/0/0 1/1/0 1/0/1 1/1/1]"},
		{"a few metres beside an edge", `"bbox":[-0.00005,51,-0.00001,51.1]`, tile.WebMercator, 1, "[1/0/0]"},
		{"the pole", `"bbox":[10,87,20,90]`, geographic, 1, "[1/2/0]"},
		{"the pole is not on the mercator map", `"bbox":[10,87,20,90]`, tile.WebMercator, 1, "[]"},
		{"a listed tile's parent", `"tiles":["5/16/11"]`, tile.WebMercator, 3, "[3/4/2]"},
		{"a listed tile's children", `"tiles":["2/2/1","4/8/4"]`, tile.WebMercator, 3, "[3/4/2 3/5/2 3/4/3 3/5/3]"},
		{"a listed tile in degrees", `"tiles":["2/2/1"]`, geographic, 2, "[2/4/0 2/5/0 2/4/1 2/5/1]"},
		{"an empty list", `"tiles":[]`, tile.WebMercator, 1, "[]"},
		{"a triangle", `"geojson":` + triangle, tile.WebMercator, 3, "[3/4/2 3/4/3 3/5/3]"},
		{"an open, clockwise one", `"geojson":{"type":"Polygon","coordinates":[[[10,10],[10,60],[80,10]]]}`, tile.WebMercator, 3, "[3/4/2 3/4/3 3/5/3]"},
		{"a line", `"geojson":{"type":"LineString","coordinates":[[-100,10],[10,10]]}`, tile.WebMercator, 2, "[2/0/1 2/1/1 2/2/1]"},
		{"a union", `"bbox":[1,1,2,2],"tiles":["2/0/0"],"geojson":{"type":"Point","coordinates":[100,-70]}`, tile.WebMercator, 2, "[2/0/0 2/2/1 2/3/3]"},
	} {
		if got := fmt.Sprint(overlapping(regionOf(t, test.members), test.grid, test.z)); got != test.want {
			t.Errorf("%s: got %s, want %s", test.name, got, test.want)
		}
	}
}

func TestGridFromZeroTo360(t *testing.T) {
	grid := &tile.Grid{CRS: tile.Geographic, Levels: []tile.Level{{Top: 90, SpanX: 90, SpanY: 180, Cols: 4, Rows: 1}}}
	if got := fmt.Sprint(overlapping(regionOf(t, `"bbox":[-20,0,-10,10]`), grid, 0)); got != "[0/3/0]" {
		t.Errorf("got %s", got)
	}
}

// star returns a ring whose corners lie between two distances from a centre.
func star(random *rand.Rand, centre orb.Point, near, far float64) (ring orb.Ring) {
	for i := range 24 {
		angle, distance := float64(i)*math.Pi/12, near+random.Float64()*(far-near)
		ring = append(ring, orb.Point{centre[0] + distance*math.Cos(angle), centre[1] + distance*math.Sin(angle)})
	}
	return append(ring, ring[0])
}

// randomSelector returns a selector's members, and polygons that cover the same ground.
func randomSelector(random *rand.Rand, kind int) (members string, ground []orb.Polygon) {
	rectangle := func(b tile.Box) {
		ground = append(ground, orb.Bound{Min: orb.Point{b.West, b.South}, Max: orb.Point{b.East, b.North}}.ToPolygon())
	}
	switch kind % 3 {
	case 0:
		west, east, south := random.Float64()*360-180, random.Float64()*360-180, random.Float64()*120-80
		north := south + random.Float64()*40
		if west > east {
			rectangle(tile.Box{West: west, South: south, East: 180, North: north})
			rectangle(tile.Box{West: -180, South: south, East: east, North: north})
		} else {
			rectangle(tile.Box{West: west, South: south, East: east, North: north})
		}
		return fmt.Sprintf(`"bbox":[%v,%v,%v,%v]`, west, south, east, north), ground
	case 1:
		var list area.TileList
		for range 1 + random.IntN(40) {
			z := uint8(2 + random.IntN(8))
			list = append(list, tile.Coord{X: random.Uint32N(1 << z), Y: random.Uint32N(1 << z), Z: z})
			rectangle(degreesOf(tile.WebMercator, list[len(list)-1], 1))
		}
		text, _ := json.Marshal(list)
		return `"tiles":` + string(text), ground
	}
	for range 1 + random.IntN(4) { // they often overlap, and each has a hole
		centre := orb.Point{random.Float64()*100 - 50, random.Float64()*40 - 20}
		ground = append(ground, orb.Polygon{star(random, centre, 25, 60), star(random, centre, 10, 20)})
	}
	text, _ := json.Marshal(ground)
	return `"geojson":{"type":"MultiPolygon","coordinates":` + string(text) + `}`, ground
}

func TestOverlapsAgreesWithClipping(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for round := range 30 {
		members, ground := randomSelector(random, round)
		a, err := Decode(regionOf(t, members).Append(nil))
		if err != nil {
			t.Fatal(err)
		}
		outline := a.Outline(1 + round)
		for _, grid := range grids {
			for range 500 {
				z := uint8(random.IntN(8))
				c := tile.Coord{X: random.Uint32N(grid.Levels[z].Cols), Y: random.Uint32N(grid.Levels[z].Rows), Z: z}
				box := degreesOf(grid, c, 1)
				want := slices.ContainsFunc(ground, func(p orb.Polygon) bool {
					return planar.Area(clip.Polygon(orb.Bound{Min: orb.Point{box.West, box.South}, Max: orb.Point{box.East, box.North}}, p.Clone())) > 1e-9
				})
				if got := a.Overlaps(grid, c); got != want {
					t.Fatalf("%s in %s: got %v for %s", c, grid.Name, got, members)
				}
				if want && !slices.ContainsFunc(outline, func(b tile.Box) bool { return RectOf(b).Grown().Meets(TileRect(grid, c)) }) {
					t.Fatalf("%s in %s is not in the outline of %s", c, grid.Name, members)
				}
			}
		}
	}
}

func TestOutlineOfAListIsTightAndBounded(t *testing.T) {
	a := regionOf(t, `"tiles":["10/0/0","10/1/0","10/512/512","30/1073741823/1073741823"]`)
	for limit, want := range map[int]int{1: 1, 2: 2, 3: 3, 4: 4, 100: 4} {
		if got := a.Outline(limit); len(got) != want {
			t.Errorf("limit %d gave %v", limit, got)
		}
	}
	if got, want := a.Outline(4)[2], degreesOf(tile.WebMercator, tile.Coord{X: 512, Y: 512, Z: 10}, 1); !holds(got, shrink(want)) || !holds(want, shrink(got)) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func FuzzDecode(f *testing.F) {
	random := rand.New(rand.NewPCG(2, 2))
	for kind := range 3 {
		members, _ := randomSelector(random, kind)
		f.Add(regionOf(f, members).Append(nil))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if a, err := Decode(data); err == nil {
			exercise(t, a)
		}
	})
}

// exercise checks that a region can be used, and survives being stored.
func exercise(t *testing.T, a *Region) {
	again, err := Decode(a.Append(nil))
	if err != nil {
		t.Fatal(err)
	}
	for _, grid := range grids {
		if !slices.Equal(overlapping(a, grid, 2), overlapping(again, grid, 2)) || a.Bounds() != again.Bounds() {
			t.Fatal("the area changed when it was stored")
		}
	}
}

const triangle = `{"type": "Polygon", "coordinates": [[[10, 10], [80, 10], [10, 60], [10, 10]]]}`

func FuzzReadFile(f *testing.F) {
	for _, text := range []string{triangle, "14/8800/5373\n30/5/5\n"} {
		utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		for _, form := range []string{text, utf16, "\ufeff" + text + "\r\n\x1a"} {
			f.Add([]byte(form))
		}
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		var s area.Selector
		s.Tiles, _ = area.ReadTileList(file)
		s.GeoJSON, _ = area.ReadGeoJSON(file)
		a, err := Of(&s)
		if err != nil {
			t.Fatalf("the proxy would refuse what the command accepts: %v", err)
		}
		exercise(t, a)
	})
}

func FuzzSelector(f *testing.F) {
	f.Add([]byte(`{"bbox":[170,-10,-170,10],"zoom":"3-9","tiles":["1/0/0"],"geojson":` + triangle + `}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		var s area.Selector
		if json.Unmarshal(text, &s) == nil {
			if a, err := Of(&s); err == nil {
				exercise(t, a)
			}
		}
	})
}
