package matrixset

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"foretile/tile"
)

func poland(t testing.TB, replacements ...string) []byte {
	t.Helper()
	data, err := os.ReadFile("testdata/poland.json")
	if err != nil {
		t.Fatal(err)
	}
	return []byte(strings.NewReplacer(replacements...).Replace(string(data)))
}

func mustRead(t *testing.T, document []byte) Set {
	t.Helper()
	set, err := ParseJSON(document)
	if err != nil {
		t.Fatalf("%v in %s", err, document)
	}
	return set
}

func nearBox(a, b tile.Box) bool {
	return max(math.Abs(a.West-b.West), math.Abs(a.South-b.South), math.Abs(a.East-b.East), math.Abs(a.North-b.North)) < 1e-6
}

func TestSpellingsOfOneMatrixSet(t *testing.T) {
	const uri = `"http://www.opengis.net/def/crs/EPSG/0/2180"`
	for name, replacements := range map[string][]string{
		"as it is":       nil,
		"no axes":        {`"orderedAxes": ["X", "Y"],`, ""},
		"east first":     {`["X", "Y"]`, `["E", "N"]`, "[850000, 100000]", "[100000, 850000]"},
		"only scales":    {`"cellSize": 1000,`, "", `"cellSize": 400,`, ""},
		"scales at 96":   {"3571428.5714285714", "3779527.56", "1428571.4285714286", "1511811.02"},
		"a URN":          {uri, `"urn:ogc:def:crs:EPSG::2180"`},
		"an object":      {uri, `{"uri": ` + uri + `}`},
		"a corner named": {`"tileWidth"`, `"cornerOfOrigin": "topLeft", "tileWidth"`},
	} {
		set := mustRead(t, poland(t, replacements...))
		if got := set.Grid.Extent(tile.Coord{Z: 1, X: 1, Y: 2}); !nearBox(got, tile.Box{West: 304800, South: 235600, East: 509600, North: 440400}) || set.Grid.TileSize != 512 || set.Grid.Name != "Poland" {
			t.Errorf("%s: %v in %+v", name, got, set.Grid)
		}
		// Stored keys depend on it.
		if got := set.Fingerprint(); got != "58c125f9eeb3e64337fdab31fb793856" {
			t.Errorf("%s: the fingerprint is %s", name, got)
		}
	}
}

// document describes some levels of a grid, finest first, with numbers for ids and the corner in whole units.
func document(id, crs string, grid *tile.Grid, first, last int) []byte {
	var matrices []map[string]any
	for z := last; z >= first; z-- {
		l := grid.Levels[z]
		matrices = append(matrices, map[string]any{
			"id": z, "scaleDenominator": l.SpanX / 256 * grid.MetresPerUnit() / tile.MetresPerPixel, "pointOfOrigin": []float64{math.Round(l.Left), math.Round(l.Top)},
			"tileWidth": 256, "tileHeight": 256, "matrixWidth": l.Cols, "matrixHeight": l.Rows,
		})
	}
	data, _ := json.Marshal(map[string]any{"id": id, "crs": crs, "tileMatrices": matrices})
	return data
}

func TestAFileWithAStandardGridIsThatGrid(t *testing.T) {
	set := mustRead(t, document("Mine", "EPSG:900913", tile.WebMercator, 5, 9))
	if !set.Grid.SameTiles(tile.WebMercator) || set.ID(4) != "" || set.ID(5) != "5" || set.ID(10) != "" || set.Fingerprint() != "" {
		t.Errorf("got %+v", set)
	}
	const crs84 = "http://www.opengis.net/def/crs/OGC/1.3/CRS84"
	if set := mustRead(t, document("WorldCRS84Quad", crs84, tile.WorldCRS84Quad, 0, 3)); !set.Grid.SameTiles(tile.WorldCRS84Quad) {
		t.Errorf("got %+v", set.Grid)
	}
	if set := mustRead(t, poland(t, `"Poland"`, `"WebMercatorQuad"`)); set.Grid.Name != "EPSG2180" {
		t.Errorf("other tiles are called %s", set.Grid.Name)
	}
}

func TestMatrixSetsThatCannotBeRight(t *testing.T) {
	for want, text := range map[string][]byte{
		"XML":                       []byte("<TileMatrixSet/>"),
		"not valid JSON on line 3":  poland(t, `"Poland",`, `"Poland"`),
		"line 11 has a JSON string": poland(t, ": 400,", `: "400",`),
		"no tileMatrices":           poland(t, "tileMatrices", "tileMatrix"),
		"its crs":                   poland(t, `"crs"`, `"srs"`),
		"an id of its own":          poland(t, "2180:1", "2180:0"),
		"variableMatrixWidths":      poland(t, `"tileWidth"`, `"variableMatrixWidths": [{}], "tileWidth"`),
		"tileHeight":                poland(t, `"tileHeight": 512`, `"tileHeight": 256`),
		"whole numbers":             poland(t, `"matrixWidth": 4`, `"matrixWidth": 0`),
		"columns or rows":           poland(t, `"matrixWidth": 4`, `"matrixWidth": 5e9`),
		"cornerOfOrigin":            poland(t, `"matrixWidth": 4`, `"cornerOfOrigin": "bottomLeft", "matrixWidth": 4`),
		"pointOfOrigin of two":      poland(t, ", 100000]", "]"),
		"above 0":                   poland(t, ": 400,", ": -400,"),
		"no finer":                  poland(t, ": 400,", ": 1000,"),
		"as if it were in metres":   poland(t, "0/2180", "0/4326"),
		"as if it were in degrees":  poland(t, "850000, 100000", "55, 14", ": 1000,", ": 0.01,", ": 400,", ": 0.004,"),
		"beyond a pole":             document("a", "EPSG:4326", tile.WorldCRS84Quad, 0, 1),
	} {
		if _, err := ParseJSON(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// The numbers are those of each set's last matrix in the OGC register.
func TestWellKnownSets(t *testing.T) {
	for name, want := range map[string]string{
		"worldcrs84quad":          "23 EPSG:4326 -180.000 90.000 33.323900 16777216x8388608",
		"WorldMercatorWGS84Quad":  "24 EPSG:3395 -20037508.343 20037508.343 33.323900 16777216x16777216",
		"EuropeanETRS89_LAEAQuad": "15 EPSG:3035 2000000.000 5500000.000 1915.863582 32768x32768",
		"UPSArcticWGS84Quad":      "24 EPSG:5041 -14440759.350 18440759.350 27.342233 16777216x16777216",
		"UPSAntarcticWGS84Quad":   "24 EPSG:5042 -14440759.350 18440759.350 27.342233 16777216x16777216",
		"http://www.opengis.net/def/tilematrixset/OGC/1.0/UTM01WGS84Quad": "24 EPSG:32601 -9501965.729 20003931.459 33.268059 8388608x16777216",
	} {
		set, _ := WellKnown(name)
		z := 10*(want[0]-'0') + want[1] - '0'
		l := set.Grid.Levels[z]
		scale := l.SpanX / 256 * set.Grid.MetresPerUnit() / tile.MetresPerPixel
		if got := fmt.Sprintf("%s %s %.3f %.3f %.6f %dx%d", set.ID(z), set.Grid.CRS, l.Left, l.Top, scale, l.Cols, l.Rows); got != want {
			t.Errorf("%s is %s, want %s", name, got, want)
		}
	}
	for _, name := range WellKnownNames() {
		if set, found := WellKnown(name); !found || set.Grid.Name != name {
			t.Errorf("%s is listed, but not known", name)
		}
	}
}

func TestGridsByExtent(t *testing.T) {
	box := tile.Box{West: 200000, South: 5200000, East: 1000000, North: 6200000}
	for want, spec := range map[string]Spec{
		"{200000 6.2e+06 250000 250000 4 4}":   {Levels: 3},
		"{200000 6.2e+06 256000 256000 4 4}":   {Resolutions: []float64{4000, 1000}},
		"{200000 6.224e+06 256000 256000 4 4}": {Resolutions: []float64{500}, TileSize: 512, BottomUp: true},
	} {
		spec.CRS, spec.BBox = "25832", box
		set, err := spec.Build()
		if err != nil || fmt.Sprint(set.Grid.Levels[len(set.Grid.Levels)-1]) != want || set.Grid.Name != "EPSG25832" {
			t.Errorf("%+v gave %+v and %v, want %s", spec, set.Grid, err, want)
		}
	}
	world, err := Spec{CRS: "EPSG:3857", BBox: tile.Box{West: -20037508.34, South: -20037508.34, East: 20037508.34, North: 20037508.34}, Levels: 19}.Build()
	if err != nil || !world.Grid.SameTiles(tile.WebMercator) || world.ID(18) != "18" || world.ID(19) != "" {
		t.Errorf("web mercator written out gave %+v and %v", world, err)
	}
	feet, err := Spec{CRS: "EPSG:2263", BBox: box, Levels: 1}.Build()
	if err != nil || math.Abs(feet.Grid.MetresPerUnit()-1200./3937) > 1e-9 || feet.Grid.NorthFirst() {
		t.Errorf("a state plane gave %+v and %v", feet.Grid, err)
	}
	_, err = Spec{CRS: "EPSG:25832", BBox: box, Levels: 40}.Build()
	if fault, ok := errors.AsType[*SpecError](err); !ok || fault.Key != "levels" {
		t.Errorf("40 levels gave %v", err)
	}
}

func FuzzParseJSON(f *testing.F) {
	f.Add(poland(f))
	f.Add(document("WorldCRS84Quad", "CRS:84", tile.WorldCRS84Quad, 0, 1))
	f.Add(document("a", "EPSG:3857", tile.WebMercator, 29, 30))
	f.Fuzz(func(t *testing.T, data []byte) {
		set, err := ParseJSON(data)
		if err != nil {
			return
		}
		if len(set.Grid.Levels) > tile.MaxZoom+1 || set.Grid.TileSize < 1 || !pathPart.MatchString(set.Grid.Name) {
			t.Fatalf("accepted %+v", set.Grid)
		}
		for z, l := range set.Grid.Levels {
			last := set.Grid.Extent(tile.Coord{Z: uint8(z), X: l.Cols - 1, Y: l.Rows - 1})
			if sum := last.East + last.South; l.Cols == 0 || l.Rows == 0 || math.IsNaN(sum) || math.IsInf(sum, 0) {
				t.Fatalf("accepted the level %+v", l)
			}
		}
	})
}
