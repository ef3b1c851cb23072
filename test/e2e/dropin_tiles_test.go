package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"syscall"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

func TestDropinEverySpellingOfAGeoServerTileIsOneFetch(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	for i, path := range slices.Concat(dropinOwnSpellings("topp:roads"), dropinSpellings("roads")) {
		want := map[bool]string{true: "200 MISS", false: "200 HIT"}[i == 0]
		answer := dropinExpect(t, proxy, path, want, "Cookie", "theme=dark")
		if label := rig.PNGLabel(answer.Body); label != "topp:roads plain EPSG:900913 5/16/11 image/png" || answer.Header.Get("Set-Cookie") != "" {
			t.Errorf("%s gave %q with the headers %v", path, label, answer.Header)
		}
	}
	if drawn := server.Drawn(); len(drawn) != 1 || drawn[0].Header.Get("Cookie") != "" {
		t.Errorf("want one fetch with no cookie, got %v", drawn)
	}
}

func TestDropinEverySpellingOfAWMSTileIsOneFetch(t *testing.T) {
	server, proxy := dropinGeoServer(t, `layers: {"topp:draft": {metatile: 4}}`) // for its GetMap URLs too
	dropinExpect(t, proxy, dropinGetMap("topp:roads"), "200 MISS")
	for _, path := range []string{
		// Leaflet and OpenLayers.
		"/geoserver/wms?service=WMS&request=GetMap&layers=topp%3Aroads&styles=&format=image%2Fpng&transparent=false&version=1.1.1&width=256&height=256&srs=EPSG%3A3857&bbox=0,5009377.085697314,1252344.2714243277,6261721.357121641",
		"/geoserver/ows?REQUEST=GetMap&SERVICE=WMS&VERSION=1.3.0&FORMAT=image%2Fpng&STYLES=&LAYERS=topp:roads&WIDTH=256&HEIGHT=256&CRS=EPSG%3A900913&BBOX=0%2C5009377.085697312%2C1252344.2714243277%2C6261721.35712164",
	} {
		dropinExpect(t, proxy, path, "200 HIT")
	}
	if drawn := server.Drawn(); len(drawn) != 1 {
		t.Errorf("want one fetch, got %v", drawn)
	}
	dropinExpect(t, proxy, strings.Replace(dropinGetMap("topp:roads"), "BBOX=0,", "BBOX=100,", 1), "200 BYPASS")
	dropinExpect(t, proxy, "/topp:draft/5/16/11.png", "200 MISS")
	dropinExpect(t, proxy, dropinGetMap("topp:draft")+"&TRANSPARENT=true", "200 HIT")
}

func TestDropinTilesThatDifferShareNothing(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	wmts, wms := dropinGetTile("topp:roads", 5, 16, 11), dropinGetMap("topp:roads")
	degrees := func(version, box string) string {
		return strings.NewReplacer("1.1.1", version, "SRS=EPSG:3857", "SRS=EPSG:4326&CRS=EPSG:4326", dropinBox, box).Replace(wms)
	}
	paths := []string{
		wmts, wms, wmts + "&TIME=2020", wmts + "&TIME=2021", wmts + "&CQL_FILTER=a%3D1", wmts + "&env=a:1%3Bb:2", wms + "&CQL_FILTER=a%3D1",
		strings.ReplaceAll(wmts, "900913", "4326"), strings.Replace(wmts, "png", "jpeg", 1), strings.Replace(wmts, "STYLE=", "STYLE=night", 1),
		strings.Replace(wms, "STYLES=", "STYLES=night", 1), strings.ReplaceAll(wms, "=256", "=512"),
		dropinGetMap("topp:roads,topp:mines"), dropinGetMap("topp:mines,topp:roads"),
		degrees("1.1.1", "0,45,45,90"), degrees("1.3.0", "0,45,45,90"),
		"/geoserver/gwc/service/tms/1.0.0/topp:roads@EPSG:900913@png/5/16/11.png",
		"/geoserver/gwc/service/tms/1.0.0/topp:roads@EPSG:4326@png/5/16/11.png",
	}
	for _, want := range []string{"200 MISS", "200 HIT"} {
		for _, path := range paths {
			if got, direct := dropinExpect(t, proxy, path, want), rig.Get(t, server.URL+path); !bytes.Equal(got.Body, direct.Body) {
				t.Errorf("%s gave %q, and directly %q", path, rig.PNGLabel(got.Body), rig.PNGLabel(direct.Body))
			}
		}
	}
	for _, path := range []string{"/topp:roads/5/16/11.jpg", "/topp:roads/5/16/11.png?time=2020", "/topp:roads/5/16/11?style=night&token=mine"} {
		dropinExpect(t, proxy, path, "200 HIT")
	}
	dropinExpect(t, proxy, "/topp:roads/5/16/11@2x.png", "404")
}

func TestDropinAdvertisedLimitsAreInclusive(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	r := tile.WebMercator.Cover(tile.Box{West: -124.7, South: 24.9, East: -66.9, North: 49.4}, 6)
	left, top, right, bottom := int(r.MinX), int(r.MinY), int(r.EndX-1), int(r.EndY-1)
	for _, c := range [][2]int{{left, top}, {right, top}, {left, bottom}, {right, bottom}} {
		dropinExpect(t, proxy, fmt.Sprintf("/topp:states/6/%d/%d.png", c[0], c[1]), "200 MISS")
		dropinExpect(t, proxy, dropinGetTile("topp:states", 6, c[0], c[1]), "200 HIT")
	}
	server.Forget()
	for _, c := range [][2]int{{left - 1, top}, {right + 1, top}, {left, top - 1}, {left, bottom + 1}, {64, top}} {
		dropinExpect(t, proxy, fmt.Sprintf("/topp:states/6/%d/%d.png", c[0], c[1]), "404")
	}
	if drawn := server.Drawn(); len(drawn) > 0 {
		t.Errorf("the origin was asked for %v", drawn)
	}
}

func TestDropinUnusualLayerNames(t *testing.T) {
	_, proxy := dropinGeoServer(t, "")
	for _, name := range []string{"ch.example.parks", "topp:roads", "Straßen 2"} {
		path := "/" + url.PathEscape(name)
		if result := rig.Run(t, "seed", "--admin", proxy.Admin, "--layer", name, "--zoom", "1"); result.Code != 0 {
			t.Fatalf("seed %s: %+v", name, result)
		}
		dropinExpect(t, proxy, dropinGetTile(url.QueryEscape(name), 1, 1, 0), "200 HIT")
		dropinExpect(t, proxy, "/geoserver/gwc/service/wmts/rest"+path+"/plain/EPSG:900913/EPSG:900913:1/0/1?format=image/png", "200 HIT")
		if body := dropinExpect(t, proxy, path+".json", "200").Body; !bytes.Contains(body, []byte(proxy.URL+path+"/{z}/{x}/{y}.png")) {
			t.Errorf("TileJSON of %s: %s", name, body)
		}
		if result := rig.Run(t, "purge", "--admin", proxy.Admin, "--layer", name); result.Code != 0 {
			t.Fatalf("purge %s: %+v", name, result)
		}
		if label := rig.PNGLabel(dropinExpect(t, proxy, path+"/1/1/0.png", "200 MISS").Body); !strings.HasPrefix(label, name+" plain") {
			t.Errorf("%s gave %q", name, label)
		}
	}
}

func TestDropinPurgeReachesEveryTileThatShowsTheLayer(t *testing.T) {
	_, proxy := dropinGeoServer(t, "")
	showing := []string{dropinGetMap("topp:mines"), dropinGetMap("topp:roads,topp:mines"), dropinGetMap("atlas"), "/atlas/5/16/11.png",
		strings.ReplaceAll(dropinGetTile("topp:mines", 5, 32, 7), "900913", "4326")}
	others := []string{dropinGetMap("topp:roads"), "/atlas/5/0/0.png"}
	for _, path := range slices.Concat(showing, others) {
		dropinExpect(t, proxy, path, "200 MISS")
	}
	if result := rig.Run(t, "purge", "--admin", proxy.Admin, "--layer", "topp:mines", "--bbox", "2,46,3,47"); result.Code != 0 {
		t.Fatalf("%+v", result)
	}
	for _, path := range showing {
		dropinExpect(t, proxy, path, "200 MISS")
	}
	for _, path := range others {
		dropinExpect(t, proxy, path, "200 HIT")
	}
}

func TestDropinGWCErrorIsAnOriginFailure(t *testing.T) {
	server, proxy := dropinGeoServer(t, "layers: {'topp:roads': {ttl: 1ms}}")
	known, cold := dropinGetTile("topp:roads", 5, 16, 11), dropinGetTile("topp:mines", 5, 16, 11)
	dropinExpect(t, proxy, known, "200 MISS")
	server.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		w.Header().Set("Content-Type", "text/html")
		w.WriteHeader(http.StatusBadRequest)
		fmt.Fprint(w, "<html><head><title>GWC Error</title></head></html>")
	})
	rig.Eventually(t, "the tile to expire", func() bool { return proxy.Get(known).Cache() == "STALE" })
	dropinExpect(t, proxy, known, "200 STALE")
	if failed := dropinExpect(t, proxy, cold, "502 MISS"); failed.Header.Get("Cache-Control") != "no-store" || !bytes.Contains(failed.Body, []byte("ExceptionReport")) {
		t.Errorf("%v %s", failed.Header, failed.Body)
	}
	server.SetFault(nil)
	dropinExpect(t, proxy, cold, "200 MISS")
}

func TestDropinReloadAppliesLayerSettings(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	path := dropinGetTile("topp:roads", 5, 16, 11)
	dropinExpect(t, proxy, path, "200 MISS")
	dropinExpect(t, proxy, path, "200 HIT")
	proxy.SetConfig(dropinConfig(server.Base, "layers: {'topp:roads': {auth: {keys: [open-sesame]}}, 'topp:raods': {ttl: 1h}}"))
	proxy.Signal(syscall.SIGHUP)
	dropinAwaitLog(t, proxy, "config reloaded")
	dropinExpect(t, proxy, path, "401")
	dropinExpect(t, proxy, path+"&key=open-sesame", "200 HIT")
	dropinAwaitLog(t, proxy, "layer=topp:raods")
}
