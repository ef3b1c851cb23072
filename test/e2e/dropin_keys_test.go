package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

// keysBox is the BBOX of a web-mercator tile.
func keysBox(c tile.Coord) string {
	box := tile.WebMercator.Extent(c)
	return fmt.Sprintf("%f,%f,%f,%f", box.West, box.South, box.East, box.North)
}

// keysGetMap asks a WMS for an image of 256 px. rest has the layers, version, system and box.
func keysGetMap(path, rest string) string {
	return dropinWith(path, "SERVICE=WMS&REQUEST=GetMap&STYLES=&WIDTH=256&HEIGHT=256&FORMAT=image/png&"+rest)
}

// keysWantApart checks that each request has an entry of its own, which holds what the origin gives for it.
func keysWantApart(t *testing.T, originURL string, proxy *rig.Proxy, paths ...string) {
	t.Helper()
	for _, want := range []string{"200 MISS", "200 HIT"} {
		for _, path := range paths {
			if got, direct := dropinExpect(t, proxy, path, want), rig.Get(t, originURL+path); !bytes.Equal(got.Body, direct.Body) {
				t.Errorf("%s gave %q, and directly %q", path, rig.PNGLabel(got.Body), rig.PNGLabel(direct.Body))
			}
		}
	}
}

func TestKeysEllipsoidalMercatorIsNotWebMercator(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	var paths []string
	for _, system := range []string{"EPSG:41001", "OSGEO:41001", "EPSG:3785", "EPSG:102113", "EPSG:102100", "ESRI:3857", "EPSG:3857"} {
		paths = append(paths, keysGetMap("/geoserver/wms", "LAYERS=topp:roads&VERSION=1.1.1&SRS="+system+"&BBOX="+keysBox(tile.Coord{Z: 12, X: 2200, Y: 1343})))
	}
	keysWantApart(t, server.URL, proxy, paths...)
}

func TestKeysAxisOrderIsTheServersToDecide(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	const box = "LAYERS=topp:roads&BBOX=0,45,22.5,67.5&"
	keysWantApart(t, server.URL, proxy,
		keysGetMap("/geoserver/wms", box+"VERSION=1.1.1&SRS=urn:ogc:def:crs:EPSG::4326"),
		keysGetMap("/geoserver/wms", box+"VERSION=1.1.1&SRS=EPSG:4326"),
		keysGetMap("/geoserver/gwc/service/wms", box+"VERSION=1.3.0&SRS=EPSG:4326&CRS=EPSG:4326"),
		keysGetMap("/geoserver/gwc/service/wms", "LAYERS=topp:roads&BBOX=45,0,67.5,22.5&VERSION=1.1.1&SRS=EPSG:4326"))
	dropinExpect(t, proxy, keysGetMap("/geoserver/wms", box+"VERSION=1.3.0&CRS=CRS:84"), "200 HIT")
}

func TestKeysAWorkspacesServiceIsAskedItself(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	for _, global := range []string{dropinGetMap("topp:roads"), dropinGetTile("topp:roads", 5, 16, 11)} {
		dropinExpect(t, proxy, global, "200 MISS")
	}
	for _, path := range keysWorkspaceSpellings("roads") {
		server.Forget()
		keysWantApart(t, server.URL, proxy, path)
		asked, _, _ := strings.Cut(path, "?")
		if fetched, _, _ := strings.Cut(server.Drawn()[0].URL, "?"); fetched != asked {
			t.Errorf("%s was fetched from %s", asked, fetched)
		}
	}
	dropinExpect(t, proxy, strings.Replace(dropinGetMap("topp:roads"), "/wms", "/topp/ows", 1), "200 HIT")
}

// keysWorkspaceSpellings are the URLs of the tile 5/16/11 at the services of the workspace topp, and of one of its layers.
func keysWorkspaceSpellings(bare string) []string {
	return []string{
		strings.Replace(dropinGetMap(bare), "/wms", "/topp/wms", 1),
		strings.Replace(dropinGetMap(bare), "/wms", "/topp/"+bare+"/ows", 1),
		strings.Replace(dropinGetTile(bare, 5, 16, 11), "/gwc/", "/topp/gwc/", 1),
		"/geoserver/topp/gwc/service/wmts/rest/" + bare + "/plain/EPSG:900913/EPSG:900913:5/11/16?format=image/png",
		"/geoserver/topp/gwc/service/tms/1.0.0/" + bare + "@EPSG:900913@png/5/16/20.png",
	}
}

func TestKeysTMSIgnoresAFilterThatWMTSObeys(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	const tms, filter = "/geoserver/gwc/service/tms/1.0.0/topp:roads@EPSG:900913@png/5/16/", "CQL_FILTER=a%3D1"
	keysWantApart(t, server.URL, proxy, tms+"20.png?"+filter, dropinGetTile("topp:roads", 5, 16, 11)+"&"+filter, tms+"12.png?flipY=true&"+filter)
	dropinExpect(t, proxy, "/geoserver/gwc/service/wmts/rest/topp:roads/plain/EPSG:900913/EPSG:900913:5/11/16?format=image/png&"+filter, "200 HIT")
}

func TestKeysPurgeAndAuthReachEntriesThatAreKeptApart(t *testing.T) {
	_, proxy := dropinGeoServer(t, "layers: {'topp:mines': {auth: {keys: [open-sesame]}}}")
	placed := append(keysWorkspaceSpellings("mines"),
		strings.Replace(dropinGetMap("roads,mines"), "/wms", "/topp/wms", 1),
		strings.Replace(dropinGetMap("topp:mines"), "3857", "102100", 1),
		"/geoserver/gwc/service/tms/1.0.0/topp:mines@EPSG:900913@png/5/16/20.png?CQL_FILTER=a")
	// GeoServer draws these elsewhere than their numbers suggest, so any area takes them.
	unplaced := []string{
		strings.Replace(dropinGetMap("atlas"), "3857", "41001", 1),
		keysGetMap("/geoserver/wms", "LAYERS=topp:mines&VERSION=1.1.1&SRS=urn:ogc:def:crs:EPSG::4326&BBOX=45,0,67.5,22.5"),
	}
	expect := func(paths []string, want string) {
		t.Helper()
		for _, path := range paths {
			dropinExpect(t, proxy, dropinWith(path, "key=open-sesame"), want)
			dropinExpect(t, proxy, path, "401")
		}
	}
	purge := func(args ...string) {
		t.Helper()
		if result := rig.Run(t, append([]string{"purge", "--admin", proxy.Admin, "--layer", "topp:mines"}, args...)...); result.Code != 0 {
			t.Fatalf("%+v", result)
		}
	}
	all := slices.Concat(placed, unplaced)
	expect(all, "200 MISS")
	expect(all, "200 HIT")
	purge("--bbox", "-50,-20,-49,-19")
	expect(placed, "200 HIT")
	expect(unplaced, "200 MISS")
	purge("--bbox", "2,46,3,47")
	expect(all, "200 MISS")
	purge()
	expect(all, "200 MISS")
}

func TestKeysAParameterThatCannotBeObeyedIsRefusedByName(t *testing.T) {
	t.Parallel()
	server := rig.StartGeoServer(t)
	tiles := rig.StartOrigin(t)
	proxy := dropinServe(t, server.Base+"?map=world", fmt.Sprintf(`layers:
  "topp:mines": {params: [env]}
  countries: {url: "%s/{z}/{x}/{y}.png?map=world&design=day&time=now&apikey=SECRET", params: [time]}`, tiles.URL))
	server.Forget()
	for path, name := range map[string]string{
		"/topp:roads/4/8/5.png?map=night":                 "map",
		"/topp:mines/4/8/5.png?MAP=night":                 "MAP",
		"/topp:roads/4/8/5.png?map=world&map=night":       "map",
		"/topp:roads/WebMercatorQuad/4/8/5.png?map=night": "map",
		"/tile?layer=topp:roads&L=4&X=8&Y=5&map=night":    "map",
		"/tile?REQUEST=GetTile&LAYER=topp:roads&TILEMATRIXSET=WebMercatorQuad&TILEMATRIX=4&TILEROW=5&TILECOL=8&map=night": "map",
		"/topp:roads/4/8/5.png?layers=topp:mines":     "layers",
		"/topp:roads/4/8/5.png?sld_body=x":            "sld_body",
		"/topp:roads/4/8/5.png?format=image/jpeg":     "format",
		"/topp:roads/4/8/5.png?time=1&time=2":         "time",
		"/topp:roads/4/8/5.png?time=100%":             "time",
		"/topp:roads/4/8/5.png?style=night&styles=no": "styles",
		"/topp:draft/4/8/5.png?width=512":             "width",
		"/topp:draft/4/8/5.png?srs=EPSG:4326":         "srs",
		"/countries/4/8/5.png?design=night":           "design",
		"/countries/4/8/5.png?map=night":              "map",
	} {
		body := string(dropinExpect(t, proxy, path, "400").Body)
		if !strings.Contains(strings.ReplaceAll(body, "&#34;", `"`), `parameter "`+name+`"`) || strings.Contains(body, "world") {
			t.Errorf("%s: %s", path, body)
		}
	}
	if len(server.Drawn())+tiles.Count() > 0 {
		t.Errorf("the origins were asked for %v and %v", server.Drawn(), tiles.Requests())
	}
	for layer, harmless := range map[string][]string{
		"topp:roads": {"map=world", "format=png", "layers=topp:roads", "styles=", "version=7", "token=mine"},
		"topp:mines": {"map=world", "sld_body=unlisted"},
		"countries":  {"map=world", "apikey=mine", "unlisted=1"},
	} {
		dropinExpect(t, proxy, "/"+layer+"/4/8/5.png", "200 MISS")
		for _, param := range harmless {
			dropinExpect(t, proxy, "/"+layer+"/4/8/5.png?"+param, "200 HIT")
		}
	}
	dropinExpect(t, proxy, "/countries/4/8/5.png?time=then", "200 MISS")
	if label := rig.PNGLabel(dropinExpect(t, proxy, "/topp:roads/4/8/5.png?styles=night", "200 MISS").Body); !strings.Contains(label, "night") {
		t.Errorf("styles=night gave %q", label)
	}
}

// keysTileJSON is a server with the one layer roads. A tile's label is its URL, and the TileJSON repeats its own query.
func keysTileJSON(t *testing.T, members string) *rig.Origin {
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if strings.HasPrefix(r.URL.Path, "/t/") {
			healthy(w, r)
			return
		}
		fmt.Fprintf(w, `{%s,"description":%q}`, members, r.RequestURI)
	})
	return origin
}

func TestKeysAServerThatIsNotOGCGetsTheQueryAsItWasWritten(t *testing.T) {
	t.Parallel()
	origin := keysTileJSON(t, `"tiles":["/t/{z}/{x}/{y}.png?v=1"]`)
	proxy := dropinServe(t, origin.URL+"/roads.json", "")
	const at = "/t/4/8/5.png?v=1"
	keysWantApart(t, origin.URL, proxy, at, at+"&a=b+c", at+"&a=b%20c", at+"&a=b%2Bc", at+"&a", at+"&a=", at+"&bidx=1", at+"&bidx=1&bidx=1", at+"&bidx=1&BIDX=1")
	dropinExpect(t, proxy, "/t/4/8/5.png?V=1", "200 BYPASS")
	dropinExpect(t, proxy, "/roads/4/8/5.png?bidx=1&bidx=1", "200 HIT")
	for _, params := range []string{"v=2", "v=1&v=2", "bidx=1&bidx=2"} {
		dropinExpect(t, proxy, "/roads/4/8/5.png?"+params, "400")
	}
	for _, path := range []string{"/roads.json?A=1", "/roads.json?a=1", "/roads.json?a=1&a=1", "/roads.json/?a=1", "/roads.json?version=2", "/roads.json"} {
		if body := proxy.Get(path).Body; !bytes.Contains(body, []byte(`"`+path+`"`)) {
			t.Errorf("%s gave %s", path, body)
		}
	}
}

func TestKeysAnEmptyListOfVectorLayersDoesNotRuleOutImages(t *testing.T) {
	t.Parallel()
	origin := keysTileJSON(t, `"tiles":["/t/{z}/{x}/{y}"],"vector_layers":[]`)
	keysWantApart(t, origin.URL, dropinServe(t, origin.URL+"/roads.json", ""), "/t/4/8/5")
}
