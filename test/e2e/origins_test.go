package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"foretile/test/rig"
)

// originsConfig lists origins, given as lines of YAML. It turns prefetch off, so that tests can count fetches.
func originsConfig(origins ...string) string {
	return "prefetch: {model: none}\norigins:\n  " + strings.Join(origins, "\n  ") + "\n"
}

func originsAwait(t *testing.T, proxy *rig.Proxy, discoveries int) {
	t.Helper()
	rig.Eventually(t, "every origin's layers", func() bool { return strings.Count(proxy.Log(), "layers discovered") >= discoveries })
}

func originsWantIn(t *testing.T, answer rig.Answer, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(string(answer.Body), part) {
			t.Errorf("no %q in the answer %d: %.600s", part, answer.Status, answer.Body)
		}
	}
}

func TestOriginsAreEachServedAsIfAlone(t *testing.T) {
	t.Parallel()
	city, state, plain, files := rig.StartGeoServer(t), rig.StartGeoServer(t), rig.StartGeoServer(t), rig.StartOrigin(t)
	proxy := rig.Serve(t, originsConfig("city: "+city.Base, "state: "+state.Base, fmt.Sprintf("base: %q", files.Template()))+"origin: "+plain.Base)
	originsAwait(t, proxy, 3)

	tile := dropinGetTile("topp:roads", 5, 16, 11)
	for mount, server := range map[string]*rig.GeoServer{"/city": city, "/state": state, "": plain} {
		server.Forget()
		dropinExpect(t, proxy, mount+tile, "200 MISS")
		for _, spelling := range []string{tile, "/topp:roads/5/16/11.png", "/tile?layer=topp:roads&L=5&X=16&Y=11", "/topp:roads/WebMercatorQuad/5/16/11.png"} {
			dropinExpect(t, proxy, mount+spelling, "200 HIT")
		}
		if server.Count() != 1 {
			t.Errorf("the origin at %q was asked for %v", mount, server.Requests())
		}
		theirs := proxy.Get(mount + "/geoserver/gwc/service/wmts?SERVICE=WMTS&REQUEST=GetCapabilities")
		originsWantIn(t, theirs, `"`+proxy.URL+mount+"/geoserver/gwc/service/wmts")
		if strings.Contains(string(theirs.Body), server.URL) {
			t.Errorf("the capabilities at %q name the origin", mount)
		}
		originsWantIn(t, proxy.Get(mount+"/WMTSCapabilities.xml"), "Identifier>topp:roads<", proxy.URL+mount+"/topp:roads/{TileMatrixSet}")
		originsWantIn(t, proxy.Get(mount+"/topp:roads.json"), proxy.URL+mount+"/topp:roads/{z}/{x}/{y}.png")
	}
	dropinExpect(t, proxy, "/base/3/1/2.png", "200 MISS")
	dropinExpect(t, proxy, "/base/default/3/1/2.png", "200 HIT")
	dropinExpect(t, proxy, "/city/elsewhere", "404")
	dropinExpect(t, proxy, "/city/geoserver/../../state/geoserver/wms", "404")

	// The root knows every layer by its full name.
	originsWantIn(t, proxy.Get("/WMTSCapabilities.xml"), "Identifier>city/topp:roads<", proxy.URL+"/state/topp:roads/{TileMatrixSet}", "Identifier>base/default<")
	dropinExpect(t, proxy, "/tile?layer=city/topp:roads&L=5&X=16&Y=11", "200 HIT")
	dropinExpect(t, proxy, "/city%2Ftopp:roads/5/16/11.png", "200 HIT")
	if counted := proxy.Stats().Requests.Layers["city/topp:roads"]; counted.Miss != 1 || counted.Hit != 6 {
		t.Errorf("city/topp:roads counts %+v", counted)
	}

	// A purge reaches the group that draws the layer, and no other origin's namesake.
	dropinExpect(t, proxy, "/city/atlas/5/16/11.png", "200 MISS")
	runAgainst(t, proxy, "purge", "--layer", "city/topp:roads")
	for path, want := range map[string]string{"/city" + tile: "200 MISS", "/city/atlas/5/16/11.png": "200 MISS", "/state" + tile: "200 HIT", tile: "200 HIT"} {
		dropinExpect(t, proxy, path, want)
	}
	runAgainst(t, proxy, "seed", "--layer", "state/topp:mines", "--zoom", "1")
	dropinExpect(t, proxy, "/state/topp:mines/1/1/0.png", "200 HIT")
}

func TestOriginsKeepTheirCredentialsApart(t *testing.T) {
	t.Parallel()
	city, state := rig.StartGeoServer(t), rig.StartGeoServer(t)
	proxy := rig.Serve(t, originsConfig(
		fmt.Sprintf("city: {url: %q, credentials: {headers: [X-User], cookies: [SID]}, defaults: {headers: {X-Operator: hush}}}", city.Base),
		fmt.Sprintf("state: {url: %q, defaults: {auth: {keys: [state-key-0123456789]}}}", state.Base)))
	originsAwait(t, proxy, 2)
	tile, key := dropinGetTile("topp:roads", 5, 16, 11), "&key=state-key-0123456789"
	dropinExpect(t, proxy, "/city"+tile, "200 MISS")
	dropinExpect(t, proxy, "/state"+tile, "401")
	dropinExpect(t, proxy, "/state/geoserver/wfs", "401")
	dropinExpect(t, proxy, "/tile?layer=state/topp:roads&L=5&X=16&Y=11", "401")
	dropinExpect(t, proxy, "/state"+tile+key, "200 MISS")
	// One connection carries both, so that what is remembered of its headers must suit each origin.
	for _, header := range [][]string{{"X-User", "ann"}, {"Cookie", "SID=1"}} {
		for range 2 {
			dropinExpect(t, proxy, "/city"+tile, "200 BYPASS", header...)
			dropinExpect(t, proxy, "/state"+tile+key, "200 HIT", header...)
		}
	}
	dropinExpect(t, proxy, "/city"+tile, "200 HIT", "Cookie", "JSESSIONID=1")
	dropinExpect(t, proxy, "/state"+tile+key, "200 BYPASS", "Cookie", "JSESSIONID=1")
	for _, request := range state.Requests() {
		if request.Header.Get("X-Operator") != "" || strings.Contains(request.URL, "state-key") {
			t.Errorf("state was sent %+v", request)
		}
	}
	if sent := city.Requests()[0].Header.Get("X-Operator"); sent != "hush" {
		t.Errorf("city was sent X-Operator: %q", sent)
	}
	if listed := string(proxy.Get("/WMTSCapabilities.xml").Body); strings.Contains(listed, "state/") || !strings.Contains(listed, "city/") {
		t.Error("the capabilities should list the open origin's layers alone")
	}
}

func TestOriginsOnOneHostHaveTheirOwnLimits(t *testing.T) {
	t.Parallel()
	server, release := rig.StartOrigin(t), make(chan struct{})
	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if strings.HasPrefix(r.URL.Path, "/slow/") {
			<-release
		}
		healthy(w, r)
	})
	proxy := rig.Serve(t, originsConfig(
		fmt.Sprintf(`slow: {url: "%s/slow/{z}/{x}/{y}.png", upstream: {max_requests: 2}}`, server.URL), fmt.Sprintf("quick: %q", server.Template())))
	var clients sync.WaitGroup
	defer clients.Wait()
	defer close(release)
	for x := range 6 {
		clients.Go(func() { dropinExpect(t, proxy, fmt.Sprintf("/slow/4/%d/0.png", x), "200 MISS") })
	}
	host := strings.TrimPrefix(server.URL, "http://")
	rig.Eventually(t, "four fetches to queue", func() bool {
		for _, origin := range proxy.Stats().Origins {
			if origin.Name == "slow" && origin.Host == host && origin.Active == 2 && origin.Queued == 4 {
				return true
			}
		}
		return false
	})
	dropinExpect(t, proxy, "/quick/4/0/0.png", "200 MISS")
	if healthy := proxy.Metric(fmt.Sprintf(`foretile_origin_up{origin="quick/%s"}`, host)); healthy != 1 {
		t.Errorf("the gauge of quick is %v", healthy)
	}
}

func TestOriginsComeAndGoAtAReload(t *testing.T) {
	t.Parallel()
	city, state := rig.StartGeoServer(t), rig.StartGeoServer(t)
	tile := dropinGetTile("topp:roads", 5, 16, 11)
	proxy := rig.Serve(t, originsConfig("city: "+city.Base))
	reload := func(origins ...string) {
		proxy.SetConfig(originsConfig(origins...))
		reloadProxy(t, proxy, "config reloaded")
	}
	originsAwait(t, proxy, 1)
	dropinExpect(t, proxy, "/city"+tile, "200 MISS")
	dropinExpect(t, proxy, "/state"+tile, "404")

	reload("city: "+city.Base, "state: "+state.Base)
	originsAwait(t, proxy, 2)
	dropinExpect(t, proxy, "/state"+tile, "200 MISS")
	dropinExpect(t, proxy, "/city"+tile, "200 HIT")

	proxy.SetConfig(originsConfig("city: " + city.Base + "?a=%zz"))
	reloadProxy(t, proxy, "the old config stays")
	dropinExpect(t, proxy, "/state"+tile, "200 HIT")

	// The name stays, but another server draws its tiles.
	state.Forget()
	reload("city: " + state.Base)
	originsAwait(t, proxy, 3)
	dropinExpect(t, proxy, "/state"+tile, "404")
	dropinExpect(t, proxy, "/city"+tile, "200 MISS")
	if origins := proxy.Stats().Origins; len(origins) != 1 || origins[0].Name != "city" || "http://"+origins[0].Host != state.URL {
		t.Errorf("the stats list %+v", origins)
	}

	reload(fmt.Sprintf("city: {url: %q, defaults: {auth: {keys: [city-key-0123456789]}}}", state.Base))
	dropinExpect(t, proxy, "/city"+tile, "401")
	dropinExpect(t, proxy, "/city"+tile+"&key=city-key-0123456789", "200 HIT")
	if strings.Contains(proxy.Log(), "need a restart") {
		t.Error("a change of origins asked for a restart")
	}
}

func TestOriginsOutlastARestartWhileTheyAreDown(t *testing.T) {
	t.Parallel()
	city, state, never := rig.StartGeoServer(t), rig.StartGeoServer(t), rig.StartGeoServer(t)
	never.SetFault(rig.HangUp)
	proxy := rig.Serve(t, originsConfig("City: "+city.Base, "state: "+state.Base, "never: "+never.Base), "--disk", t.TempDir())
	originsAwait(t, proxy, 2)
	paths := []string{"/City" + dropinGetTile("topp:roads", 5, 16, 11), "/state/topp:mines/3/1/1.png"}
	for _, path := range paths {
		dropinExpect(t, proxy, path, "200 MISS")
	}
	proxy.Stop()
	city.SetFault(rig.HangUp)
	state.SetFault(rig.HangUp)
	proxy.Start()
	for _, path := range paths {
		dropinExpect(t, proxy, path, "200 HIT")
	}
	// Only the origin whose layers are unknown answers that it cannot tell.
	for path, want := range map[string]string{
		"/never/roads/3/1/1.png": "503", "/tile?layer=never/roads&L=3&X=1&Y=1": "503", "/state/roads/3/1/1.png": "404", "/roads/3/1/1.png": "404",
	} {
		dropinExpect(t, proxy, path, want)
	}
}

func TestOriginsAreChecked(t *testing.T) {
	t.Parallel()
	city, files := rig.StartGeoServer(t), rig.StartOrigin(t)
	config := originsConfig("city: "+city.Base, fmt.Sprintf("base: %q", files.Template()), "gone: http://"+rig.FreeAddress(t)) + "layers: {city/lost: {ttl: 1h}}"
	result := rig.Run(t, "check", "--config", rig.TempFile(t, "foretile.yaml", config))
	for _, want := range []string{
		"ok    layer city/topp:roads: tile", "ok    layer base/default: tile", "warn  layer city/lost: the config has settings", "FAIL  origin gone at http://",
		"http://localhost:8090/city/geoserver/gwc/service/wmts?", "http://localhost:8090/city/topp:roads/{z}/{x}/{y}.png",
	} {
		if !strings.Contains(result.Stdout, want) || result.Code != 1 {
			t.Fatalf("no %q, or the exit code is not 1: %+v", want, result)
		}
	}
}
