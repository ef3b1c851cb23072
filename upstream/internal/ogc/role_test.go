package ogc

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

func martinIndex(t testing.TB, originQuery string) *Index {
	return indexOf(t, "/"+originQuery, "/catalog", `{"tiles":{"a":{},"b":{}}}`)
}

func TestRolesByShape(t *testing.T) {
	x := martinIndex(t, "")
	for role, targets := range map[Role][]string{
		KnownDocument:  {"/a", "/catalog"},
		LikelyDocument: {"/a,b", "/style/day", "/styles/512/day.json", "/styles/sprites-demo/style.json", "/dem/layer.json", "/cog/tilejson.json?bidx=3&bidx=2"},
		Listing:        {"/styles.json", "/arcgis/rest/services/A/VectorTileServer/", "/arcgis/rest/services/A/MapServer?f=pjson"},
		Sprite:         {"/sprite/a,b.png", "/sdf_sprite/a@2x.json", "/styles/day/sprite@2x.png?v=1", "/styles/day/sprite/poi.json"},
		Glyphs:         {"/font/A%20B,C/0-255", "/fonts/A/65280-65535.pbf"},
		Legend:         {"/wms?request=getlegendgraphic&layer=a", "/arcgis/rest/services/A/MapServer/legend?f=json", "/legends/a.png"},
		Opaque: {"/a,c", "/font/A/1-256", "/reports/2020-2021", "/sprite/1/2/3.png", "/legend/1/2/3.png", "/geoserver/rest/styles.json",
			"/arcgis/rest/services/A/MapServer/legend", "/wms?request=GetFeatureInfo", "/sprite/a;jsessionid=1/b.png"},
		PossibleDocument: {"/grid/1/2/3.json", "/style/day/1/2/3.png"},
	} {
		for _, target := range targets {
			if path, rawQuery, _ := strings.Cut(target, "?"); x.Role(path, rawQuery).Role != role {
				t.Errorf("%s: got %+v, want the role %d", target, x.Role(path, rawQuery), role)
			}
		}
	}
}

func TestAnAdvertisedPictureIsALegend(t *testing.T) {
	style := `<Style><ows:Identifier>plain</ows:Identifier><LegendURL href="` + testRoot + `/keys/roads.png"/></Style>`
	x := indexOfOne(t, strings.Replace(kvpWMTS, "<Format>", style+"<Format>", 1))
	if got := x.Role("/keys/roads.png", ""); got.Role != Legend || !got.Trusted {
		t.Errorf("got %+v", got)
	}
}

func TestAssetsShareAKeyOnlyIfTheOriginIsAskedTheSame(t *testing.T) {
	x := martinIndex(t, "?account=me")
	if x.Role("/sprite/a.json", "v=1").Key != x.Role("/sprite/a.png", "v=1").Key || x.Role("/a,b", "").Key != x.Role("/a,b", "account=me").Key {
		t.Error("want one key for a sprite's halves, and for a trusted URL with and without the origin's parameter")
	}
	var keys []string
	for _, target := range []string{
		"/sprite/a.png", "/sprite/a@2x.png", "/sprite/a.png?v=1", "/sprite/a.png?account=me", "/t.json?b=1&b=2", "/t.json?b=2&b=1", "/t.json?b=1",
	} {
		path, rawQuery, _ := strings.Cut(target, "?")
		got := x.Role(path, rawQuery)
		if got.Trusted || slices.Contains(keys, got.Key) {
			t.Errorf("%s: got %+v", target, got)
		}
		keys = append(keys, got.Key)
	}
}

func TestRelativeLinks(t *testing.T) {
	x := martinIndex(t, "")
	for _, c := range []struct{ path, base, key, text, want string }{
		{"/s/resources/styles/root.json", "http://p", "",
			`{"sprite" : "../sprites/sprite", "name":"../x", "sources":{"a/b":{"url":"../../"}}, "glyphs":"\/f\/{fontstack}\/{range}"}`,
			`{"sprite" : "http://p/s/resources/sprites/sprite", "name":"../x", "sources":{"a/b":{"url":"http://p/s/"}}, "glyphs":"http://p/f/{fontstack}/{range}"}`},
		{"/style/a", "http://p/city", "k",
			`{"sprite":[{"id":"/a","url":"/sprite/a?v=1&w=2"}],"sources":{"a":{"tiles":["/a/{z}"],"data":{"url":"x"}},"b":{"url":"pmtiles://x"},"c":{"url":"//cdn.test/c"}}}`,
			`{"sprite":[{"id":"/a","url":"http://p/city/sprite/a?key=k&v=1&w=2"}],"sources":{"a":{"tiles":["http://p/city/a/{z}?key=k"],"data":{"url":"x"}},"b":{"url":"pmtiles://x"},"c":{"url":"//cdn.test/c"}}}`},
		{"/dem/layer.json", "http://p/city", "", `{"tiles":["{z}.terrain","/a/{z}"]}`, `{"tiles":["{z}.terrain","http://p/city/a/{z}"]}`},
		{"/s/VectorTileServer", "http://p", "k", `{"tiles":["tile/{z}"]}`, `{"tiles":["http://p/s/VectorTileServer/tile/{z}?key=k"]}`},
		{"/a", "http://p", "k", `{"tiles":["a/{z}"],`, `{"tiles":["a/{z}"],`},
	} {
		if got := string(x.RewriteAt(c.path, []byte(c.text), c.base, c.key)); got != c.want {
			t.Errorf("got  %s\nwant %s", got, c.want)
		}
	}
}

func TestAStyleAsOriginHasAllItsLinksRewritten(t *testing.T) {
	const style = `{"layers":[],"sprite":"SELF/s/icons?v=1","glyphs":"SELF/f/{fontstack}/{range}.pbf","metadata":"` + testRoot + `/admin",` +
		`"sources":{"a":{"type":"geojson","data":"SELF/wfs?request=GetFeature\u0026typeName=a"}}}`
	text := strings.ReplaceAll(style, "SELF", testRoot)
	x := indexOf(t, "/style.json", "/style.json", text)
	if got := string(x.RewriteAt("/style.json", []byte(text), "http://p", "")); got != strings.ReplaceAll(style, "SELF", "http://p") {
		t.Errorf("got %s", got)
	}
	if got := x.Role("/wfs", "request=GetFeature&typeName=a"); got.Role != SourceData || !got.Trusted || x.Role("/wfs", "request=GetFeature&typeName=b").Role != Opaque {
		t.Errorf("got %+v for the style's own query, or another is cached too", got)
	}
}

func FuzzRewriteAt(f *testing.F) {
	x := martinIndex(f, "")
	f.Add([]byte(`{"sprite":[{"url":"../s"}],"glyphs":"/f/{range}","sources":{"a":{"url":"a?b=\u0026","tiles":["t/{z}"]}},"layers":[1e999]}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		x.SpritesOf("/style/a", text)
		for _, l := range findLinks(text) {
			var url string
			if err := json.Unmarshal(text[l.start:l.end], &url); err != nil || url != l.url {
				t.Fatalf("%+v is not at its place", l)
			}
		}
		if got := x.RewriteAt("/style/a", text, "http://p/city", "k"); json.Valid(text) && !json.Valid(got) {
			t.Fatalf("got %s", got)
		}
	})
}
