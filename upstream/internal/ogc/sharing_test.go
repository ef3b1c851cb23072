package ogc

import (
	"strings"
	"testing"

	"foretile/tile"
)

// resolveTile returns the variant of a tile's URL, and where it is fetched.
func resolveTile(t *testing.T, x *Index, target string) (variant, fetched string) {
	t.Helper()
	path, rawQuery, _ := strings.Cut(target, "?")
	found := x.Resolve(path, rawQuery)
	if found.Verdict != Found {
		t.Fatalf("%s is not a tile", target)
	}
	return found.Pyramid.Variant, withQuery(locate(found.Pyramid, found.Coord))
}

func TestWhichGetMapSpellingsShareEntries(t *testing.T) {
	const usual = "/gs/wms?" + getMapQuery + "0,0,20037508.34,20037508.34"
	listing := func(systems string) *Index {
		return indexOf(t, "/gs", "/gs/wms", strings.Replace(plainWMS, "<SRS>EPSG:3857</SRS>", systems, 1))
	}
	named := func(system string) string { return strings.Replace(usual, "EPSG:3857", system, 1) }
	both, geoServer := listing("<SRS>EPSG:3857 EPSG:900913</SRS>"), geoServerIndex(t)
	for _, c := range []struct {
		why    string
		x      *Index
		target string
		shares bool
	}{
		{"a listed synonym", both, named("EPSG:900913"), true},
		{"another case", both, named("epsg:3857"), true},
		{"a synonym that the server may refuse", listing("<SRS>EPSG:3857</SRS>"), named("EPSG:900913"), false},
		{"GeoServer takes unlisted names", geoServer, named("EPSG:900913"), true},
		{"one name may have an extent of its own", listing(`<SRS>EPSG:3857 EPSG:900913</SRS><BoundingBox SRS="EPSG:3857" minx="0" miny="0" maxx="9" maxy="9"/>`), named("EPSG:900913"), false},
		{"a mapfile can make TRANSPARENT the default", both, usual + "&transparent=false", false},
		{"GeoServer cannot", geoServer, usual + "&transparent=false", true},
		{"MapProxy draws a repeated layer twice", both, usual + "&layers=roads", false},
		{"GeoServer draws it once", geoServer, usual + "&layers=roads", true},
		{"a repeated operation", both, usual + "&request=getmap", true},
	} {
		want, _ := resolveTile(t, c.x, usual)
		if got, _ := resolveTile(t, c.x, c.target); (got == want) != c.shares {
			t.Errorf("%s: got %q beside %q", c.why, got, want)
		}
	}
	if found := both.Resolve("/gs/wms", getMapQuery+"0,0,20037508.34,20037508.34&bbox=0,0,20037508.34,20037508.34"); found.Verdict != NotTile {
		t.Errorf("a repeated box would be fetched as %s", found.Pyramid.Address)
	}
}

func TestXYZIsFetchedUnderTheSoundestNameForWebMercator(t *testing.T) {
	for listed, want := range map[string]string{
		"EPSG:900913 EPSG:102113 EPSG:41001": "SRS=EPSG:900913&", "EPSG:3857 EPSG:900913": "SRS=EPSG:3857&", "EPSG:102113": "SRS=EPSG:102113&", "EPSG:41001": "",
	} {
		x := indexOf(t, "/gs", "/gs/wms", strings.Replace(plainWMS, "EPSG:3857", listed, 1))
		if got := xyzURL(x, "", tile.Coord{}); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("with %s it is fetched from %q", listed, got)
		}
	}
	if got := xyzURL(indexOfOne(t, capabilities(plainResource, "EPSG:41001", plainMatrices)), "", tile.Coord{Z: 2}); got != "" {
		t.Errorf("an ellipsoidal grid is served as XYZ, from %s", got)
	}
}

func TestAServiceThatMayAnswerOtherwiseIsAskedItself(t *testing.T) {
	const getTile = "/gs/gwc/service/wmts?SERVICE=WMTS&REQUEST=GetTile&VERSION=1.0.0&LAYER=roads&STYLE=a&FORMAT=image%2Fpng&TILEMATRIXSET=set&TILEMATRIX=02&TILEROW=3&TILECOL=1"
	styles := `<Style><ows:Identifier>a</ows:Identifier></Style><Style><ows:Identifier>b</ows:Identifier></Style>`
	x := indexOfOne(t, strings.Replace(kvpWMTS, "</Layer>", styles+plainResource+"</Layer>", 1))
	usual, fetched := resolveTile(t, x, getTile)
	if fetched != "/t/02/1/3.png" {
		t.Errorf("a plain GetTile is fetched from %s", fetched)
	}
	for _, target := range []string{getTile + "&filter=1", strings.Replace(getTile, "STYLE=a", "STYLE=", 1)} {
		if variant, fetched := resolveTile(t, x, target); variant == usual || fetched != target {
			t.Errorf("%s is fetched from %s", target, fetched)
		}
	}
}

func TestARepeatedParameterCannotAddALayerToXYZ(t *testing.T) {
	x := indexOf(t, "/gs", "/gs/wms", plainWMS)
	if got := xyzURL(x, "layers=roads&layers=secret&a=1&a=1", tile.Coord{}); strings.Contains(got, "secret") || strings.Count(got, "&a=1") != 2 {
		t.Errorf("it is fetched from %s", got)
	}
}
