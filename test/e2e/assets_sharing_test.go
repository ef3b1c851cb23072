package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
)

func TestAnAssetThatMovesBehindALoginIsWithdrawn(t *testing.T) {
	server, proxy := assetsTileServer(t, "")
	assetsWarm(t, proxy, server.URL, assetsOfTheMap...)
	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		switch {
		case r.Header.Get("Cookie") == "user=ann":
			healthy(w, r)
		case r.URL.Path == "/login":
			fmt.Fprint(w, "<html>Please sign in</html>")
		default:
			http.Redirect(w, r, "/login", http.StatusFound)
		}
	})
	reloadProxy(t, proxy, assetsReloaded)
	for _, path := range assetsOfTheMap {
		assetsExpectBypass(t, proxy, path, 200, "refused", "Cookie", "user=ann")
	}
	server.SetFault(rig.HangUp)
	for _, path := range assetsOfTheMap {
		dropinExpect(t, proxy, path, "502 BYPASS")
	}
}

// Discovery has a copy of the style too, which must not stand in for it.
func TestAWithdrawnStyleDoesNotComeBackInAnOutage(t *testing.T) {
	server, proxy := assetsTileServer(t, "")
	server.SetFault(rig.FailWith(http.StatusForbidden))
	assetsExpectBypass(t, proxy, assetsStyle, 403, "refused")
	server.SetFault(rig.HangUp)
	dropinExpect(t, proxy, assetsStyle, "502 BYPASS")
	server.SetFault(nil)
	dropinExpect(t, proxy, assetsStyle, "200 MISS")
}

func TestAnAssetThatVariesByAnythingIsNotKept(t *testing.T) {
	server, proxy := assetsTileServer(t, "")
	server.SetFault(withHeaders("Vary", "*"))
	for _, path := range assetsOfTheMap {
		assetsExpectBypass(t, proxy, path, 200, "not-storable")
	}
}

func TestSavedAssetsObeyNoStoreOnceItIsNoLongerIgnored(t *testing.T) {
	server, proxy := assetsTileServer(t, "defaults: {ignore_no_store: true}", "--disk", t.TempDir())
	server.SetFault(withHeaders("Cache-Control", "no-store"))
	dropinExpect(t, proxy, assetsGlyphs, "200 MISS")
	proxy.Stop()
	proxy.SetConfig(dropinConfig(server.URL, ""))
	proxy.Start()
	assetsExpectBypass(t, proxy, assetsGlyphs, 200, "not-storable")
}

// MapServer's MODE wins over REQUEST, and QGIS Server draws both LAYER and LAYERS.
func TestALegendGetsTheOperatorsKeyOnlyForAdvertisedLayers(t *testing.T) {
	t.Parallel()
	server := rig.StartGeoServer(t)
	proxy := dropinServe(t, server.Base+"?authkey=SECRET", "")
	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if strings.Contains(r.URL.RawQuery, "GetLegendGraphic") {
			fmt.Fprintf(w, `{"signedIn":%t}`, r.URL.Query().Has("authkey"))
		} else {
			healthy(w, r)
		}
	})
	const legend = "/geoserver/wms?REQUEST=GetLegendGraphic&LAYER=topp:roads"
	originsWantIn(t, proxy.Get(legend), `"signedIn":true`)
	for _, more := range []string{"&LAYERS=unlisted", "&mode=nquery&qlayer=unlisted", "&remote_ows_url=x"} {
		originsWantIn(t, proxy.Get(legend+more), `"signedIn":false`)
	}
}

func TestAPurgeExpiresTheAssetsOfEveryProxyOnTheRedis(t *testing.T) {
	t.Parallel()
	city, state, redis := rig.StartTileServer(t), rig.StartTileServer(t), rig.StartRedis(t)
	config := originsConfig("city: "+city.URL, "state: "+state.URL) + fmt.Sprintf("cache: {redis: {timeout: 5s, nodes: [{url: %q}]}}\n", redis.URL)
	first := rig.Serve(t, config)
	originsAwait(t, first, 2)
	second := rig.Serve(t, config, "--disk", t.TempDir())
	originsAwait(t, second, 2)
	for _, origin := range []string{"/city", "/state"} {
		dropinExpect(t, second, origin+assetsGlyphs, "200 MISS")
	}
	awaitRefetch := func() {
		t.Helper()
		city.Forget()
		rig.Eventually(t, "the glyphs to be fetched again", func() bool {
			return second.Get("/city"+assetsGlyphs).Cache() == "HIT" && strings.Contains(fmt.Sprint(city.Requests()), "0-255.pbf")
		})
		dropinExpect(t, second, "/state"+assetsGlyphs, "200 HIT")
	}
	purgeLayer(t, first, "city/world")
	awaitRefetch()

	second.Stop()
	purgeLayer(t, first, "city/world", "--soft")
	second.Start()
	awaitRefetch()
}

func TestADamagedAssetsFileIsReplaced(t *testing.T) {
	disk := t.TempDir()
	server, proxy := assetsTileServer(t, "", "--disk", disk)
	bodies := assetsWarm(t, proxy, server.URL, assetsGlyphs)
	proxy.Stop()
	path := filepath.Join(disk, "state", "assets")
	file, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	file[len(file)-1] ^= 1
	if err := os.WriteFile(path, file, 0o600); err != nil {
		t.Fatal(err)
	}
	proxy.Start()
	assetsExpectKept(t, proxy, bodies, "MISS")
	proxy.Stop()
	proxy.Start()
	assetsExpectKept(t, proxy, bodies, "HIT")
}

func TestGeoJSONIsNotKeptOnceNoStyleNamesIt(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	serveStyleWith := func(data string) {
		files := map[string]string{
			"/catalog": `{"tiles":{"a":{}},"styles":{"day":{}}}`, "/a": `{"tilejson":"3.0.0","tiles":["` + origin.URL + `/a/{z}/{x}/{y}"]}`,
			"/style/day":  `{"version":8,"layers":[],"sources":{"s":{"type":"geojson","data":"` + data + `"}}}`,
			"/stops.json": `{"type":"FeatureCollection","features":[]}`,
		}
		origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
			if files[r.URL.Path] == "" {
				http.NotFound(w, r)
				return
			}
			w.Header().Set("Etag", fmt.Sprintf(`"%d"`, len(files[r.URL.Path])))
			http.ServeContent(w, r, "a.json", time.Time{}, strings.NewReader(files[r.URL.Path]))
		})
	}
	serveStyleWith("/stops.json")
	proxy := dropinServe(t, origin.URL, "", "--disk", t.TempDir())
	dropinExpect(t, proxy, "/stops.json", "200 MISS")
	proxy.Stop()
	serveStyleWith("/stations.json")
	proxy.Start()
	originsAwait(t, proxy, 2)
	assetsExpectBypass(t, proxy, "/stops.json", 200, "not-storable")
}
