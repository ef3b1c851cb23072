package ogc

import (
	"strings"
	"testing"

	"foretile/internal/bypass"
	"foretile/internal/percent"
	"foretile/tile"
)

func resolveTarget(x *Index, target string) Result {
	path, rawQuery, _ := strings.Cut(target, "?")
	return x.Resolve(path, rawQuery)
}

// vectorIndex has layers with the URLs of Martin (a and b), TileServer GL (basic), tegola (osm) and mod_tile (south).
// Those of day and night differ only in their suffix.
func vectorIndex(t testing.TB) *Index {
	return indexOf(t, "", "/index.json", `[
{"id":"a","tiles":["/a/{z}/{x}/{y}"],"vector_layers":[{"id":"a"}],"maxzoom":4,"bounds":[0,0,10,10]},
{"id":"b","tiles":["/b/{z}/{x}/{y}"],"vector_layers":[{"id":"b"}]},
{"id":"basic","tiles":["/styles/basic/{z}/{x}/{y}.png"]},
{"id":"osm","tiles":["/maps/osm/{z}/{x}/{y}.pbf"],"vector_layers":[{"id":"water"}]},
{"id":"day","tiles":["/sky/{z}/{x}/{y}.png"]},
{"id":"night","tiles":["/sky/{z}/{x}/{y}.jpg"]},
{"id":"south","tiles":["/south/{z}/{x}/{y}.png"],"scheme":"tms"}]`)
}

// withGetTile gives capabilities a KVP endpoint.
func withGetTile(document, path string) string {
	return strings.Replace(document, "<Contents>", `<OperationsMetadata><Operation name="GetTile"><DCP><HTTP><Get href="`+testRoot+path+`">
<Constraint><AllowedValues><Value>KVP</Value></AllowedValues></Constraint></Get></HTTP></DCP></Operation></OperationsMetadata><Contents>`, 1)
}

var unpaddedMatrices = matrixXML("2", 2, 256, 1, worldCorner) + matrixXML("3", 3, 256, 1, worldCorner)

// mapCacheIndex has the tileset roads, whose format is mixed.
func mapCacheIndex(t testing.TB) *Index {
	rest := resource("/mc/wmts/1.0.0/roads/default/{TileMatrixSet}/{TileMatrix}/{TileRow}/{TileCol}.xxx")
	wmts := strings.ReplaceAll(withGetTile(capabilities(rest, "EPSG:3857", unpaddedMatrices), "/mc/wmts?"), "image/png", "image/unknown")
	return indexOf(t, "/mc", "/mc/wmts", wmts, "/mc", strings.Replace(plainWMS, "/gs/wms?", "/mc/?", 1))
}

const arcGISBase = "/rest/services/roads/MapServer"

func arcGISIndex(t testing.TB, set string) *Index {
	rest := resource(arcGISBase + "/WMTS/tile/1.0.0/roads/{Style}/{TileMatrixSet}/{TileMatrix}/{TileRow}/{TileCol}")
	// Its level 0 is zoom 2.
	wmts := capabilities(rest, "EPSG:3857", matrixXML("0", 2, 256, 1, worldCorner)+matrixXML("1", 3, 256, 1, worldCorner))
	return indexOf(t, arcGISBase, arcGISBase+"/WMTS/1.0.0/WMTSCapabilities.xml", strings.ReplaceAll(wmts, ">set<", ">"+set+"<"))
}

func mapServerIndex(t testing.TB) *Index {
	return indexOf(t, "/ms?map=world&token=hunter22",
		"/ms", withGetTile(capabilities("", "EPSG:3857", unpaddedMatrices), "/ms?map=world&amp;"),
		"/ms", strings.Replace(plainWMS, "/gs/wms?", "/ms?map=world&amp;", 1))
}

const (
	roadsGetTile = "SERVICE=WMTS&REQUEST=GetTile&LAYER=roads&STYLE=default&TILEMATRIXSET=set&TILEMATRIX=3&TILEROW=2&TILECOL=1&FORMAT="
	northEast    = getMapQuery + "0,0,20037508.34,20037508.34"
)

func TestTilesInUnadvertisedShapes(t *testing.T) {
	vector, mapCache, mapServer, geoServer := vectorIndex(t), mapCacheIndex(t), mapServerIndex(t), geoServerIndex(t)
	workspace := indexOf(t, "/gs", "/gs/gwc/service/wmts", strings.Replace(kvpWMTS, ">roads<", ">topp:roads<", 1))
	const placed, anonymous = 1, 2
	variants := map[string]string{}
	for _, c := range []struct {
		x              *Index
		target, layers string
		is             int
	}{
		{vector, "/a,b/3/1/2", "a b", placed},
		{vector, "/b%2Ca/3/1/2", "b a", placed},
		{vector, "/a/3/1/2.pbf", "a", placed},
		{vector, "/styles/basic/3/1/2@2x.png", "basic", placed},
		{vector, "/styles/basic/3/1/2@3x.png?b=1&a=x+y", "basic", placed},
		{vector, "/styles/basic/512/3/1/2.png", "basic", placed},
		{vector, "/styles/basic/512/3/1/2@1.5x.webp", "basic", placed},
		{vector, "/styles/basic/3/1/2.pbf", "basic", placed | anonymous},
		{vector, "/styles/basic/03/1/2.jpg", "basic", 0},
		{vector, "/south/3/1/5@2x.png", "south", placed},
		{vector, "/sky/3/1/2@2x.jpg", "day night", placed},
		{vector, "/maps/osm/water/3/1/2.pbf", "osm", placed},
		{vector, "/maps/osm/3/1/2", "osm", placed},
		{vector, "/maps/osm/unlisted/3/1/2.pbf", "osm", anonymous},
		{vector, "/v2/osm,a/3/1/2.pbf", "osm a", anonymous},
		{mapCache, "/mc/gmaps/roads@set/3/1/2.png", "roads", placed},
		{mapCache, "/mc/gmaps/roads%5BYEAR=2020%5D@set/3/1/2.xxx", "roads", placed},
		{mapCache, "/mc/tms/1.0.0/roads/3/1/5.png", "roads", placed},
		{mapCache, "/mc/tms/1.0.0/roads@other/3/1/2.png", "roads", anonymous},
		{mapCache, "/mc/ve?LAYER=roads@set&tile=021", "roads", placed},
		{mapCache, "/mc/wmts/1.0.0/roads/default/set/3/2/1.png", "roads", placed},
		{mapCache, "/mc/wmts?" + roadsGetTile + "image/png", "roads", placed},
		{arcGISIndex(t, "default028mm"), arcGISBase + "/tile/1/2/1?blankTile=false", "roads", placed},
		{arcGISIndex(t, "other"), arcGISBase + "/tile/3/2/1", "roads", 0},
		{geoServer, "/gs/gwc/service/gmaps?layers=roads&zoom=3&x=1&y=2", "roads", 0},
		{geoServer, "/gs/gwc/service/ve?quadkey=021&layers=roads&format=image/jpeg", "roads", 0},
		{workspace, "/gs/topp/gwc/service/gmaps?layers=roads&zoom=3&x=1&y=2", "topp:roads", 0},
		{geoServer, "/gs/gwc/service/tms/1.0.0/roads/3/1/2.png", "roads", anonymous},
		{geoServer, "/gs/gwc/service/tms/1.0.0/roads@set@png/1/1/2.jpeg?FLIPY=TRUE", "roads", placed},
		{geoServer, "/gs/gwc/service/tms/1.0.0/roads@set@png/3/1/2.png?flipY=false&flipY=true", "roads", 0},
		{mapServer, "/ms?map=night&" + roadsGetTile + "image/png", "roads", anonymous},
		{mapServer, "/ms?map=world&mode=tile&tilemode=gmap&tile=1+2+3&layers=roads", "roads", placed | anonymous},
		{mapServer, "/ms?map=night&mode=tile&tilemode=ve&tile=021&layers=roads%20all", "roads all", placed | anonymous},
	} {
		got := resolveTarget(c.x, c.target)
		if got.Verdict != Found {
			t.Errorf("%s passes through: %s, %s", c.target, got.Bypass, got.Cause)
			continue
		}
		p := got.Pyramid
		var names []string
		for _, l := range p.Layers {
			names = append(names, l.Name)
		}
		isPlaced := p.Grid.SameTiles(tile.WebMercator)
		if got.Coord != (tile.Coord{Z: 3, X: 1, Y: 2}) || strings.Join(names, " ") != c.layers || !p.Unadvertised ||
			isPlaced != (c.is&placed != 0) || !isPlaced && p.Grid.CRS != "" || p.Anonymous != (c.is&anonymous != 0) {
			t.Errorf("%s is %v of %v in %q; anonymous: %v", c.target, got.Coord, names, p.Grid.Name, p.Anonymous)
		}
		if fetched := withQuery(locate(p, got.Coord)); fetched != c.target {
			t.Errorf("%s is fetched from %s", c.target, fetched)
		}
		if other, shared := variants[p.Variant]; shared {
			t.Errorf("%s shares entries with %s", c.target, other)
		}
		variants[p.Variant] = c.target
	}
}

// The variant is part of every stored key.
func TestAShapeHasOneVariantForAllItsTiles(t *testing.T) {
	x := vectorIndex(t)
	for want, targets := range map[string][]string{
		"url WebMercatorQuad /a,b/{z}/{x}/{y}?v=1":       {"/a,b/0/0/0?v=1", "/a,b/12/7/9?v=1"},
		"url unplaced /v2/a/{z}/{x}/{y}.pbf\nby anybody": {"/v2/a/0/7/9.pbf", "/v2/a/12/0/0.pbf"},
	} {
		for _, target := range targets {
			if got := resolveTarget(x, target).Pyramid.Variant; got != want {
				t.Errorf("%s: got %q, want %q", target, got, want)
			}
		}
	}
}

func TestEachURLThatPassesThroughHasItsReason(t *testing.T) {
	vector, mapCache, mapServer, geoServer := vectorIndex(t), mapCacheIndex(t), mapServerIndex(t), geoServerIndex(t)
	const getTile = "/ms?" + roadsGetTile + "image/png"
	for _, c := range []struct {
		x      *Index
		target string
		reason bypass.Reason // "" for one that is simply no tile
		cause  string
	}{
		{vector, "/south/3/1/2.png/status", "", ""},
		{vector, "/south/3/1/2.png/dirty", "", ""},
		{vector, "/styles/basic/3/1/2.json", "", ""},
		{vector, "/styles/basic/3/1/2@2x.png?layers=a", "", ""},
		{vector, "/styles/basic/3/1/2@2x.png?request=GetFeatureInfo", "", ""},
		{vector, "/styles/basic%2F512/3/1/2.png", "", ""},
		{vector, "/data/a/elevation/3/1/2", "", ""},
		{vector, "/rest/layers/a/3/1/2", "", ""},
		{vector, "/ogcapi/collections/a/tiles/WebMercatorQuad/3/1/2", "", ""},
		{mapCache, "/mc/wmts/1.0.0/roads/default/set/3/2/1/100/200.png", "", ""},
		{mapCache, "/mc/wmts/1.0.0/roads/default/set/9/256/1/10/20.png", "", ""},
		{geoServer, "/gs/gwc/service/wmts/rest/roads/default/set/03/2/1/10/20?format=image/png", "", ""},
		{geoServer, "/gs/gwc/service/gmaps?layers=roads&zoom=3&x=1&y=2&cached=false", "", ""},
		{geoServer, "/gs/topp/gwc/service/tms/1.0.0/roads/3/1/2.png", "", ""},
		{arcGISIndex(t, "default028mm"), arcGISBase + "/tilemap/1/0/0/8/8", "", ""},
		{mapServer, "/ms?map=night&REQUEST=GetFeatureInfo", bypass.NotATile, ""},
		{vector, "/a,c/3/1/2", bypass.UnknownLayer, `"c"`},
		{vector, "/other/c/3/1/2.png", bypass.UnknownLayer, "none"},
		{mapServer, strings.Replace(getTile, "roads", "rivers", 1), bypass.UnknownLayer, `"rivers"`},
		{vector, "/a/3/8/2", bypass.BadAddress, "column"},
		{vector, "/a/3/1/x", bypass.BadAddress, "row"},
		{vector, "/a,b/3/1/8", bypass.BadAddress, "row"},
		{vector, "/v2/a/3/01/2", bypass.BadAddress, "plain number"},
		{mapServer, strings.Replace(getTile, "MATRIX=3", "MATRIX=9", 1), bypass.BadAddress, "level"},
		{mapServer, strings.Replace(getTile, "SET=set", "SET=other", 1), bypass.UnknownVariant, "grid"},
		{mapServer, "/ms?" + roadsGetTile + "text/html", bypass.UnknownVariant, "FORMAT"},
		{mapServer, getTile + "&VERSION=2", bypass.UnknownVariant, "VERSION"},
		{mapServer, getTile + "&SLD=x", bypass.CustomStyle, "SLD"},
		{mapServer, getTile + "&time=1&TIME=2", bypass.AmbiguousQuery, "TIME"},
		{mapServer, getTile + "&time=100%", bypass.AmbiguousQuery, "escape"},
		{mapCache, "/mc/gmaps/roads;roads/3/1/2.png", bypass.AmbiguousQuery, ";"},
		{mapServer, getTile + "&token=mine", bypass.OtherMap, `"token"`},
		{mapServer, "/ms?" + northEast + "&map=night&token=mine", bypass.OtherMap, `"token"`},
	} {
		got := resolveTarget(c.x, c.target)
		if got.Verdict == Found || got.Bypass != c.reason || !strings.Contains(got.Cause, c.cause) || strings.Contains(got.Cause, "mine") {
			t.Errorf("%s: got verdict %d, %q, %q", c.target, got.Verdict, got.Bypass, got.Cause)
		}
	}
}

func TestAGetMapOfASecondMapIsKeptApart(t *testing.T) {
	x := mapServerIndex(t)
	world, night := resolveTarget(x, "/ms?map=world&"+northEast), resolveTarget(x, "/ms?map=night&"+northEast)
	if night.Verdict != Found || night.Coord != world.Coord || !night.Pyramid.Grid.SameTiles(tile.WebMercator) || night.Pyramid.Variant == world.Pyramid.Variant {
		t.Fatalf("got %+v", night)
	}
	if _, rawQuery := locate(night.Pyramid, night.Coord); !night.Pyramid.Anonymous || world.Pyramid.Anonymous || strings.Count(rawQuery, "map=") != 1 || !strings.Contains(rawQuery, "map=night") {
		t.Errorf("it is fetched with %s; anonymous: %v", rawQuery, night.Pyramid.Anonymous)
	}
}

func TestATileBeyondTheAdvertisedLimitsIsInTheSamePyramid(t *testing.T) {
	x := vectorIndex(t)
	inside := resolveTarget(x, "/a/3/4/3")
	for _, target := range []string{"/a/3/0/0", "/a/9/256/255"} {
		if got := resolveTarget(x, target); got.Verdict != Found || got.Pyramid.Limits.Contains(got.Coord) || got.Pyramid.Variant != inside.Pyramid.Variant {
			t.Errorf("%s: got %+v", target, got)
		}
	}
}

func TestWithoutExtrasKeepsWhatIsDefined(t *testing.T) {
	vector, mapServer, geoServer, timed := vectorIndex(t), mapServerIndex(t), geoServerIndex(t), indexOfOne(t, timedWMTS)
	for _, c := range []struct {
		x    *Index
		kept string
	}{
		{vector, "/a/3/1/2?"},
		{vector, "/a,b/3/1/2?"},
		{timed, "/t/now/default/02/1/3.png?"},
		{mapServer, "/ms?" + roadsGetTile + "image/png"},
		{mapServer, "/ms?map=night&" + northEast + "&TRANSPARENT=true&time=1&dim_run=2"},
		{mapServer, "/ms?mode=tile&tile=1+2+3&layers=roads"},
		{geoServer, "/gs/gwc/service/tms/1.0.0/roads@set@png/0/1/3.png?flipY=true"},
	} {
		path, want, _ := strings.Cut(c.kept, "?")
		for _, junk := range []string{"&_=1", "&x=1&v=2", "&a=1&a=2", "&bad=100%"} {
			if got := c.x.WithoutExtras(path, want+junk, func(*Entry) bool { return true }); got != want {
				t.Errorf("%s%s: got %q", c.kept, junk, got)
			}
		}
	}
	onlyA := func(l *Entry) bool { return l.Name == "a" }
	if vector.WithoutExtras("/a,b/3/1/2", "v=1", onlyA) != "v=1" || vector.WithoutExtras("/a", "v=1", onlyA) != "v=1" {
		t.Error("a parameter was dropped from a URL that is not only for tiles of a")
	}
}

// FuzzResolveShape checks that the tile of an unadvertised URL is fetched from the very URL that was asked for, inside the origin.
func FuzzResolveShape(f *testing.F) {
	indexes := []*Index{vectorIndex(f), mapCacheIndex(f), mapServerIndex(f), geoServerIndex(f), arcGISIndex(f, "default028mm")}
	for _, target := range []string{
		"/a,b/3/1/2?a={z}", "/styles/basic/512/3/1/2@2x.png", "/maps/osm/water/3/1/2.pbf", "/v2/a/03/1/2?a=1&a=2", "/mc/ve?layer=roads@set&tile=021",
		"/mc/gmaps/roads[A=1]@set/3/1/2.png", "/ms?mode=tile&tile=1+2+3&layers=all", "/ms?map=b&" + roadsGetTile + "png", arcGISBase + "/tile/1/2/1",
		"/gs/gwc/service/gmaps?layers=roads&zoom=3&x=1&y=2",
	} {
		f.Add(target)
	}
	f.Fuzz(func(t *testing.T, target string) {
		path, rawQuery, _ := strings.Cut(target, "?")
		for _, x := range indexes {
			if x.Place(path, rawQuery, true) == Outside {
				continue
			}
			x.WithoutExtras(path, rawQuery, func(*Entry) bool { return true })
			got := x.Resolve(path, rawQuery)
			if got.Verdict != Found || !strings.HasPrefix(got.Pyramid.Variant, "url ") {
				continue
			}
			fetchPath, fetchQuery := locate(got.Pyramid, got.Coord)
			again := x.Resolve(fetchPath, fetchQuery)
			if percent.Decode(fetchPath) != percent.Decode(path) || x.Place(fetchPath, fetchQuery, true) == Outside ||
				again.Coord != got.Coord || again.Pyramid.Variant != got.Pyramid.Variant {
				t.Fatalf("%v in %q is fetched from %q", got.Coord, got.Pyramid.Variant, withQuery(fetchPath, fetchQuery))
			}
		}
	})
}

func TestAShapeThatLeavesAChoiceToTheOriginHasItsDefaultInTheKey(t *testing.T) {
	index := func(day, usualStyle, otherStyle string) *Index {
		layer := `<Style isDefault="true"><ows:Identifier>` + usualStyle + `</ows:Identifier></Style><Style><ows:Identifier>` + otherStyle + `</ows:Identifier></Style>
<Dimension><ows:Identifier>Time</ows:Identifier><Default>` + day + `</Default></Dimension>` +
			resource("/mc/wmts/1.0.0/roads/{Style}/{Time}/{TileMatrixSet}/{TileMatrix}/{TileRow}/{TileCol}.png")
		return indexOf(t, "/mc", "/mc/wmts", withGetTile(capabilities(layer, "EPSG:3857", unpaddedMatrices), "/mc/wmts?"))
	}
	monday, tuesday, restyled := index("2026-01-05", "default", "dark"), index("2026-01-06", "default", "dark"), index("2026-01-05", "dark", "default")
	getTile := "/mc/wmts?" + roadsGetTile + "image/jpeg"
	for target, follows := range map[string]struct{ day, style bool }{
		"/mc/gmaps/roads@set/3/1/2.png":   {true, true},
		"/mc/ve?layer=roads@set&tile=021": {true, true},
		getTile:                           {true, false},
		getTile + "&TIME=2020-01-01":      {false, false},
		strings.Replace(getTile, "STYLE=default", "TIME=2020-01-01", 1): {false, true},
		"/mc/wmts/1.0.0/roads/dark/2020-01-01/set/3/2/1.jpg":            {false, false},
		"/mc/wmts/1.0.0/roads/dark/default/set/3/2/1.jpg":               {true, false},
	} {
		first := resolveTarget(monday, target)
		differsIn := func(x *Index) bool { return resolveTarget(x, target).Pyramid.Variant != first.Pyramid.Variant }
		if !first.Pyramid.Unadvertised || differsIn(tuesday) != follows.day || differsIn(restyled) != follows.style {
			t.Errorf("%s is %q; a new day changes that: %v; a new style: %v", target, first.Pyramid.Variant, differsIn(tuesday), differsIn(restyled))
		}
	}
}
