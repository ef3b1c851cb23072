package ogc

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"foretile/internal/bypass"
	"foretile/internal/query"
	"foretile/tile"
)

// resolveBox reads a GetMap, and checks that it would be fetched with the same box, to a twentieth of a pixel.
func resolveBox(t *rapid.T, x *Index, box tile.Box, pixels int) Result {
	sized := strings.ReplaceAll(getMapQuery, "=256", fmt.Sprint("=", pixels))
	found := x.Resolve("/gs/wms", fmt.Sprintf("%s%.9f,%.9f,%.9f,%.9f", sized, box.West, box.South, box.East, box.North))
	if found.Verdict != Found {
		t.Fatalf("it passes through: %s", found.Cause)
	}
	_, fetched := locate(found.Pyramid, found.Coord)
	for i, edge := range numbers(4, text(query.Parse(fetched).Get("bbox"))) {
		if asked := [...]float64{box.West, box.South, box.East, box.North}[i]; math.Abs(edge-asked) > (box.East-box.West)/float64(pixels)/20 {
			t.Fatalf("%v is fetched as %s", box, fetched)
		}
	}
	return found
}

func TestATileWithAGutterIsFetchedAsAskedAndKeptApart(t *testing.T) {
	x := geoServerIndex(t)
	rapid.Check(t, func(t *rapid.T) {
		z := rapid.Uint8Range(0, 22).Draw(t, "z")
		at := tile.Coord{Z: z, X: rapid.Uint32Range(0, 1<<z-1).Draw(t, "x"), Y: rapid.Uint32Range(0, 1<<z-1).Draw(t, "y")}
		size, gutter := rapid.SampledFrom([]float64{256, 512, 300}).Draw(t, "size"), float64(rapid.IntRange(2, 200).Draw(t, "gutter"))
		density := 1.0
		if size != 300 {
			density = rapid.SampledFrom([]float64{1, 1.1, 1.25, 2}).Draw(t, "density")
		}
		pixels, variants := int(math.Round((size+2*gutter)*density)), map[string]bool{}
		for _, c := range []tile.Coord{at, {}} {
			box := tile.WebMercator.Extent(c)
			margin := (box.East - box.West) * gutter / size
			found := resolveBox(t, x, tile.Box{West: box.West - margin, South: box.South - margin, East: box.East + margin, North: box.North + margin}, pixels)
			if plain := resolveBox(t, x, box, pixels); found.Coord != c || found.Pyramid.Variant == plain.Pyramid.Variant {
				t.Fatalf("got %v in %q", found.Coord, found.Pyramid.Variant)
			}
			variants[found.Pyramid.Variant] = true
		}
		if size != 300 && len(variants) > 1 {
			t.Fatalf("one client's tiles are in %v", variants)
		}
	})
}

func TestQGISCutsTilesFromTheCornerOfALayer(t *testing.T) {
	const west, north = 1457000.25, 6927000.5
	listed := fmt.Sprintf(`<Name>roads</Name><BoundingBox SRS="EPSG:3857" minx="%f" miny="0" maxx="9000000" maxy="%f"/>`, west, north)
	x := indexOf(t, "/gs", "/gs/wms", strings.Replace(plainWMS, "<Name>roads</Name>", listed, 1))
	rapid.Check(t, func(t *rapid.T) {
		span := rapid.Float64Range(50, 5e6).Draw(t, "span")
		col, row := rapid.IntRange(0, int(6e6/span)).Draw(t, "col"), rapid.IntRange(0, int(6e6/span)).Draw(t, "row")
		left, top := west+float64(col)*span, north-float64(row)*span
		found := resolveBox(t, x, tile.Box{West: left, South: top - span, East: left + span, North: top}, 256)
		if !found.Pyramid.Limits.Contains(found.Coord) || found.Pyramid.Grid.CRS != tile.Mercator {
			t.Fatalf("%v is outside its limits, or has no place", found.Coord)
		}
	})
	if found := x.Resolve("/gs/wms", getMapQuery+"1460000,6920000,1461000,6921000"); found.Bypass != bypass.OffGrid {
		t.Errorf("any other box is read as %v", found.Coord)
	}
}

func TestAGetMapThatIsNotCachedSaysWhy(t *testing.T) {
	x := indexOf(t, "/gs", "/gs/wms", plainWMS)
	for _, c := range []struct {
		old, new string
		want     bypass.Reason
	}{
		{"BBOX=0,", "BBOX=9000,", bypass.OffGrid},
		{"BBOX=0,", "BBOX=hush,", bypass.OffGrid},
		{"WIDTH=256", "WIDTH=hush", bypass.OffGrid},
		{"EPSG:3857", "EPSG:25832", bypass.OffGrid},
		{"WIDTH=256", "WIDTH=4096", bypass.TooLarge},
		{"roads", strings.Repeat("roads,", maxMapLayers) + "roads", bypass.TooLarge},
		{"LAYERS=roads", "SLD=hush", bypass.CustomStyle},
		{"roads", "roads&MODE=hush", bypass.AmbiguousQuery},
		{"roads", "roads&CRS=hush", bypass.AmbiguousQuery},
		{"roads", "raods", bypass.UnknownLayer},
		{"1.1.1", "hush", bypass.UnknownVariant},
		{"1.1.1", "1.3.0", bypass.UnknownVariant},
		{"image/png", "", bypass.UnknownVariant},
	} {
		found := x.Resolve("/gs/wms", strings.Replace(getMapQuery+"0,0,20037508.34,20037508.34", c.old, c.new, 1))
		if found.Bypass != c.want || found.Cause == "" || strings.Contains(found.Cause, "hush") {
			t.Errorf("with %s: got %s (%s), want %s", c.new, found.Bypass, found.Cause, c.want)
		}
	}
}

func TestALayerListedUnderBothNamesIsOneForAuthAndPurges(t *testing.T) {
	inWorkspace := strings.NewReplacer("/gs/", "/gs/topp/", ">roads<", ">topp:roads<")
	x := indexOf(t, "/gs/topp", "/gs/topp/gwc/service/wmts", inWorkspace.Replace(kvpWMTS), "/gs/topp/wms", strings.Replace(plainWMS, "/gs/", "/gs/topp/", 1))
	for name, want := range map[string]string{"roads": "[roads topp:roads]", "topp:roads": "[topp:roads roads]"} {
		if got := fmt.Sprint(x.WithMembers([]*Entry{x.Layer(name)})); got != want {
			t.Errorf("%s draws %s", name, got)
		}
	}
}

func TestATileMapsBoxThatCanMeanOnePlaceNeedsNoFetch(t *testing.T) {
	const sanFrancisco = `<TileMap><SRS>EPSG:900913</SRS><BoundingBox minx="%[1]v" miny="%[2]v" maxx="%[3]v" maxy="%[4]v"/><Origin x="%[1]v" y="%[2]v"/>
<TileFormat width="256" height="256" extension="png"/><TileSets profile="mercator"><TileSet href="8" units-per-pixel="611.49622617"/></TileSets></TileMap>`
	for _, box := range [][]any{{-122.5, 37.7, -122.4, 37.8}, {37.7, -122.5, 37.8, -122.4}, {-13636000, 4537000, -13626000, 4551000}} {
		x := indexOf(t, "/sf/tilemapresource.xml", "/sf/tilemapresource.xml", fmt.Sprintf(sanFrancisco, box...))
		if p, _ := x.Default(x.Layer("sf")); p.Limits[8] != (tile.Range{MinX: 40, MinY: 98, EndX: 41, EndY: 100}) {
			t.Errorf("%v has the tiles %v", box, p.Limits[8])
		}
	}
}

// FuzzGDALBox checks that each reading of a tile map asks for a tile below the document, whatever its numbers.
func FuzzGDALBox(f *testing.F) {
	f.Add(13.1, 52.3, 13.8, 52.7, 0.00274658203125, true)
	f.Add(-10.0, -10.0, 20.0, 15.0, 611.49622617, false)
	f.Add(86.0, 86.0, 89.0, 88.0, 1e9, false)
	origin, _ := ParseOrigin(testRoot)
	f.Fuzz(func(t *testing.T, minX, minY, maxX, maxY, resolution float64, geodetic bool) {
		system, profile := "EPSG:3857", "mercator"
		if geodetic {
			system, profile = "EPSG:4326", "geodetic"
		}
		doc, err := Parse(origin, "/a/tilemapresource.xml", fmt.Appendf(nil, `<TileMap><SRS>%s</SRS><BoundingBox minx="%v" miny="%v" maxx="%v" maxy="%v"/>
<Origin x="%[2]v" y="%[3]v"/><TileFormat width="256" height="256" extension="png"/>
<TileSets profile="%[6]s"><TileSet href="8" units-per-pixel="%v"/></TileSets></TileMap>`, system, minX, minY, maxX, maxY, profile, resolution))
		if err != nil {
			t.Fatal(err)
		}
		for _, reading := range doc.Interpretations {
			if !strings.HasPrefix(reading.Path, "/a/8/") || len(reading.Document.Interpretations) > 0 {
				t.Fatalf("a reading asks for %q, and has %d more", reading.Path, len(reading.Document.Interpretations))
			}
		}
	})
}
