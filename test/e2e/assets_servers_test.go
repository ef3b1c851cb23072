package e2e

import (
	"fmt"
	"maps"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

const assetsArcGIS = "/arcgis/rest/services/Parcels/VectorTileServer"

// The origins are stand-ins, with each server's paths. tegola's headers are those in its source.
func TestEachServersAssetsOutlastItAndARestart(t *testing.T) {
	indexBytes, imageBytes := rig.Sprite(0)
	index, image, glyphs := string(indexBytes), string(imageBytes), string(rig.Glyphs("A", 0))
	tileJSON := func(name string) string { return `{"tilejson":"3.0.0","tiles":["SELF/` + name + `/{z}/{x}/{y}"]}` }
	for name, server := range map[string]struct {
		origin  string
		files   map[string]string
		headers []string
	}{
		"Martin": {files: map[string]string{
			"/catalog": `{"tiles":{"a":{},"b":{}}}`, "/a": tileJSON("a"), "/b": tileJSON("b"), "/a,b": tileJSON("a,b"),
			"/style/day":       `{"version":8,"layers":[],"sources":{"s":{"url":"SELF/a,b"}},"glyphs":"SELF/font/{fontstack}/{range}"}`,
			"/sprite/x,y.json": index, "/sprite/x,y.png": image, "/sdf_sprite/x@2x.json": index, "/sdf_sprite/x@2x.png": image,
			"/font/Noto Sans,Noto Serif/0-255": glyphs, "/font/Noto Sans/65280-65535": "",
		}},
		"tegola": {headers: []string{"Cache-Control", "no-cache, no-store, must-revalidate", "Expires", "0"}, files: map[string]string{
			"/capabilities":          `{"maps":[{"name":"osm","tiles":["SELF/maps/osm/{z}/{x}/{y}.pbf"],"capabilities":"SELF/capabilities/osm.json"}]}`,
			"/capabilities/osm.json": `{"tiles":["SELF/maps/osm/{z}/{x}/{y}.pbf"]}`,
			"/maps/osm/style.json":   `{"version":8,"layers":[],"sources":{"osm":{"url":"SELF/capabilities/osm.json"}}}`,
		}},
		"ArcGIS": {origin: assetsArcGIS, files: map[string]string{
			assetsArcGIS: `{"tiles":["tile/{z}/{y}/{x}.pbf"],"defaultStyles":"resources/styles"}`,
			assetsArcGIS + "/resources/styles/root.json":           `{"version":8,"layers":[],"sources":{"esri":{"url":"SELF` + assetsArcGIS + `"}}}`,
			assetsArcGIS + "/resources/sprites/sprite.json":        index,
			assetsArcGIS + "/resources/sprites/sprite.png":         image,
			assetsArcGIS + "/resources/fonts/Arial Bold/0-255.pbf": glyphs,
		}},
		"Cesium": {origin: "/terrain/layer.json", files: map[string]string{
			"/terrain/layer.json": `{"format":"quantized-mesh-1.0","scheme":"tms","projection":"EPSG:4326","tiles":["{z}/{x}/{y}.terrain"]}`,
		}},
		"a style that no document lists": {files: map[string]string{
			"/catalog": `{"tiles":{"a":{}}}`, "/a": tileJSON("a"),
			"/0-night.json":  `{"version":8,"layers":[],"sources":{},"sprite":[{"id":"default","url":"SELF/icons"}]}`,
			"/icons@2x.json": index, "/icons@2x.png": image,
		}},
		"a style with GeoJSON and a picture": {origin: "/style.json", files: map[string]string{
			"/style.json": `{"version":8,"layers":[],"sources":{"a":{"type":"vector","url":"SELF/a"},` +
				`"b":{"type":"geojson","data":"SELF/stops.geojson"},"c":{"type":"image","url":"SELF/radar.png"}}}`,
			"/a": tileJSON("a"), "/stops.geojson": `{"type":"FeatureCollection","features":[]}`, "/radar.png": image,
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin := assetsFiles(t, server.files, server.headers...)
			proxy := dropinServe(t, origin.URL+server.origin, "", "--disk", t.TempDir())
			var paths []string
			for _, path := range slices.Sorted(maps.Keys(server.files)) { // which puts the style before its icons
				paths = append(paths, strings.ReplaceAll(path, " ", "%20"))
			}
			bodies := assetsWarm(t, proxy, origin.URL, paths...)
			reloadProxy(t, proxy, assetsReloaded)
			proxy.Stop()
			origin.SetFault(rig.HangUp)
			proxy.Start()
			assetsExpectKept(t, proxy, bodies, "STALE")
		})
	}
}

func TestLegendsAreCached(t *testing.T) {
	t.Parallel()
	server, arcGIS := rig.StartGeoServer(t), "/geoserver/rest/services/Roads/MapServer/legend?f=json"
	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		switch target := strings.ToLower(r.RequestURI); {
		case strings.Contains(target, "typo"):
			rig.XMLError(w, r, nil)
		case strings.Contains(target, "legend") && strings.Contains(target, "json"):
			fmt.Fprintf(w, `{"Legend":[{"url":"%s/kml/icon/dot"}]}`, server.Base)
		case strings.Contains(target, "legend"):
			_, _ = w.Write(rig.PNG(r.URL.Path, 0))
		default:
			healthy(w, r)
		}
	})
	proxy := dropinServe(t, server.Base+"?authkey=SECRET", "")
	const legend = "/geoserver/wms?REQUEST=GetLegendGraphic&FORMAT=image/png&LAYER="
	bodies := assetsWarm(t, proxy, server.URL, legend+"topp:roads", strings.Replace(legend, "image/png", "application/json", 1)+"topp:roads", "/geoserver/legends/roads.png", arcGIS)
	assetsExpectKept(t, proxy, bodies, "HIT")
	dropinExpect(t, proxy, "/geoserver/wms?layer=topp%3Aroads&format=image%2Fpng&request=GetLegendGraphic", "200 HIT")
	dropinExpect(t, proxy, legend+"topp:roads&STYLE=night", "200 MISS")
	server.Forget()
	dropinExpect(t, proxy, legend+"unlisted", "200 MISS")
	for params, reason := range map[string]string{
		"typo": "not-storable", "topp:roads&SLD_BODY=x": "sld", "topp:roads&BBOX=0,0,1,1": "not-a-tile", "topp:roads&layer=topp:mines": "ambiguous-query",
		"topp:roads&EXCEPTIONS=application/vnd.ogc.se_inimage": "not-storable", "topp:roads&authkey=ann": "credentials",
	} {
		assetsExpectBypass(t, proxy, legend+params, 200, reason)
	}
	if asked := fmt.Sprint(server.Drawn()); strings.Contains(asked, "SECRET") {
		t.Errorf("the operator's key went with a request that no document offers: %s", asked)
	}
	server.SetFault(rig.HangUp)
	reloadProxy(t, proxy, assetsReloaded)
	assetsExpectKept(t, proxy, bodies, "STALE")
}

func TestEachNamedOriginKeepsItsOwnAssets(t *testing.T) {
	t.Parallel()
	servers, disk := map[string]*rig.TileServer{"city": rig.StartTileServer(t), "state": rig.StartTileServer(t)}, t.TempDir()
	servers["state"].NextSprite()
	config := func(city *rig.TileServer) string {
		return fmt.Sprintf("prefetch: {model: none}\norigins: {city: %q, state: %q}", city.URL, servers["state"].URL)
	}
	proxy := rig.Serve(t, config(servers["city"]), "--disk", disk)
	rig.Eventually(t, "both discoveries", func() bool { return strings.Count(proxy.Log(), "layers discovered") == 2 })
	bodies := map[string][]byte{}
	for name, server := range servers {
		dropinExpect(t, proxy, "/"+name+assetsImage, "200 MISS")
		bodies["/"+name+assetsImage] = rig.Get(t, server.URL+assetsImage).Body
		rig.Eventually(t, "the documents and assets of "+name+" to be saved", func() bool {
			files, _ := filepath.Glob(filepath.Join(disk, "state", "*."+name))
			return len(files) == 2
		})
	}
	if style := string(proxy.Get("/city" + assetsStyle).Body); !strings.Contains(style, `"`+proxy.URL+`/city/fonts/{fontstack}/{range}.pbf"`) {
		t.Error(style)
	}
	proxy.Kill()
	proxy.Start()
	assetsExpectKept(t, proxy, bodies, "HIT")

	purgeLayer(t, proxy, "city/world")
	dropinExpect(t, proxy, "/city"+assetsImage, "200 MISS")
	dropinExpect(t, proxy, "/state"+assetsImage, "200 HIT")

	proxy.Stop()
	other := rig.StartTileServer(t)
	other.SetFault(rig.HangUp)
	proxy.SetConfig(config(other))
	proxy.Start()
	if answer := proxy.Get("/city" + assetsImage); answer.Status < http.StatusInternalServerError {
		t.Errorf("another server's sprite was served: %d %s", answer.Status, answer.Cache())
	}
}

func TestAGuardedOriginsAssetsNeedTheKey(t *testing.T) {
	server, proxy := assetsTileServer(t, "defaults: {auth: {keys: [open-sesame]}}")
	for _, path := range assetsOfTheMap {
		for _, answer := range []rig.Answer{proxy.Get(path + "?key=open-sesame"), dropinExpect(t, proxy, path, "200 HIT", "Authorization", "Bearer open-sesame")} {
			expectHeader(t, answer, "Cache-Control", `private, (no-cache|max-age=\d+)`)
		}
		dropinExpect(t, proxy, path, "401")
		dropinExpect(t, proxy, path+"?key=wrong", "403")
	}
	style := string(proxy.Get(assetsStyle + "?key=open-sesame").Body)
	for _, link := range []string{"/styles/plain/sprite", "/fonts/{fontstack}/{range}.pbf", "/data/world.json"} {
		if !strings.Contains(style, `"`+proxy.URL+link+`?key=open-sesame"`) {
			t.Errorf("no %s with the key in %s", link, style)
		}
	}
	if asked := fmt.Sprint(server.Requests()); strings.Contains(asked, "open-sesame") {
		t.Errorf("the key reached the origin: %s", asked)
	}
}
