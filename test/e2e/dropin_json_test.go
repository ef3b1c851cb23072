package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestDropinAStyleIsAnOrigin(t *testing.T) {
	t.Parallel()
	other := rig.StartOrigin(t)
	tileJSON := func(id string) string { return `{"tiles":["SELF/` + id + `/{z}/{x}/{y}.pbf"]}` }
	origin := describedOrigin(t, map[string]string{
		"/style/day": `{"version":8,"layers":[],"sprite":"SELF/sprite/pins","glyphs":"SELF/font/{fontstack}/{range}","sources":{
"base":{"type":"vector","url":"SELF/roads,water"},"hills":{"type":"raster-dem","tiles":["SELF/dem/{z}/{x}/{y}.png"]},
"photo":{"type":"raster","tiles":["` + other.Template() + `"]}}}`,
		"/roads,water": tileJSON("roads,water"), "/roads": tileJSON("roads"), "/water": tileJSON("water"),
		"/sprite/pins@2x.json": `{"pin":{"x":0,"y":0,"width":8,"height":8,"pixelRatio":2}}`, "/sprite/pins@2x.png": string(rig.PNG("pins", 200)),
		"/catalog": `{"tiles":{}}`,
	})
	proxy := dropinServe(t, origin.URL+"/style/day", "")
	expectRewritten(t, proxy, origin, "/style/day", "/roads,water")
	expectOwnEntries(t, proxy, "/roads,water/3/1/1.pbf", "/dem/3/1/1.png")
	dropinExpect(t, proxy, "/hills/3/1/1.png", "200 HIT")
	if sprite := proxy.Get("/sprite/pins@2x.json"); sprite.Status != http.StatusOK || proxy.Get("/catalog").Status != http.StatusNotFound {
		t.Errorf("the sprite gave %d, or the catalog is served", sprite.Status)
	}
	purgeLayer(t, proxy, "roads")
	dropinExpect(t, proxy, "/roads,water/3/1/1.pbf", "200 MISS")

	dropinAwaitLog(t, proxy, "the map needs another server")
	check := rig.Run(t, "check", origin.URL+"/style/day")
	if check.Code != 0 || !strings.Contains(check.Stdout, other.URL+": the map needs this other server") {
		t.Errorf("%+v", check)
	}
	if style := proxy.Get("/style/day").Body; !bytes.Contains(style, []byte(other.Template())) || other.Count() != 0 {
		t.Errorf("the other server was asked %d times, and the style is %s", other.Count(), style)
	}
}

func TestDropinTileServerGLsStylesAreDiscovered(t *testing.T) {
	t.Parallel()
	const data = `{"id":"planet","tiles":["SELF/data/v3/{z}/{x}/{y}.pbf"]}`
	origin := describedOrigin(t, map[string]string{
		"/index.json":              `[{"name":"Plain","format":"png","tiles":["SELF/styles/plain/{z}/{x}/{y}.png"]},` + data + `]`,
		"/styles.json":             `[{"version":8,"name":"Plain","id":"plain","url":"SELF/styles/plain/style.json"}]`,
		"/styles/plain/style.json": `{"version":8,"layers":[],"sources":{"w":{"type":"vector","url":"SELF/data/v3.json"}}}`,
		"/data/v3.json":            data,
	})
	proxy := dropinServe(t, origin.URL, "")
	expectRewritten(t, proxy, origin, "/styles.json", "/styles/plain/style.json", "/data/v3.json")
	dropinExpect(t, proxy, "/styles.json", "200 HIT")
	expectOwnEntries(t, proxy, "/styles/plain/3/1/1.png", "/data/v3/3/1/1.pbf")
	dropinExpect(t, proxy, "/planet/3/1/1.pbf", "200 HIT")
	dropinExpect(t, proxy, "/Plain/3/1/1.png", "200 HIT")
}

func TestDropinCesiumTerrain(t *testing.T) {
	t.Parallel()
	const normals = "application/vnd.quantized-mesh;extensions=octvertexnormals,application/octet-stream;q=0.9,*/*;q=0.01"
	for _, given := range []string{"/dem/layer.json", "/dem/"} {
		origin := describedOrigin(t, map[string]string{"/dem/layer.json": `{"tilejson":"2.1.0","format":"quantized-mesh-1.0","version":"1.1.0","scheme":"tms",
"projection":"EPSG:4326","extensions":["octvertexnormals"],"bounds":[-180,-90,180,90],"maxzoom":9,"tiles":["{z}/{x}/{y}.terrain?v={version}"]}`})
		proxy := dropinServe(t, origin.URL+given, "")
		const east, west = "/dem/0/1/0.terrain?v=1.1.0", "/dem/0/0/0.terrain?v=1.1.0"
		expectOwnEntries(t, proxy, "/dem/0/1/0.terrain", east, west, east+"&extensions=watermask", "/dem/0/1/0.terrain?v=1.0.0")
		for _, outcome := range []string{"200 MISS", "200 HIT"} {
			if answer := dropinExpect(t, proxy, east, outcome, "Accept", normals); !bytes.Contains(answer.Body, []byte(normals)) {
				t.Errorf("Cesium got %.150q", answer.Body)
			}
		}
		purgeLayer(t, proxy, "layer", "--bbox", "10,10,20,20")
		dropinExpect(t, proxy, east, "200 MISS", "Accept", normals)
		dropinExpect(t, proxy, "/dem/0/1/0.terrain", "200 MISS")
		dropinExpect(t, proxy, west, "200 HIT")
	}
}

const arcGISTileInfo = `"tileInfo":{"rows":%d,"cols":%[1]d,"format":%q,"origin":{"x":-20037508.342787,"y":20037508.342787},
"spatialReference":{"wkid":102100,"latestWkid":3857},"lods":[{"level":0,"resolution":%f},{"level":1,"resolution":%f}]}`

func TestDropinArcGISVectorTileServer(t *testing.T) {
	t.Parallel()
	const service = "/arcgis/rest/services/Parcels/VectorTileServer"
	const style = service + "/resources/styles/root.json"
	for _, given := range []string{service, service + "?f=json", style} {
		origin := describedOrigin(t, map[string]string{
			service: "<html>ArcGIS REST Services Directory</html>",
			service + "?f=json": `{"name":"Parcels","tiles":["tile/{z}/{y}/{x}.pbf"],"defaultStyles":"resources/styles","tileMap":"tilemap",` +
				fmt.Sprintf(arcGISTileInfo, 512, "pbf", 78271.516964, 39135.758482) + `}`,
			style: `{"version":8,"layers":[],"sprite":"../sprites/sprite","glyphs":"../fonts/{fontstack}/{range}.pbf","sources":{"esri":{"type":"vector","url":"../../"}}}`,
			service + "/resources/sprites/sprite.json": `{"pin":{"x":0,"y":0,"width":8,"height":8,"pixelRatio":1}}`,
			service + "/resources/sprites/sprite.png":  string(rig.PNG("pins", 200)),
			service + "/tilemap/1/0/0/2/2":             `{"data":[1,1,0,1]}`,
		})
		proxy := dropinServe(t, origin.URL+given, "")
		expectOwnEntries(t, proxy, service+"/tile/1/0/1.pbf", service+"/tile/1/1/0.pbf")
		if answer := dropinExpect(t, proxy, "/Parcels/1/1/0.pbf", "200 HIT"); !bytes.Contains(answer.Body, []byte("/tile/1/0/1.pbf")) {
			t.Errorf("%s: our own route gave %.150q", given, answer.Body)
		}
		dropinExpect(t, proxy, service+"/tilemap/1/0/0/2/2", "200 BYPASS")
		for _, path := range []string{service + "?f=json", style, service + "/resources/sprites/sprite.json"} {
			proxy.Get(path)
			dropinExpect(t, proxy, path, "200 HIT")
		}
	}
}

func TestDropinArcGISMapServerWithNoWMTS(t *testing.T) {
	t.Parallel()
	const service = "/arcgis/rest/services/Photo/MapServer"
	origin := describedOrigin(t, map[string]string{
		service:             "<html>ArcGIS REST Services Directory</html>",
		service + "?f=json": `{"mapName":"Layers","layers":[],"singleFusedMapCache":true,` + fmt.Sprintf(arcGISTileInfo, 256, "MIXED", 39135.758482, 19567.879241) + `}`,
		service + "/legend": `{"layers":[]}`,
	})
	proxy := dropinServe(t, origin.URL+service, "")
	expectOwnEntries(t, proxy, service+"/tile/1/2/5", service+"/tile/1/2/5?blankTile=false")
	dropinExpect(t, proxy, "/Photo/3/5/2", "200 HIT")
	if legend := proxy.Get(service + "/legend"); legend.Status != http.StatusOK {
		t.Errorf("the legend gave %d", legend.Status)
	}
}

func TestDropinTegola(t *testing.T) {
	t.Parallel()
	const tiles, parts = `"name":"osm","tiles":["SELF/maps/osm/{z}/{x}/{y}.pbf"]`, `[{"id":"roads","name":"roads","tiles":["SELF/maps/osm/roads/{z}/{x}/{y}.pbf"]}]`
	const tileJSON = `{"tilejson":"2.1.0","format":"pbf",` + tiles + `,"vector_layers":` + parts + `}`
	origin := describedOrigin(t, map[string]string{
		"/capabilities":          `{"version":"v0.21.0","maps":[{` + tiles + `,"capabilities":"SELF/capabilities/osm.json","layers":` + parts + `}]}`,
		"/capabilities/osm.json": tileJSON, "/capabilities/osm": tileJSON,
		"/maps/osm/style.json": `{"version":8,"layers":[],"sources":{"osm":{"type":"vector","url":"SELF/capabilities/osm.json"}}}`,
	})
	proxy := dropinServe(t, origin.URL, "")
	expectRewritten(t, proxy, origin, "/capabilities", "/capabilities/osm.json", "/capabilities/osm", "/maps/osm/style.json", "/osm.json")
	urls := []string{"/maps/osm/3/1/1.pbf", "/maps/osm/roads/3/1/1.pbf"}
	expectOwnEntries(t, proxy, urls...)
	purgeLayer(t, proxy, "osm")
	expectOwnEntries(t, proxy, urls...)
}

func TestDropinPgTileserv(t *testing.T) {
	t.Parallel()
	origin := describedOrigin(t, map[string]string{
		"/index.json": `{"public.roads":{"type":"table","id":"public.roads","detailurl":"SELF/public.roads.json"},
"public.near":{"type":"function","id":"public.near","detailurl":"SELF/public.near.json"}}`,
		"/public.roads.json": `{"id":"public.roads","name":"roads","geometrytype":"LineString","bounds":[-180,-80,180,80],"minzoom":0,"maxzoom":22,"tileurl":"SELF/public.roads/{z}/{x}/{y}.pbf"}`,
		"/public.near.json":  `{"id":"public.near","name":"near","arguments":[{"name":"radius","type":"integer"}],"minzoom":0,"maxzoom":22,"tileurl":"SELF/public.near/{z}/{x}/{y}.pbf"}`,
	})
	proxy := dropinServe(t, origin.URL, "")
	expectRewritten(t, proxy, origin, "/index.json", "/public.roads.json", "/public.near.json")
	expectOwnEntries(t, proxy, "/public.roads/3/1/1.pbf", "/public.near/3/1/1.pbf?radius=5", "/public.near/3/1/1.pbf?radius=6", "/public.near/3/1/1.pbf?Radius=6")
}

func TestDropinTiTilerBandsKeepTheirOrder(t *testing.T) {
	t.Parallel()
	const document, at, own = "/cog/WebMercatorQuad/tilejson.json", "/cog/tiles/WebMercatorQuad/3/1/1@1x", "?url=a.tif&bidx=3&bidx=2&bidx=1"
	origin := describedOrigin(t, map[string]string{document: `{"tilejson":"2.2.0","tiles":["SELF/cog/tiles/WebMercatorQuad/{z}/{x}/{y}@1x?QUERY"]}`})
	proxy := dropinServe(t, origin.URL+document+own, "defaults: {headers: {X-Account: operator}}")
	expectOwnEntries(t, proxy, at+own, at+"?url=a.tif&bidx=1&bidx=2&bidx=3", at+own+"&rescale=0,9&rescale=0,5")
	dropinExpect(t, proxy, at, "200 HIT")
	dropinExpect(t, proxy, "/WebMercatorQuad/3/1/1", "200 HIT")
	dropinExpect(t, proxy, "/WebMercatorQuad/3/1/1"+own, "200 HIT")
	for _, bands := range []string{"?bidx=1&bidx=2&bidx=3", "?bidx=3"} {
		dropinExpect(t, proxy, "/WebMercatorQuad/3/1/1"+bands, "400")
	}
	proxy.Get(document)
	dropinExpect(t, proxy, document+own, "200 HIT")

	for _, path := range []string{at, document} {
		for _, query := range []string{"?url=b.tif", "?URL=b.tif", "?url=a.tif&url=b.tif", own + "&url=b.tif", "?url=b.tif&bidx=3&bidx=2&bidx=1"} {
			if body := proxy.Get(path + query).Body; !bytes.Contains(body, []byte("b.tif")) {
				t.Errorf("%s gave %.150q", path+query, body)
			}
		}
	}
	for _, r := range origin.Requests() {
		if strings.Contains(r.URL, "b.tif") && r.Header.Get("X-Account") != "" {
			t.Errorf("%s had the operator's credentials", r.URL)
		}
	}
}

func TestDropinArcGISMapServerIsNamedByItsWMTS(t *testing.T) {
	t.Parallel()
	const service = "/arcgis/rest/services/Photo/MapServer"
	wmts := rig.StartOrigin(t)
	origin := describedOrigin(t, map[string]string{
		service + "/WMTS/1.0.0/WMTSCapabilities.xml": strings.ReplaceAll(string(wmts.ServeCatalog(1)), wmts.URL+"/wmts", "SELF"+service+"/WMTS"),
		service: `{` + fmt.Sprintf(arcGISTileInfo, 256, "PNG", 156543.033928, 78271.516964) + `}`,
	})
	proxy := dropinServe(t, origin.URL+service+"?f=json", "")
	dropinExpect(t, proxy, "/layer-0/1/0/0.png", "200 MISS")
}
