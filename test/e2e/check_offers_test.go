package e2e

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"foretile/test/rig"
)

const offersTerrain = `{"format":"quantized-mesh-1.0","version":"1.0.0","maxzoom":3,"tiles":["{z}/{x}/{y}.terrain"]}`

func TestCheckOffersOGCAPIAndCesiumURLsThatWork(t *testing.T) {
	t.Parallel()
	origin := describedOrigin(t, map[string]string{"/dem/layer.json": offersTerrain})
	config := strings.ReplaceAll(`
origins:
  hills: SELF/dem/
  city: "SELF/city/{z}/{x}/{y}.png"
layers:
  streets: "SELF/streets/{z}/{x}/{y}.png"
  roads: {url: "SELF/roads/{z}/{x}/{y}.pbf", auth: {keys: [YOUR_KEY]}}
  globe: {url: "SELF/globe/{z}/{x}/{y}.png", grid: WorldCRS84Quad}
  dem: {url: "SELF/dem/{z}/{x}/{-y}.terrain", grid: WorldCRS84Quad, zoom: 0-3}
`, "SELF", origin.URL)
	checked := rig.Run(t, "check", "--config", rig.TempFile(t, "foretile.yaml", config+"public_url: http://maps.test"))
	proxy := rig.Serve(t, config)
	for offer, then := range map[string]string{
		`OGCAPI:http://maps.test/ogcapi/collections/streets`:                                                 "",
		`OGCAPI:http://maps.test/ogcapi/collections/roads?key=YOUR_KEY`:                                      "",
		`OGCAPI:http://maps.test/city/ogcapi/collections/default`:                                            "",
		`OGCMapTile({url: "http://maps.test/ogcapi/collections/streets/map/tiles/WebMercatorQuad"`:           "/1/0/1",
		`OGCMapTile({url: "http://maps.test/ogcapi/collections/globe/map/tiles/WorldCRS84Quad"`:              "/0/0/1",
		`OGCVectorTile({url: "http://maps.test/ogcapi/collections/roads/tiles/WebMercatorQuad?key=YOUR_KEY"`: "",
		`CesiumTerrainProvider.fromUrl("http://maps.test/dem/"`:                                              "layer.json",
		`CesiumTerrainProvider.fromUrl("http://maps.test/hills/dem/"`:                                        "layer.json",
	} {
		if !strings.Contains(checked.Stdout, offer) {
			t.Errorf("check does not offer %s: %+v", offer, checked)
		}
		path := regexp.MustCompile(`maps\.test([^"]+)`).FindStringSubmatch(offer)[1] + then
		if answer := proxy.Get(path); answer.Status != http.StatusOK {
			t.Errorf("%s: %d %s", path, answer.Status, answer.Body)
		}
	}
}

func TestCheckKnowsVectorTilesByWhatTheyAre(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		plain, _ := rig.VectorTile(r.RequestURI, 200)
		w.Header().Set("Content-Type", "application/x-protobuf") // as Martin does, at a URL with no suffix
		_, _ = w.Write(plain)
	})
	got := causesCheck(t, fmt.Sprintf("url: %q", origin.URL+"/roads/{z}/{x}/{y}"))
	if !strings.Contains(got.Stdout, `{type: "vector"`) || strings.Contains(got.Stdout, "OGCMapTile") || !strings.Contains(got.Stdout, "set format: pbf") {
		t.Errorf("got %+v", got)
	}
	got = causesCheck(t, fmt.Sprintf("url: %q, format: pbf", origin.URL+"/roads/{z}/{x}/{y}"))
	if got.Code != 0 || !strings.Contains(got.Stdout, "OGCVectorTile") || strings.Contains(got.Stdout, "warn") {
		t.Errorf("with format: got %+v", got)
	}
}

func TestAMistypedMapIsExplainedInTheServersWords(t *testing.T) {
	t.Parallel()
	mistyped := strings.Replace(rig.StartMapServer(t).Base, "map=world", "map=wrld", 1)
	const words = "msCGILoadMap(): Web application error."
	if got := rig.Run(t, "check", mistyped); got.Code != 1 || !strings.Contains(got.Stdout, words) {
		t.Errorf("got %+v", got)
	}
	dropinAwaitLog(t, rig.Serve(t, fmt.Sprintf("origin: %q", mistyped)), words)
}

func TestTheWordsOfAFailedDiscoveryHoldNoSecret(t *testing.T) {
	t.Parallel()
	for status, page := range map[int]string{
		http.StatusOK:                  `<HTML><HEAD><TITLE>MapServer Message</TITLE></HEAD><BODY>Project file error: %s</BODY></HTML>`,
		http.StatusInternalServerError: `<?xml version="1.0"?><ServerException>Project file error: %s</ServerException>`, // QGIS Server's
	} {
		origin := rig.StartOrigin(t)
		origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
			w.WriteHeader(status)
			fmt.Fprintf(w, page, r.URL.Query().Get("ticket")+" "+r.Header.Get("X-Account"))
		})
		config := fmt.Sprintf("origin: %q\ndefaults: {headers: {X-Account: hunter2hunter2}}", origin.URL+"/ows?ticket=swordfish")
		got := rig.Run(t, "check", "--config", rig.TempFile(t, "foretile.yaml", config))
		if !strings.Contains(got.Stdout, "Project file error") || strings.Contains(got.Stdout, "swordfish") || strings.Contains(got.Stdout, "hunter2") {
			t.Errorf("%d: got %+v", status, got)
		}
	}
}
