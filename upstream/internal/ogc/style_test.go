package ogc

import (
	"slices"
	"strings"
	"testing"
)

const (
	mixedStyle = `{"version":8,"layers":[],"glyphs":"http://gis.test/fonts/{fontstack}/{range}.pbf",
"sprite":[{"id":"a","url":"sprite"},{"id":"b","url":"https://icons.test/s?key=hunter22"}],"sources":{
"base":{"type":"vector","url":"../../data/world.json"},
"hills":{"type":"raster-dem","tiles":["//gis.test/dem/{z}/{x}/{y}.png","https://mirror.test/dem/{z}/{x}/{y}.png"],"scheme":"tms","maxzoom":12},
"live":{"type":"vector","tiles":["/live/{z}/{x}/{y}"]},
"shops":{"type":"geojson","data":"/shops.geojson"},
"sites":{"type":"geojson","data":"/ows?service=WFS&request=GetFeature&typeNames=sites"},
"drawn":{"type":"geojson","data":{"type":"FeatureCollection","features":[]}},
"plan":{"type":"image","url":"/plan.png"},
"hosted":{"type":"vector","url":"mapbox://mapbox.streets"}}}`
	worldTileJSON = `{"tiles":["http://gis.test/data/world/{z}/{x}/{y}.pbf"]}`
)

func layerNames(x *Index) string {
	var names []string
	for _, l := range x.Layers {
		names = append(names, l.Name)
	}
	return strings.Join(names, " ")
}

// readAs returns the layers that a URL shows and where its tile is fetched, or "" if it is no tile.
func readAs(x *Index, address string) string {
	path, rawQuery, _ := strings.Cut(address, "?")
	r := x.Resolve(path, rawQuery)
	if x.Place(path, rawQuery, true) == Outside || r.Verdict != Found {
		return ""
	}
	return strings.Join(x.WithMembers(r.Pyramid.Layers), " ") + " " + strings.TrimPrefix(r.Pyramid.URLs(x.origin.URL)(r.Coord), testRoot)
}

func expectReadings(t *testing.T, x *Index, readings map[string]string) {
	t.Helper()
	for address, want := range readings {
		if got := readAs(x, address); got != want {
			t.Errorf("%s: got %q, want %q", address, got, want)
		}
	}
}

func TestAStyleBringsInWhatItNeedsAndNoMore(t *testing.T) {
	const at = "/styles/plain/style.json"
	x := indexOf(t, at, at, mixedStyle, "/data/world.json", worldTileJSON)
	if got := layerNames(x); got != "hills live world" {
		t.Errorf("layers: %s", got)
	}
	if want := []string{"https://mirror.test", "mapbox://", "https://icons.test"}; !slices.Equal(x.ExternalHosts(), want) {
		t.Errorf("elsewhere: %q", x.ExternalHosts())
	}
	for address, isAsset := range map[string]bool{
		"/styles/plain/sprite.json": true, "/styles/plain/sprite@2x.png": true, "/fonts/Noto Sans Bold,Arial/256-511.pbf": true,
		"/shops.geojson?_=1": true, "/plan.png": true, "/ows?typeNames=sites&request=GetFeature&service=WFS&key=k": true,
		"/data/world.json": false, "/dem/1/0/0.png": false, "/live/1/0/0": false, at: false,
	} {
		path, rawQuery, _ := strings.Cut(address, "?")
		if place := x.Place(path, rawQuery, true); place != Advertised || x.IsStyleAsset(path) != isAsset {
			t.Errorf("%s: place %v, asset %v", address, place, x.IsStyleAsset(path))
		}
	}
	for _, address := range []string{
		"/index.json", "/styles/plain/sprite.svg", "/fonts/a/b/0-255.pbf", "/fonts/a/secret.pbf", "/fonts/../0-255.pbf", "/s.json",
		"/ows", "/ows?service=WFS&request=GetFeature&typeNames=staff", "/ows?service=WFS&request=GetFeature&typeNames=sites&typeNames=staff",
	} {
		if path, rawQuery, _ := strings.Cut(address, "?"); x.Place(path, rawQuery, true) != Outside {
			t.Errorf("%s is inside the site", address)
		}
	}
	if x.Place("/shops.geojson", "", false) != Outside {
		t.Error("a style's data can be written to")
	}
	if got := string(x.Rewrite([]byte(mixedStyle), "http://our.test", "")); !strings.Contains(got, "https://mirror.test/dem/") || !strings.Contains(got, "http://our.test/fonts/") {
		t.Error(got)
	}
	if r := x.Resolve("/dem/2/1/0.png", ""); r.Coord.Y != 3 || x.Layer("live").Formats[0] != "application/vnd.mapbox-vector-tile" {
		t.Errorf("got %v and %v", r.Coord, x.Layer("live").Formats)
	}
}

func TestAStylesSourceWithItsTilesOnAnotherHostIsLeftAlone(t *testing.T) {
	far := `{"tiles":["https://cdn.test/data/world/{z}/{x}/{y}.pbf"]}`
	x := indexOf(t, "/s.json", "/s.json", `{"layers":[],"sources":{"a":{"url":"world.json"}}}`, "/world.json", far)
	if len(x.Layers) != 0 || !slices.Equal(x.ExternalHosts(), []string{"https://cdn.test"}) || string(x.Rewrite([]byte(far), "http://our.test", "")) != far {
		t.Errorf("got %q and %q", layerNames(x), x.ExternalHosts())
	}
}

func TestAListedStyleTakesNothingFromTheServersLayers(t *testing.T) {
	tiles := func(id string) string { return `{"tiles":["https://public.test/` + id + `/{z}/{x}/{y}"]}` }
	catalog := `{"tiles":{"a":{},"b":{}},"styles":{"day":{}},"sprites":{"pins":{}},"fonts":{"Noto":{}}}`
	style := `{"layers":[],"sprite":"https://public.test/icons","sources":{"both":{"url":"/a,b"},
"0":{"tiles":["/a/{z}/{x}/{y}?kind=1"]},"b":{"tiles":["/static/{z}/{x}/{y}.png"]},"big":{"tiles":["/b/512/{z}/{x}/{y}"]}}}`
	before := indexOf(t, "", "/catalog", catalog, "/a", tiles("a"), "/b", tiles("b"))
	x := indexOf(t, "", "/catalog", catalog, "/a", tiles("a"), "/b", tiles("b"), "/style/day", style, "/a,b", tiles("a,b"))
	expectReadings(t, x, map[string]string{
		"/a/1/0/0?kind=1": "a /a/1/0/0?kind=1", "/a,b/1/0/0": "a,b a b /a,b/1/0/0", "/static/1/0/0.png": "static /static/1/0/0.png", "/b/512/1/0/0": "big b /b/512/1/0/0",
	})
	if was, is := before.Resolve("/a/1/0/0", "kind=1").Pyramid.Variant, x.Resolve("/a/1/0/0", "kind=1").Pyramid.Variant; was != is {
		t.Errorf("the variant %q became %q", was, is)
	}
	for _, path := range []string{"/icons.png", "/sprite/pins@2x.json", "/sdf_sprite/pins.png", "/font/Noto/0-255"} {
		if !x.IsStyleAsset(path) || len(x.ExternalHosts()) > 0 {
			t.Errorf("%s is no asset, or %q are elsewhere", path, x.ExternalHosts())
		}
	}
}

func TestSourcesThatDifferOnlyInTheirQueriesAreLayersOfTheirOwn(t *testing.T) {
	x := indexOf(t, "/s.json", "/s.json", `{"layers":[],"sources":{"all":{"tiles":["/cog/{z}/{x}/{y}?url=a"]},
"rgb":{"tiles":["/cog/{z}/{x}/{y}?url=a&bidx=3&bidx=2"]},"same":{"tiles":["/cog/{z}/{x}/{y}?url=a"]}}}`)
	expectReadings(t, x, map[string]string{
		"/cog/1/0/0?url=a":               "all /cog/1/0/0?url=a",
		"/cog/1/0/0?bidx=3&url=a&bidx=2": "rgb /cog/1/0/0?url=a&bidx=3&bidx=2",
		"/cog/1/0/0?url=a&bidx=2&bidx=3": "all /cog/1/0/0?url=a&bidx=2&bidx=3",
		"/cog/1/0/0?url=a&bidx=3":        "all /cog/1/0/0?url=a&bidx=3",
		"/cog/1/0/0?url=a&url=b":         "",
		"/cog/1/0/0?url=b":               "",
	})
	if got := layerNames(x); got != "all rgb" {
		t.Errorf("layers: %s", got)
	}
}

func TestRenderedStylesAreLayersEvenIfTheirNamesClash(t *testing.T) {
	x := indexOf(t, "", "/index.json", `[{"name":"Basic","tiles":["/styles/day/{z}/{x}/{y}.png"]},{"name":"Basic","tiles":["/styles/night/512/{z}/{x}/{y}.png"]},
{"tiles":["/styles/bare/{z}/{x}/{y}.png"]},{"id":"bare","tiles":["/data/bare/{z}/{x}/{y}.pbf"]}]`)
	if got := layerNames(x); got != "Basic bare bare-2 night" {
		t.Errorf("layers: %s", got)
	}
}
