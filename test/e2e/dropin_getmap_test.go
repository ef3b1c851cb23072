package e2e

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	_ "image/jpeg"
	_ "image/png"
	"reflect"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

// getMapWithGutter is OpenLayers' request for a 256 px tile with a gutter of 32 px.
func getMapWithGutter(at tile.Coord) string {
	box := tile.WebMercator.Extent(at)
	gutter := (box.East - box.West) / 8
	edges := fmt.Sprintf("%f,%f,%f,%f", box.West-gutter, box.South-gutter, box.East+gutter, box.North+gutter)
	return strings.NewReplacer(dropinBox, edges, "=256", "=320").Replace(dropinGetMap("topp:roads"))
}

func TestATileWithAGutterIsPurgedByAllThatItShows(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	// The tile runs from 0° to 11.25° east, and its gutter on to 12.66°.
	plain, wide := dropinGetMap("topp:roads"), getMapWithGutter(tile.Coord{Z: 5, X: 16, Y: 11})
	dense, atAntimeridian := strings.ReplaceAll(plain, "=256", "=320"), getMapWithGutter(tile.Coord{Z: 5, X: 31, Y: 20})
	for _, path := range []string{plain, dense, wide, atAntimeridian} {
		expectCachedAsDirect(t, proxy, server.URL, path)
	}
	for _, c := range []struct{ flag, area, path, want string }{
		{"--bbox", "12.7,45,13,46", wide, "200 HIT"},
		{"--bbox", "12.5,45,12.6,46", wide, "200 MISS"},
		{"--bbox", "5,49.2,6,49.3", wide, "200 MISS"},
		{"--tiles", rig.TempFile(t, "beyond", "10/549/368"), wide, "200 HIT"},
		{"--tiles", rig.TempFile(t, "within", "10/546/368"), wide, "200 MISS"},
		{"--bbox", "-179.9,-46,-179.8,-45", atAntimeridian, "200 MISS"},
	} {
		purgeLayer(t, proxy, "topp:roads", c.flag, c.area)
		dropinExpect(t, proxy, c.path, c.want)
	}
	dropinExpect(t, proxy, plain, "200 HIT")
	dropinExpect(t, proxy, dense, "200 HIT")
}

// These scripts have a library work out one tile's URL for each kind of WMS layer.
const (
	openLayersURLs = `(() => {
		const url = %q, serverType = %q, params = {LAYERS: "islands"};
		const large = ol.tilegrid.createXYZ({tileSize: 512});
		const ask = (options, ratio, crs = "EPSG:3857") =>
			new ol.source.TileWMS({url, serverType, params, ...options}).tileUrlFunction([3, 4, 2], ratio, ol.proj.get(crs));
		return [
			ask({}, 1), ask({}, 2), ask({}, 1, "EPSG:4326"), ask({gutter: 32}, 1), ask({gutter: 32}, 2), ask({gutter: 15}, 1.1),
			ask({gutter: 20, tileGrid: large}, 1.5), ask({gutter: 10}, 1, "EPSG:4326"),
		];
	})()`
	leafletURLs = `[{}, {tileSize: 512, transparent: true, format: "image/png", version: "1.3.0", uppercase: true}].map(options => {
		const map = L.map(document.body.appendChild(document.createElement("div"))).setView([0, 0], 3);
		const layer = L.tileLayer.wms(%q, {layers: "islands", ...options});
		layer.createTile = () => document.createElement("div");
		return layer.addTo(map).getTileUrl(Object.assign(L.point(2, 1), {z: 3}));
	})`
)

// getMapsLookAlike allows for the shade of an edge, which the last digits of a box can change.
func getMapsLookAlike(first, second []byte) bool {
	const shade = 0x1000 // of 0xffff
	a, _, errA := image.Decode(bytes.NewReader(first))
	b, _, errB := image.Decode(bytes.NewReader(second))
	if errA != nil || errB != nil || a.Bounds() != b.Bounds() {
		return false
	}
	for y := range a.Bounds().Dy() {
		for x := range a.Bounds().Dx() {
			greyA, greyB := color.Gray16Model.Convert(a.At(x, y)).(color.Gray16).Y, color.Gray16Model.Convert(b.At(x, y)).(color.Gray16).Y
			if max(greyA, greyB)-min(greyA, greyB) > shade {
				return false
			}
		}
	}
	return true
}

func TestTheWMSTilesOfRealClientsAreCachedFromRealServers(t *testing.T) {
	t.Parallel()
	servers := map[string]*rig.GISServer{"mapserver": rig.StartMapServer(t), "qgis": rig.StartQGISServer(t)}
	browser, openLayers, leaflet := rig.Browser(t), rig.OpenLayersPage(t, ""), rig.LeafletPage(t, "")
	proxies := map[string]*rig.Proxy{}
	var direct, proxied []string
	for kind, server := range servers {
		proxy, base := dropinServe(t, server.Base, ""), strings.TrimPrefix(server.Base, server.URL)
		proxies[kind] = proxy
		rig.Visit(browser, t, openLayers)
		paths := rig.Eval[[]string](browser, t, fmt.Sprintf(openLayersURLs, base, kind))
		rig.Visit(browser, t, leaflet)
		for _, path := range append(paths, rig.Eval[[]string](browser, t, fmt.Sprintf(leafletURLs, base))...) {
			dropinExpect(t, proxy, path, "200 MISS")
			if got := dropinExpect(t, proxy, path, "200 HIT"); !getMapsLookAlike(got.Body, rig.Get(t, server.URL+path).Body) {
				t.Errorf("%s is another picture than %s gives", path, kind)
			}
		}
		inTiles := qgisWMS("islands", base)
		inTiles.settings += "&maxWidth=512&maxHeight=512&dpiMode=7"
		direct, proxied = append(direct, inTiles.uri(server.URL)), append(proxied, inTiles.uri(proxy.URL))
	}

	pictures := rig.DrawInQGIS(t, append(direct, proxied...)...)
	for i := range direct {
		if !qgisIsWhole(pictures[i]) || !reflect.DeepEqual(pictures[i], pictures[len(direct)+i]) {
			t.Errorf("%s is blank, or has other pixels through the proxy", direct[i])
		}
	}
	for kind, server := range servers {
		var tiles []string
		for _, request := range server.Requests() {
			if strings.Contains(request.URL, "FORMAT_OPTIONS") && request.Header.Get("Via") == "" { // QGIS's own
				tiles = append(tiles, request.URL)
				dropinExpect(t, proxies[kind], request.URL, "200 HIT")
			}
		}
		if len(tiles) < 2 {
			t.Errorf("QGIS asked %s for %q", kind, tiles)
		}
	}
}
