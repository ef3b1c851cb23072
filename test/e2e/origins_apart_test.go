package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"foretile/test/rig"
)

const originsKey = "city-key-0123456789"

// The group atlas has no auth of its own, but draws topp:roads.
func TestTheRootsRoutesTakeANamedOriginsKey(t *testing.T) {
	t.Parallel()
	city := rig.StartGeoServer(t)
	proxy := rig.Serve(t, originsConfig("city: "+city.Base)+`layers: {"city/topp:roads": {auth: {keys: [`+originsKey+`]}}}`)
	originsAwait(t, proxy, 1)
	dropinExpect(t, proxy, "/city/atlas/5/16/11.png?key="+originsKey, "200 MISS")
	for _, path := range []string{
		"/city%2Fatlas/5/16/11.png", "/tile?layer=city/atlas&L=5&X=16&Y=11", "/ogcapi/collections/city%2Fatlas/map/tiles/WebMercatorQuad/5/11/16",
	} {
		dropinExpect(t, proxy, path, "401")
		expectHeader(t, dropinExpect(t, proxy, dropinWith(path, "key="+originsKey), "200 HIT"), "Cache-Control", "private.*")
	}
	originsWantIn(t, proxy.Get("/city%2Fatlas.json?key="+originsKey), ".png?key="+originsKey)
}

func TestTheRootsCapabilitiesSendNoKeyToAnOpenOrigin(t *testing.T) {
	t.Parallel()
	city := rig.StartGeoServer(t)
	open := assetsFiles(t, map[string]string{
		"/catalog": `{"tiles":{"a":{}}}`, "/a": `{"tilejson":"3.0.0","format":"png","tiles":["SELF/a/{z}/{x}/{y}"]}`, "/a/1/0/0": string(rig.PNG("a", 0)),
	})
	proxy := rig.Serve(t, originsConfig(fmt.Sprintf("city: {url: %q, defaults: {auth: {keys: [%s]}}}", city.Base, originsKey), "open: "+open.URL))
	originsAwait(t, proxy, 2)
	key := "?key=" + originsKey
	for _, path := range []string{"/open/a/WebMercatorQuad/1/0/0.png", "/ogcapi/collections/open%2Fa/map/tiles/WebMercatorQuad/1/0/0", "/tile?layer=open/a&L=1&X=0&Y=0"} {
		if answer := proxy.Get(dropinWith(path, key[1:])); answer.Status != http.StatusOK || answer.Cache() == "BYPASS" {
			t.Errorf("%s: %d %s", path, answer.Status, answer.Cache())
		}
	}
	if asked := fmt.Sprint(open.Requests()); strings.Contains(asked, originsKey) {
		t.Errorf("city's key reached another origin: %s", asked)
	}
}

func TestAnOutageOfOneOriginDoesNotHideAMistakeAboutAnother(t *testing.T) {
	t.Parallel()
	city, down := rig.StartGeoServer(t), rig.StartGeoServer(t)
	down.SetFault(rig.HangUp)
	proxy := rig.Serve(t, originsConfig("city: "+city.Base, "down: "+down.Base))
	originsAwait(t, proxy, 1)
	for layer, want := range map[string]int{"city/typo": 404, "typo": 404, "down/roads": 503} {
		for _, route := range []string{"/api/purge", "/api/seed"} {
			response, err := http.Post(proxy.Admin+route, "application/json", strings.NewReader(fmt.Sprintf(`{"layer":%q}`, layer)))
			if err != nil {
				t.Fatal(err)
			}
			response.Body.Close()
			if response.StatusCode != want {
				t.Errorf("%s of %s: got %d, want %d", route, layer, response.StatusCode, want)
			}
		}
	}
}

// Both servers give one text, which only the second has to rewrite.
func TestAReplacedOriginsDocumentsAreRewrittenAfresh(t *testing.T) {
	t.Parallel()
	second := rig.StartTileServer(t)
	style := string(rig.Get(t, second.URL+assetsStyle).Body)
	first := assetsFiles(t, map[string]string{assetsStyle: style, "/catalog": `{"tiles":{"a":{}}}`, "/a": `{"tilejson":"3.0.0","tiles":["SELF/a/{z}/{x}/{y}"]}`})
	proxy := rig.Serve(t, originsConfig("city: "+first.URL))
	originsAwait(t, proxy, 1)
	originsWantIn(t, proxy.Get("/city"+assetsStyle), second.URL+"/data/world.json")
	proxy.SetConfig(originsConfig("city: " + second.URL))
	reloadProxy(t, proxy, assetsReloaded)
	originsAwait(t, proxy, 2)
	originsWantIn(t, proxy.Get("/city"+assetsStyle), proxy.URL+"/city/data/world.json")
}

// A new key in its URL, or a change of max_pass_through, makes the proxy open the origin anew.
func TestAReopenedOriginKeepsItsLayersAndAssets(t *testing.T) {
	t.Parallel()
	server := rig.StartTileServer(t)
	proxy := rig.Serve(t, originsConfig("city: "+server.URL+"?api_key=first-secret"))
	originsAwait(t, proxy, 1)
	const tile = "/city/data/world/1/1/0.pbf"
	dropinExpect(t, proxy, tile, "200 MISS")
	dropinExpect(t, proxy, "/city"+assetsGlyphs, "200 MISS")
	server.SetFault(rig.HangUp)
	proxy.SetConfig(originsConfig("city: "+server.URL+"?api_key=second-secret") + "upstream: {max_pass_through: 7}")
	reloadProxy(t, proxy, assetsReloaded)
	dropinExpect(t, proxy, tile, "200 HIT")
	dropinExpect(t, proxy, "/city"+assetsGlyphs, "200 STALE")
}
