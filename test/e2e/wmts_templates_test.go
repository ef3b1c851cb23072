package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestATemplateIsServedInItsGrid(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if !strings.HasSuffix(r.URL.Path, ".terrain") {
			healthy(w, r)
			return
		}
		w.Header().Set("Content-Type", "application/vnd.quantized-mesh")
		_, _ = w.Write(append(make([]byte, 200), r.URL.Path...))
	})
	proxy := rig.Serve(t, fmt.Sprintf(`
prefetch: {model: none}
layers:
  dem: {url: "%[1]s/dem/{z}/{x}/{-y}.terrain", grid: WorldCRS84Quad}
  degrees: {url: "%[1]s/degrees/{z}/{x}/{y}.png", grid: WorldCRS84Quad, tile_size: 512, zoom: 0-5}
  big: {url: "%[1]s/big/{z}/{x}/{y}.png", tile_size: 512, zoom: 0-5}`, origin.URL))
	expectAnswer(t, proxy, "/dem/0/1/0.terrain", 200, "MISS")
	for _, path := range []string{"/dem/0/1/0", "/dem/WorldCRS84Quad/0/1/0.terrain", ownKVP("dem", "WorldCRS84Quad", 0, 1, 0), "/ogcapi/collections/dem/map/tiles/WorldCRS84Quad/0/0/1"} {
		expectAnswer(t, proxy, path, 200, "HIT")
	}
	expectAnswer(t, proxy, "/dem/0/2/0.terrain", 404, "")
	expectException(t, proxy, ownKVP("dem", "WebMercatorQuad", 0, 0, 0), 400, "InvalidParameterValue TILEMATRIXSET")
	expectAnswer(t, proxy, "/degrees/3/8/2.png", 200, "MISS")
	for _, path := range ownGridSpellings("degrees", "WorldCRS84Quad_512") {
		expectAnswer(t, proxy, path, 200, "HIT")
	}
	expectFetched(t, origin, "/dem/0/1/0.terrain", "/degrees/3/8/2.png")

	capabilities := getOwnCapabilities(t, proxy, "")
	for set, want := range map[string]string{
		"WebMercatorQuad_512": "urn:ogc:def:crs:EPSG::3857, 6 levels, -20037508.342789244 20037508.342789244, 1:279541132, 512 px x 1",
		"WorldCRS84Quad":      "urn:ogc:def:crs:OGC:1.3:CRS84, 22 levels, -180 90, 1:279541132, 256 px x 2",
		"WorldCRS84Quad_512":  "urn:ogc:def:crs:OGC:1.3:CRS84, 6 levels, -180 90, 1:139770566, 512 px x 2",
	} {
		if got := capabilities.describe(set); got != want {
			t.Errorf("%s is %s, want %s", set, got, want)
		}
	}
	if tileset := proxy.Get("/ogcapi/collections/dem/map/tiles/WorldCRS84Quad").Body; !strings.Contains(string(tileset), `"application/vnd.quantized-mesh"`) {
		t.Errorf("terrain is described as %s", tileset)
	}
	if listed := proxy.Get("/WMTSCapabilities.xml").Body; strings.Count(string(listed), "<Format>application/vnd.quantized-mesh<") != 1 {
		t.Errorf("WMTS lists the layers as %s", listed)
	}
	expectAnswer(t, proxy, "/tile?SERVICE=WMTS&REQUEST=GetTile&VERSION=1.0.0&LAYER=dem&STYLE=default&FORMAT=application/vnd.quantized-mesh"+
		"&TILEMATRIXSET=WorldCRS84Quad&TILEMATRIX=0&TILECOL=1&TILEROW=0", 200, "HIT")
	set := getAPI(t, proxy.URL+"/ogcapi/tileMatrixSets/WorldCRS84Quad")
	if m := set.TileMatrices[0]; len(set.TileMatrices) != 24 || !slices.Equal(set.OrderedAxes, []string{"Lon", "Lat"}) || m.PointOfOrigin != [2]float64{-180, 90} || m.CellSize != 180.0/256 {
		t.Errorf("WorldCRS84Quad is %+v", set)
	}
}

func TestSettingAFormatKeepsTheTiles(t *testing.T) {
	t.Parallel()
	origin := ogcapiOrigin(t)
	config := fmt.Sprintf("prefetch: {model: none}\nlayers:\n  bare:\n    url: %s/bare/{z}/{x}/{y}\n", origin.URL)
	proxy := rig.Serve(t, config)
	expectAnswer(t, proxy, "/bare/5/16/11", 200, "MISS")
	proxy.SetConfig(config + "    format: pbf\n")
	reloadProxy(t, proxy, "config reloaded")
	for _, path := range []string{"/bare/5/16/11", "/bare/5/16/11.pbf", "/bare/5/16/11.mvt", "/ogcapi/collections/bare/tiles/WebMercatorQuad/5/11/16"} {
		expectAnswer(t, proxy, path, 200, "HIT")
	}
	expectAnswer(t, proxy, "/bare/5/16/12.pbf", 200, "MISS")
	expectFetched(t, origin, "/bare/5/16/11", "/bare/5/16/12")
	if listed := proxy.Get("/WMTSCapabilities.xml").Body; !strings.Contains(string(listed), "<Format>application/vnd.mapbox-vector-tile<") {
		t.Errorf("WMTS lists the layer as %s", listed)
	}
}

func TestGridsOfOneNameAreNotConfused(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	config := "prefetch: {model: none}\nlayers:\n"
	layers := map[string]struct{ crs, corner string }{
		"west":  {"25832", "0 1024000"},
		"twin":  {"25832", "0 1024000"},
		"north": {"3006", "1024000 0"},
	}
	for name, l := range layers {
		config += fmt.Sprintf("  %s: {url: '%s/%[1]s/{z}/{x}/{y}.png', grid: {name: local, crs: 'EPSG:%[3]s', bbox: [0, 0, 1024000, 1024000], levels: 5}}\n", name, origin.URL, l.crs)
	}
	proxy := rig.Serve(t, config)
	capabilities := getOwnCapabilities(t, proxy, "")
	if len(capabilities.Sets) != 2 || !slices.Equal(capabilities.setsOf("west"), capabilities.setsOf("twin")) {
		t.Errorf("the capabilities have %+v", capabilities.Layers)
	}
	for name, l := range layers {
		set := capabilities.setsOf(name)[0]
		want := fmt.Sprintf("urn:ogc:def:crs:EPSG::%s, 5 levels, %s, 1:14285714, 256 px x 1", l.crs, l.corner)
		if got := capabilities.describe(set); got != want || set == "local" {
			t.Errorf("%s has the set %s, which is %s, want %s", name, set, got, want)
		}
		expectAnswer(t, proxy, "/"+name+"/4/8/2.png", 200, "MISS")
		expectAnswer(t, proxy, ownKVP(name, set, 4, 8, 2), 200, "HIT")
		tileset := getAPI(t, proxy.URL+"/ogcapi/collections/"+name+"/map/tiles").Tilesets[0].follow(t, "self")
		expectAnswer(t, proxy, strings.TrimPrefix(tileset.tileURL(t, 4, 8, 2), proxy.URL), 200, "HIT")
		definition := tileset.follow(t, "tiling-scheme")
		if at := definition.TileMatrices[0].PointOfOrigin; !strings.HasSuffix(definition.CRS, "/"+l.crs) || fmt.Sprintf("%.0f %.0f", at[0], at[1]) != l.corner {
			t.Errorf("%s is in %s, from %v", name, definition.CRS, at)
		}
	}
	// A client may have read the plain name before another layer took it too.
	expectAnswer(t, proxy, "/west/local/4/8/2.png", 200, "HIT")
	expectAnswer(t, proxy, "/ogcapi/tileMatrixSets/local", 404, "")
	expectException(t, proxy, ownKVP("west", capabilities.setsOf("north")[0], 4, 8, 2), 400, "InvalidParameterValue TILEMATRIXSET")
}
