package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"foretile/test/rig"
)

// authEachWayIn runs a test for each of the fast paths, and for net/http.
func authEachWayIn(t *testing.T, test func(t *testing.T, fastPath string, client *http.Client)) {
	var http2Only http.Protocols
	http2Only.SetUnencryptedHTTP2(true)
	http2 := &http.Client{Transport: &http.Transport{Protocols: &http2Only}, Timeout: rig.Patience}
	t.Cleanup(http2.CloseIdleConnections)
	t.Run("HTTP/1.1", func(t *testing.T) { test(t, "fast_path: true\n", rig.Client) })
	t.Run("HTTP/2", func(t *testing.T) { test(t, "fast_path: true\n", http2) })
	t.Run("net/http", func(t *testing.T) { test(t, "fast_path: false\n", rig.Client) })
}

// authWaysToMines returns every kind of URL that shows or describes topp:mines, by whether it passes through.
func authWaysToMines() (own, passing []string) {
	own = slices.Concat(dropinOwnSpellings("topp:mines"), dropinSpellings("mines"), []string{
		dropinGetMap("topp:mines"), "/topp:mines.json", "/topp:mines/changes", "/ogcapi/collections/topp:mines",
		"/ogcapi/collections/topp:mines/map/tiles/WebMercatorQuad/5/11/16",
	})
	return own, []string{
		strings.Replace(dropinGetMap("topp:mines"), "GetMap", "GetFeatureInfo", 1), dropinGetMap("topp:roads") + "&SLD_BODY=topp:mines",
		"/geoserver/wfs?request=GetFeature&typeName=topp:mines", dropinWMTSCaps,
	}
}

func TestABadTokenOpensNothingUnderAnySpelling(t *testing.T) {
	t.Parallel()
	signer := rig.SecretSigner(rig.TokenSecret)
	forAll, forMines, forRoads := signer.Token(nil), signer.Token(rig.Claims{"layers": []string{"topp:mines"}}), signer.Token(rig.Claims{"layers": []string{"topp:roads"}})
	refused := map[string]int{
		"": 401, signer.Token(rig.Claims{"exp": time.Now().Unix() - 1}): 401, rig.NoSigner("none").Token(nil): 401,
		rig.SecretSigner(rig.TokenSecret + "!").Token(nil): 401, forRoads: 403,
	}
	own, passing := authWaysToMines()
	inGroups := slices.Concat(dropinOwnSpellings("atlas"), []string{dropinGetMap("topp:roads,topp:mines"), dropinGetMap("atlas")})
	authEachWayIn(t, func(t *testing.T, fastPath string, client *http.Client) {
		server, proxy := dropinGeoServer(t, fastPath+"log: {access: stdout}\ndefaults: {auth: {jwt: {secret: "+rig.TokenSecret+"}}}")
		expect := func(path, token string, want int) {
			t.Helper()
			for _, answer := range []rig.Answer{
				rig.GetWith(t, client, proxy.URL+dropinWith(path, "key="+token)), rig.GetWith(t, client, proxy.URL+dropinWith(path, "KEY="+token)),
				rig.GetWith(t, client, proxy.URL+path, "Authorization", "Bearer "+token),
			} {
				isPublic := strings.Contains(answer.Header.Get("Cache-Control"), "public")
				if (answer.Status == 200) != (want == 200) || token != "" && answer.Status != want || isPublic {
					t.Errorf("%s with %q: got %d %.100q %v, want %d", path, token, answer.Status, answer.Body, answer.Header, want)
				}
			}
		}
		for _, path := range slices.Concat(own, inGroups, passing) {
			expect(path, forAll, 200) // first, so that the refusals are of what is by then in the cache
			if slices.Contains(own, path) {
				expect(path, forMines, 200)
			} else {
				expect(path, forMines, 403)
			}
			fetches := len(server.Requests())
			for token, status := range refused {
				expect(path, token, status)
			}
			if len(server.Requests()) != fetches {
				t.Errorf("a refused request for %s reached the origin", path)
			}
		}
		for _, listing := range []string{"/WMTSCapabilities.xml", "/ogcapi/collections"} {
			if body := string(proxy.Get(listing + "?key=" + forRoads).Body); strings.Contains(body, "mines") || !strings.Contains(body, "roads") {
				t.Errorf("%s does not list just the token's layers: %.500s", listing, body)
			}
		}
		proxy.Stop()
		if seen := fmt.Sprint(server.Requests()) + proxy.Log() + proxy.Stdout(); strings.Contains(seen, "eyJ") {
			t.Errorf("a token reached the origin or a log: %.2000s", seen)
		}
	})
}

func TestATokenOpensAnAssembledMapOnlyWithAllItsLayers(t *testing.T) {
	t.Parallel()
	template, signer := assembleOrigin(t, nil).URL+"/{z}/{x}/{y}.png", rig.SecretSigner(rig.TokenSecret)
	proxy := rig.Serve(t, fmt.Sprintf("defaults: {assemble: true, auth: {jwt: {secret: %s}}}\norigins: {city: %[2]q}\nlayers: {a: %[2]q}", rig.TokenSecret, template))
	path := "/wms?" + assembleQuery("a,city/default", assembleBox(2, 100, 100, 300, 300), 300, 300) + "&key="
	expectAnswer(t, proxy, path+signer.Token(rig.Claims{"layers": []string{"a", "city/*"}}), 200, "MISS")
	expectAnswer(t, proxy, path+signer.Token(rig.Claims{"layers": []string{"a", "default"}}), 403, "")
	expectAnswer(t, proxy, "/city/default/2/0/0.png?key="+signer.Token(rig.Claims{"layers": "default"}), 403, "")
	expectAnswer(t, proxy, "/city/default/2/0/0.png?key="+signer.Token(rig.Claims{"layers": "city/default"}), 200, "HIT")
}

func TestTokensOutliveTheirKeyServerAndFollowItsRotation(t *testing.T) {
	t.Parallel()
	keys, first, second := rig.StartOrigin(t), rig.RSASigner(t, "first", 2048), rig.ECSigner(t, "second")
	keys.SetFault(rig.PublishKeys(first))
	proxy := serveLayer(t, rig.StartOrigin(t).Template(), fmt.Sprintf("auth: {jwt: {jwks_url: %q}}", keys.URL+"/keys?secret=hunter2"))
	old := "/3/2/1.png?key=" + first.Token(nil)
	expectAnswer(t, proxy, old, 200, "MISS")

	keys.SetFault(rig.HangUp)
	proxy.Signal(syscall.SIGHUP)
	rig.Eventually(t, "the failure", func() bool { return !proxy.Stats().JWKS[0].Healthy })
	expectAnswer(t, proxy, "/3/2/1.png?key="+first.Token(rig.Claims{"sub": "a newcomer"}), 200, "HIT")
	expectAnswer(t, proxy, "/3/2/1.png?key="+second.Token(nil), 503, "")

	keys.SetFault(rig.PublishKeys(second))
	expectAnswer(t, proxy, "/3/2/1.png?key="+second.Token(nil), 200, "HIT")
	expectAnswer(t, proxy, old, 401, "")
	if seen := proxy.Log() + string(rig.Get(t, proxy.Admin+"/metrics").Body); strings.Contains(seen, "hunter2") || proxy.Metric("foretile_jwks_up") != 1 {
		t.Errorf("the URL's secret is shown, or the server is not up:\n%s", proxy.Log())
	}
}

func TestNamedKeysAreCountedAndLogged(t *testing.T) {
	t.Parallel()
	template := rig.StartOrigin(t).Template()
	settings := func(keys string) string {
		return "log: {access: stdout}\n" + layerConfig(template, "auth: {referers: example.org, keys: "+keys+"}")
	}
	proxy := rig.Serve(t, settings("[{survey-app: sesame-1}, {idle: sesame-2}, sesame-3]"))
	expectAnswer(t, proxy, "/3/2/1.png?key=sesame-1", 200, "MISS")
	expectAnswer(t, proxy, "/3/2/1.png", 200, "HIT", "Authorization", "Bearer sesame-1", "Referer", "https://example.org/map")
	expectAnswer(t, proxy, "/3/2/1.png?key=sesame-1", 403, "", "Referer", "https://thief.test/")
	expectAnswer(t, proxy, "/WMTSCapabilities.xml?key=sesame-1", 200, "")
	expectAnswer(t, proxy, "/3/2/1.png?key=sesame-3", 200, "HIT")
	expectAnswer(t, proxy, "/3/2/1.png?key=survey-app", 403, "")
	expectCounts := func(want string) {
		rig.Eventually(t, "the counts "+want, func() bool { return fmt.Sprint(proxy.Stats().Requests.Keys) == want })
	}
	expectCounts("map[idle:0 survey-app:4]")

	proxy.SetConfig(settings("{survey-app: sesame-4, partner: sesame-5}"))
	proxy.Signal(syscall.SIGHUP)
	expectCounts("map[partner:0 survey-app:4]")
	// The counts change a moment before the layers do. This key has no name, so it is not counted meanwhile.
	rig.Eventually(t, "the new keys", func() bool { return proxy.Get("/3/2/1.png?key=sesame-3").Status == 403 })
	expectAnswer(t, proxy, "/3/2/1.png?key=sesame-1", 403, "")
	if count := proxy.Metric(`foretile_key_requests_total{key="survey-app"}`); count != 4 {
		t.Errorf("the metric is %v", count)
	}
	proxy.Stop()
	if log := proxy.Stdout() + proxy.Log(); strings.Contains(log, "sesame") || strings.Count(log, `"key":"survey-app"`) != 4 || strings.Count(log, `"key"`) != 4 {
		t.Errorf("the log has a secret, or not each use of the name:\n%s", log)
	}
}

func TestReferersHoldUnderEverySpelling(t *testing.T) {
	t.Parallel()
	own, passing := authWaysToMines()
	authEachWayIn(t, func(t *testing.T, fastPath string, client *http.Client) {
		_, proxy := dropinGeoServer(t, fastPath+"layers: {'topp:mines': {auth: {referers: ['*.example.org']}}}")
		for _, path := range slices.Concat(own, passing) {
			for _, c := range []struct {
				header, value string
				want          int
			}{
				{"Referer", "https://maps.example.org/", 200}, {"Origin", "https://maps.example.org", 200},
				{"Referer", "https://thief.test/maps.example.org", 403}, {"Origin", "https://thief.test", 403}, {"Accept", "*/*", 403},
			} {
				if got := rig.GetWith(t, client, proxy.URL+path, c.header, c.value); got.Status != c.want || strings.Contains(got.Header.Get("Cache-Control"), "public") {
					t.Errorf("%s with %+v: %d %v", path, c, got.Status, got.Header)
				}
			}
		}
		if preview := rig.Get(t, proxy.Admin+"/api/tiles/5/16/11?layer=topp:mines"); preview.Status != 200 {
			t.Errorf("the dashboard's map gets %d", preview.Status)
		}
	})
}

func TestAStreamEndsWhenItsTokenExpires(t *testing.T) {
	t.Parallel()
	proxy := serveLayer(t, rig.StartOrigin(t).Template(), "auth: {jwt: {secret: "+rig.TokenSecret+"}}")
	// The stream's body ends, or the client's patience does. On a slow machine the token may expire before it is used.
	rig.Eventually(t, "a stream that opens and ends", func() bool {
		token := rig.SecretSigner(rig.TokenSecret).Token(rig.Claims{"exp": time.Now().Unix() + 2})
		answer := proxy.Get("/streets/changes?key="+token, "Accept", "text/event-stream")
		return answer.Status == 200 && strings.Contains(string(answer.Body), "data:")
	})
}
