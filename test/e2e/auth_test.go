package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestKeysGuardHitsUnderEverySpelling(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := rig.Serve(t, "log: {access: stdout}\n"+layerConfig(origin.Template(), "auth: {keys: [open-sesame, second]}", "params: [key]"))
	expectAnswer(t, proxy, "/streets/3/2/1.png?key=open-sesame", 200, "MISS")
	for _, path := range []string{
		"/streets/3/2/1.png?", "/3/2/1?", "/tile?L=3&X=2&Y=1&", "/streets/WebMercatorQuad/3/2/1.png?",
		"/tile?SERVICE=WMTS&REQUEST=GetTile&LAYER=streets&TILEMATRIXSET=WebMercatorQuad&TILEMATRIX=3&TILECOL=2&TILEROW=1&",
	} {
		for _, answer := range []rig.Answer{
			expectAnswer(t, proxy, path+"key=second", 200, "HIT"),
			expectAnswer(t, proxy, path, 200, "HIT", "Authorization", "bearer open-sesame"),
		} {
			if !strings.HasPrefix(answer.Header.Get("Cache-Control"), "private") {
				t.Errorf("%s has Cache-Control %q", path, answer.Header.Get("Cache-Control"))
			}
		}
		expectAnswer(t, proxy, path, 401, "")
		expectAnswer(t, proxy, path, 401, "", "If-None-Match", "*")
		expectAnswer(t, proxy, path+"key=open", 403, "")
	}
	expectAnswer(t, proxy, "/streets.json", 401, "")
	if document := string(proxy.Get("/WMTSCapabilities.xml").Body); strings.Contains(document, "streets") {
		t.Error("capabilities list a guarded layer to a client with no key")
	}
	if document := string(proxy.Get("/WMTSCapabilities.xml?key=second").Body); !strings.Contains(document, "{TileRow}.png?key=second") {
		t.Errorf("capabilities do not repeat the client's key:\n%s", document)
	}
	expectFetched(t, origin, "/3/2/1.png")
	proxy.Stop()
	if log := proxy.Stdout() + proxy.Log(); strings.Contains(log, "sesame") || !strings.Contains(log, `"cache":"HIT"`) {
		t.Errorf("the logs hold a key, or no hit:\n%s", log)
	}
}

func TestExternalCheckIsCachedAndFailsClosed(t *testing.T) {
	t.Parallel()
	origin, service := rig.StartOrigin(t), rig.StartOrigin(t)
	service.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		switch cookie := r.Header.Get("Cookie"); {
		case r.URL.Path == "/login", cookie == "user=ada" && r.Header.Get("X-Foretile-Layer") == "streets", r.FormValue("key") == "a&b":
			w.WriteHeader(204)
		case cookie == "user=expired":
			http.Redirect(w, r, "/login", http.StatusFound)
		case cookie == "user=unlucky":
			w.WriteHeader(500)
		default:
			w.WriteHeader(403)
		}
	})
	proxy := serveLayer(t, origin.Template(), fmt.Sprintf("auth: {url: %q, ttl: 1h}", service.URL+"/check"))
	expectAnswer(t, proxy, "/3/2/1.png", 200, "MISS", "Cookie", "user=ada")
	for range 3 {
		expectAnswer(t, proxy, "/3/2/1.png", 200, "HIT", "Cookie", "user=ada")
		expectAnswer(t, proxy, "/3/2/1.png?key=a%26b", 200, "HIT")
		expectAnswer(t, proxy, "/3/2/1.png", 403, "", "Cookie", "user=eve")
	}
	if service.Count() != 3 {
		t.Errorf("the service was asked %d times about 3 clients", service.Count())
	}
	expectAnswer(t, proxy, "/3/2/1.png", 503, "", "Cookie", "user=expired")
	expectAnswer(t, proxy, "/3/2/1.png", 503, "", "Cookie", "user=unlucky")
	service.SetFault(rig.HangUp)
	expectAnswer(t, proxy, "/3/2/1.png", 503, "", "Cookie", "user=new")
	service.SetFault(nil)
	expectAnswer(t, proxy, "/3/2/1.png", 200, "HIT", "Cookie", "user=new")
}

func TestExternalDecisionsExpire(t *testing.T) {
	t.Parallel()
	service := rig.StartOrigin(t)
	proxy := serveLayer(t, rig.StartOrigin(t).Template(), fmt.Sprintf("auth: {url: %q, ttl: 100ms}", service.URL))
	expectAnswer(t, proxy, "/3/2/1.png", 200, "MISS")
	service.SetFault(rig.FailWith(401))
	rig.Eventually(t, "the revocation", func() bool { return proxy.Get("/3/2/1.png").Status == 401 })
}

func TestAKeyInTheRefererDoesNotReachTheOrigin(t *testing.T) {
	server, proxy := dropinGeoServer(t, "defaults: {auth: {keys: [open-sesame]}}")
	for _, page := range []string{"https://maps.example/?view=1&KEY=open-sesame", proxy.URL + "/geoserver/web/?key=open-sesame"} {
		expectAnswer(t, proxy, "/geoserver/wfs?request=GetFeature", 200, "BYPASS", "Authorization", "Bearer open-sesame", "Referer", page)
	}
	if seen := fmt.Sprint(server.Requests()); strings.Contains(seen, "sesame") || !strings.Contains(seen, "https://maps.example/?view=1") {
		t.Errorf("the origin saw the key, or not the rest of the Referer: %s", seen)
	}
}
