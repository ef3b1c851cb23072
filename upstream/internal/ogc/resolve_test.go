package ogc

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"foretile/internal/query"
	"foretile/tile"
)

func geoServerIndex(t testing.TB) *Index {
	return indexOf(t, "/gs", "/gs/gwc/service/wmts", kvpWMTS, "/gs/wms", plainWMS)
}

const getMapQuery = "REQUEST=GetMap&VERSION=1.1.1&LAYERS=roads&SRS=EPSG:3857&WIDTH=256&HEIGHT=256&FORMAT=image/png&BBOX="

func TestABoxIsATileDespiteNoiseButNotWhenShifted(t *testing.T) {
	x := geoServerIndex(t)
	rapid.Check(t, func(t *rapid.T) {
		z := rapid.Uint8Range(0, 22).Draw(t, "z")
		c := tile.Coord{Z: z, X: rapid.Uint32Range(0, 1<<z-1).Draw(t, "x"), Y: rapid.Uint32Range(0, 1<<z-1).Draw(t, "y")}
		box, noise := tile.WebMercator.Extent(c), rapid.Float64Range(-1e-5, 1e-5).Draw(t, "noise")
		resolve := func(shift float64) Result {
			return x.Resolve("/gs/wms", fmt.Sprintf("%s%.8f,%.8f,%.8f,%.8f", getMapQuery, box.West+shift, box.South, box.East+shift, box.North+noise))
		}
		if got := resolve(noise); got.Verdict != Found || got.Coord != c {
			t.Fatalf("got %v", got.Coord)
		}
		if tenthOfAPixel := (box.East - box.West) / 2560; resolve(tenthOfAPixel).Verdict != NotTile {
			t.Fatal("a shifted box was taken for a tile")
		}
	})
}

func TestDimensions(t *testing.T) {
	x, c := indexOfOne(t, timedWMTS), tile.Coord{Z: 2, X: 1, Y: 3}
	for rawQuery, want := range map[string]string{
		"": "/t/now/default/02/1/3.png", "TIME=2020-01-01T00%3A00": "/t/2020-01-01T00:00/default/02/1/3.png",
		"time=..": "", "time=a%2Fb": "", "style=..%2F..": "", "time=a%3Fb": "/t/a%3Fb/default/02/1/3.png",
	} {
		if got := xyzURL(x, rawQuery, c); got != want {
			t.Errorf("?%s: got %q, want %q", rawQuery, got, want)
		}
	}
	byDefault, _ := x.Default(x.Layer("roads"))
	for path, same := range map[string]bool{"/t/now/default/02/1/3.png": true, "/t/now//2/1/3.png": true, "/t/then/default/02/1/3.png": false} {
		if got := x.Resolve(path, ""); got.Coord != c || (got.Pyramid.Variant == byDefault.Variant) != same {
			t.Errorf("%s: %v in %q", path, got.Coord, got.Pyramid.Variant)
		}
	}
}

func TestTheOriginsOwnParametersAreNotPartOfATemplate(t *testing.T) {
	x := indexOf(t, "/caps.xml?map=a&key=hunter22", "/caps.xml", strings.Replace(plainWMTS, ".png\"/>", ".png?key=hunter22&amp;map=a\"/>", 1))
	for rawQuery, want := range map[string]Verdict{"": Found, "map=a": Found, "map=b": Found, "key=mine": NotTile} {
		if got := x.Resolve("/t/02/1/3.png", rawQuery); got.Verdict != want || got.Pyramid.Anonymous != (rawQuery == "map=b") {
			t.Errorf("?%s: got %v, want %v", rawQuery, got.Verdict, want)
		}
	}
}

func TestANewTileURLInTileJSONIsANewMap(t *testing.T) {
	variant := func(rawQuery string) string {
		x := indexOf(t, "/roads.json", "/roads.json", strings.Replace(plainTileJSON, "v=1", rawQuery, 1))
		p, _ := x.Default(x.Layer("roads"))
		return p.Variant
	}
	if variant("v=1") == variant("v=2") || variant("v=1&token=a") != variant("v=1&token=b") {
		t.Error("an edition must change the variant, and a token must not")
	}
}

// FuzzResolve checks that whatever is taken for a tile is fetched from inside the origin, as that same tile.
func FuzzResolve(f *testing.F) {
	indexes := []*Index{geoServerIndex(f), indexOfOne(f, timedWMTS), indexOfOne(f, plainTileJSON),
		indexOf(f, "", "/wmts/1.0.0/WMTSCapabilities.xml", plainWMTS, "/tms/1.0.0/roads/set", plainTileMap)}
	f.Add("/gs/gwc/service/wmts", "request=GetTile&layer=roads&format=png&tilematrixset=set&tilematrix=2&tilerow=3&tilecol=1&env=a:1;b")
	f.Add("/gs/ws/gwc/service/wmts/rest/roads//set/02/3/1", "format=image/png")
	f.Add("/gs/gwc/service/tms/1.0.0/roads@set@png/0/1/3.png", "flipY=true")
	f.Add("/gs/ows", getMapQuery+"0,0,20037508.34,20037508.34&TILED=true")
	f.Add("/gs/gwc/service/tms/1.0.0/roads@set@png/0/1/3.png", "a=b+c&d")
	f.Add("/t/3/4/4.pbf", "v=1&a=1&a=1")
	f.Add("/t/2020/default/02/1/3.png", "a=b")
	f.Add("/t/3/4/4.pbf", "v=1")
	f.Add("/tiles/roads/set/0/1/3.png", "")
	f.Add("/gs/..;/%2e%2e", "%")
	f.Fuzz(func(t *testing.T, path, rawQuery string) {
		for _, x := range indexes {
			x.Role(path, rawQuery)
			x.RewriteLocation(path+"?"+rawQuery, "http://proxy.test/maps", "k")
			if x.Place(path, rawQuery, true) == Outside {
				continue
			}
			first := x.Resolve(path, rawQuery)
			if first.Verdict != Found || !first.Pyramid.Limits.Contains(first.Coord) {
				continue
			}
			fetchPath, fetchQuery := locate(first.Pyramid, first.Coord)
			if u, err := url.Parse(x.origin.URL(fetchPath, fetchQuery)); err != nil || u.Host != "gis.test" || x.Place(fetchPath, fetchQuery, true) == Outside {
				t.Fatalf("it would be fetched from %q", withQuery(fetchPath, fetchQuery))
			}
			if again := x.Resolve(fetchPath, fetchQuery); again.Verdict == Found && (again.Coord != first.Coord || again.Pyramid.Variant != first.Pyramid.Variant) {
				t.Fatalf("%v in %q is fetched as %v in %q", first.Coord, first.Pyramid.Variant, again.Coord, again.Pyramid.Variant)
			}
		}
	})
}

func FuzzParseOrigin(f *testing.F) {
	f.Add("https://ann:pw@GIS.test:443/geoserver/web/?0&authkey=hunter22")
	f.Add("http://gis.test/wms?user[id]=7&pin=%ff")
	f.Add("http://[::1]:8080/wms?SERVICE=WMS&REQUEST=GetCapabilities&map=/a%20b.map")
	f.Fuzz(func(t *testing.T, address string) {
		if origin, err := ParseOrigin(address); err == nil {
			// What is left of the origin's own URL is what a client would see in a document.
			scrubbed := string(origin.Scrub([]byte(`<a href="` + origin.URL("/", "") + `"/>`)))
			_, shown, _ := strings.Cut(strings.TrimSuffix(scrubbed, `"/>`), "?")
			for _, p := range query.Parse(shown) {
				if own, named := origin.params.Lookup(p.Key); named && own == p.Value && own != "" && !p.Is(publicKeys...) {
					t.Fatalf("%s is still in %s", p.Name, scrubbed)
				}
			}
			if strings.Contains(origin.Root, "@") || !strings.HasPrefix(origin.Path, "/") && origin.Path != "" {
				t.Fatalf("got %q and %q", origin.Root, origin.Path)
			}
		}
	})
}

func TestScrubRemovesTheOriginsSecretsAndNothingElse(t *testing.T) {
	origin, _ := ParseOrigin("https://ann:pw%2F1@gis.test/wms?map=a&authkey=hunter22&user=me")
	for text, want := range map[string]string{
		`<a href="https://ann:pw%2F1@gis.test/wms?map=a&amp;authkey=hunter22&amp;user=me&amp;x=1"/>`: `<a href="https://ann:@gis.test/wms?map=a&amp;x=1"/>`,
		`{"tiles":["/t/{z}?AUTHKEY=hunter22"]}`:                                                      `{"tiles":["/t/{z}"]}`,
		`<Title>me, a map, hunter22</Title>`:                                                         `<Title>me, a map, </Title>`,
	} {
		if got := string(origin.Scrub([]byte(text))); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

// The variant is part of every stored key.
func TestATileJSONSuffixGivesTheVariantOfTheFirstRelease(t *testing.T) {
	for suffix, format := range map[string]string{
		"png": "image%2Fpng", "JPEG": "image%2Fjpeg", "mvt": "application%2Fvnd.mapbox-vector-tile", "geojson": "application%2Fgeo%2Bjson",
		"png8": "", "png32": "", "json": "", "topojson": "", "svg": "", "terrain": "",
	} {
		x := indexOf(t, "/roads.json", "/roads.json", `{"tiles":["/t/{z}/{x}/{y}.`+suffix+`"]}`)
		p, _ := x.Default(x.Layer("roads"))
		if want := "tile WebMercatorQuad " + format + "   /t/{TileMatrix}/{TileCol}/{TileRow}." + suffix; p.Variant != want {
			t.Errorf("got %q, want %q", p.Variant, want)
		}
	}
}

func TestAGridKnowsItsSystemAndTileSize(t *testing.T) {
	for system, want := range map[string]tile.CRS{"EPSG:900913": tile.Mercator, "urn:ogc:def:crs:EPSG::25832": "EPSG:25832"} {
		x := indexOfOne(t, capabilities(plainResource, system, matrixXML("2", 2, 512, 1, worldCorner)))
		if p, _ := x.Default(x.Layer("roads")); p.Grid.CRS != want || p.Grid.TileSize != 512 || p.Grid.SameTiles(tile.WebMercator) != (want == tile.Mercator) {
			t.Errorf("%s gave %s with tiles of %d", system, p.Grid.CRS, p.Grid.TileSize)
		}
	}
}
