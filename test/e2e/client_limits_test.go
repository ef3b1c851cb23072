package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"foretile/test/rig"
)

// limitsOf gives each client so many requests and misses in all. One more comes only after 1,000 s, so no test depends on time.
func limitsOf(kind string, count int) string {
	return fmt.Sprintf("trusted_proxies: 127.0.0.1\nlimits: {per_client: {%s: 0.001, burst: %ds, exempt: 10.9.0.0/16}}\n", kind, count*1000)
}

func limitsExpect(t *testing.T, answer rig.Answer, isLimited bool, what string) {
	t.Helper()
	wait, _ := strconv.Atoi(answer.Header.Get("Retry-After"))
	switch {
	case !isLimited && answer.Status == 200:
	case isLimited && answer.Status == 429 && wait > 500 && answer.Header.Get("Cache-Control") == "no-store" &&
		slices.Contains(answer.Header.Values("Access-Control-Expose-Headers"), "Retry-After"):
	default:
		t.Errorf("%s: %d %v %.100q; should it be limited? %v", what, answer.Status, answer.Header, answer.Body, isLimited)
	}
}

func TestEveryKindOfRequestCountsOnceAgainstItsClient(t *testing.T) {
	t.Parallel()
	own, passing := authWaysToMines()
	paths := slices.Concat(own, passing, []string{"/WMTSCapabilities.xml", "/foretile.js"})
	authEachWayIn(t, func(t *testing.T, fastPath string, client *http.Client) {
		_, proxy := dropinGeoServer(t, fastPath+limitsOf("requests", 3))
		for i, path := range paths {
			for try := range 5 {
				answer := rig.GetWith(t, client, proxy.URL+path, "X-Forwarded-For", fmt.Sprint("10.0.0.", i), "User-Agent", fmt.Sprint("browser ", try))
				limitsExpect(t, answer, try >= 3, path)
			}
		}
		rig.Eventually(t, "the counts", func() bool {
			limited := proxy.Stats().Requests.Limited
			return limited.Requests == uint64(2*len(paths)) && limited.Clients == len(paths)
		})
	})
}

func TestAClientIsItsKeyOrSubjectAndElseItsAddress(t *testing.T) {
	t.Parallel()
	template, signer := rig.StartOrigin(t).Template(), rig.SecretSigner(rig.TokenSecret)
	layers := layerConfig(template, "auth: {referers: example.org, keys: [{app: k1}, {app: k2}, {ada: k3}, plain], jwt: {secret: "+rig.TokenSecret+"}}")
	proxy := rig.Serve(t, limitsOf("requests", 2)+layers)
	get := func(address, key string, headers ...string) rig.Answer {
		return proxy.Get("/3/2/1.png?key="+key, append(headers, "X-Forwarded-For", address)...)
	}
	// None of these is its owner's request, so none may use up the owner's allowance.
	for i := range 3 {
		get(fmt.Sprint("10.1.0.", i), "k1", "Referer", "https://thief.test/")
		get(fmt.Sprint("10.1.0.", i), rig.SecretSigner(rig.TokenSecret+"!").Token(rig.Claims{"sub": "ada"}))
	}
	ada := func(id int) string { return signer.Token(rig.Claims{"sub": "ada", "jti": id}) }
	for i, c := range []struct {
		address, key string
		isLimited    bool
	}{
		{"10.0.0.1", "plain", false}, {"10.0.0.1", "plain", false}, {"10.0.0.1", "plain", true}, {"10.0.0.1", "wrong", true}, {"10.0.0.2", "plain", false},
		{"10.0.0.1", "k1", false}, {"10.0.0.3", "k2", false}, {"10.0.0.4", "k1", true},
		{"10.0.0.1", ada(1), false}, {"10.0.0.5", ada(2), false}, {"10.0.0.6", ada(3), true}, {"10.0.0.6", "k3", false},
		{"2001:db8::1", "plain", false}, {"2001:db8::2:1", "plain", false}, {"2001:db8::3", "plain", true}, {"2001:db8:0:1::1", "plain", false},
		{"1.2.3.4, 10.0.0.1", "plain", true},
		{"10.9.0.1", "k1", false}, {"10.9.0.1", "k1", false}, {"10.9.0.1", "k1", false},
	} {
		limitsExpect(t, get(c.address, c.key), c.isLimited, fmt.Sprint(i, c))
	}
	for range 3 {
		if preview := rig.Get(t, proxy.Admin+"/api/tiles/3/2/1?layer=streets", "X-Foretile-Key", "k1"); preview.Status != 200 {
			t.Errorf("the dashboard's map gets %d", preview.Status)
		}
	}
	proxy.SetConfig("trusted_proxies: 127.0.0.1\n" + layers)
	proxy.Signal(syscall.SIGHUP)
	rig.Eventually(t, "a reload to lift the limit", func() bool { return get("10.0.0.1", "plain").Status == 200 })
}

func TestMadeUpCredentialsCannotKeepTheAuthServiceBusy(t *testing.T) {
	t.Parallel()
	service := rig.StartOrigin(t)
	service.SetFault(rig.FailWith(403))
	proxy := rig.Serve(t, strings.Replace(limitsOf("requests", 3), "trusted_proxies: 127.0.0.1", "", 1)+layerConfig(rig.StartOrigin(t).Template(), fmt.Sprintf("auth: {url: %q}", service.URL)))
	for i := range 20 {
		want := 403
		if i >= 3 {
			want = 429
		}
		expectAnswer(t, proxy, fmt.Sprint("/3/2/1.png?key=", i), want, "", "X-Forwarded-For", fmt.Sprint("10.0.0.", i))
	}
	rig.Eventually(t, "a hint in the log", func() bool { return strings.Contains(proxy.Log(), "not in trusted_proxies") })
	if service.Count() != 3 {
		t.Errorf("the service was asked %d times", service.Count())
	}
}

func TestAClientWithNoMissesLeftStillGetsWhatIsCached(t *testing.T) {
	t.Parallel()
	authEachWayIn(t, func(t *testing.T, fastPath string, client *http.Client) {
		server, proxy := dropinGeoServer(t, fastPath+limitsOf("misses", 2))
		get := func(path string) rig.Answer { return rig.GetWith(t, client, proxy.URL+path) }
		cached, passing := dropinGetTile("topp:roads", 5, 16, 11), "/geoserver/wfs?request=GetFeature"
		proxy.Get(dropinWMTSCaps, "X-Forwarded-For", "10.0.0.1")
		for _, path := range []string{cached, cached, dropinWMTSCaps, passing} {
			limitsExpect(t, get(path), false, path)
		}
		fetches := len(server.Requests())
		for _, path := range slices.Concat(dropinOwnSpellings("topp:mines"), dropinSpellings("mines"), []string{passing}) {
			limitsExpect(t, get(path), true, path)
		}
		for _, path := range []string{cached, dropinWMTSCaps, "/WMTSCapabilities.xml"} {
			limitsExpect(t, get(path), false, path)
		}
		if posted := dropinSend(t, "POST", proxy.URL+"/geoserver/wfs", "<Transaction/>"); posted.Status != 429 || len(server.Requests()) != fetches {
			t.Errorf("a POST got %d, and the origin had %d more requests", posted.Status, len(server.Requests())-fetches)
		}
	})
}

func TestATileFromRedisIsNoMiss(t *testing.T) {
	t.Parallel()
	settings, redis := limitsOf("misses", 1)+layerConfig(rig.StartOrigin(t).Template()), rig.StartRedis(t)
	first, second := rig.Serve(t, settings, "--redis", redis.URL), rig.Serve(t, settings, "--redis", redis.URL)
	for x := range 4 {
		expectAnswer(t, first, fmt.Sprintf("/3/%d/1.png", x), 200, "MISS", "X-Forwarded-For", "10.9.0.1")
	}
	rig.Eventually(t, "the writes", func() bool { return first.Tier("redis").Writes == 4 })
	expectAnswer(t, second, "/3/0/1.png", 200, "HIT")
	expectAnswer(t, second, "/3/1/1.png", 200, "HIT")
	expectAnswer(t, second, "/3/7/7.png", 200, "MISS")
	expectAnswer(t, second, "/3/2/1.png", 200, "HIT")
	expectAnswer(t, second, "/3/7/6.png", 429, "")
}

func TestAnAssembledMapCountsEachTileThatItFetches(t *testing.T) {
	t.Parallel()
	proxy := rig.Serve(t, limitsOf("misses", 2)+layerConfig(assembleOrigin(t, nil).URL+"/{z}/{x}/{y}.png", "assemble: true"))
	mapAt := func(left float64) string {
		return "/wms?" + assembleQuery("streets", assembleBox(3, left, 100, 300, 300), 300, 300)
	}
	expectAnswer(t, proxy, mapAt(100), 200, "MISS")
	expectAnswer(t, proxy, mapAt(110), 200, "HIT")
	// Four tiles are two more than the burst, so the next is three intervals away.
	if wait, _ := strconv.Atoi(expectAnswer(t, proxy, mapAt(900), 429, "").Header.Get("Retry-After")); wait <= 2000 || wait > 3000 {
		t.Errorf("Retry-After is %d", wait)
	}
}

func TestWhatIsRefusedOrHandedOnCountsOnce(t *testing.T) {
	t.Parallel()
	layer := fmt.Sprintf("layers: {own: {url: %q, auth: {jwt: {secret: %s}}}}", rig.StartOrigin(t).Template(), rig.TokenSecret)
	forged := rig.SecretSigner(rig.TokenSecret + "!").Token(nil)
	authEachWayIn(t, func(t *testing.T, fastPath string, client *http.Client) {
		_, proxy := dropinGeoServer(t, fastPath+strings.Replace(limitsOf("requests", 3), "requests:", "misses: 0.001, requests:", 1)+layer)
		for i, c := range []struct {
			method, path, authorization string
			status                      int
		}{
			{"GET", "/own/1/0/0.png?key=" + forged, "", 401},
			{"GET", dropinGetTile("topp:roads", 5, 16, 11), "Basic YW5uOg==", 200}, // which passes through
			{"HEAD", "/topp:roads/5/16/11.png", "", 200},
			{"GET", "/" + strings.Repeat("a", 8200), "", 414},
			{"POST", "/own/1/0/0.png", "", 405},
			{"OPTIONS", "/own/1/0/0.png", "", 204},
		} {
			for _, want := range []int{c.status, c.status, c.status, 429} {
				request, _ := http.NewRequest(c.method, proxy.URL+c.path, nil)
				request.Header = http.Header{"X-Forwarded-For": {fmt.Sprint("10.0.0.", i)}, "Authorization": {c.authorization}}
				answer, err := client.Do(request)
				if err != nil {
					t.Fatal(err)
				}
				answer.Body.Close()
				if answer.StatusCode != want {
					t.Errorf("%s %.60s got %d, want %d", c.method, c.path, answer.StatusCode, want)
				}
			}
		}
	})
}

func TestEachQuestionToTheAuthServiceCounts(t *testing.T) {
	t.Parallel()
	service := rig.StartOrigin(t)
	service.SetFault(rig.FailWith(403))
	settings := limitsOf("requests", 6) + fmt.Sprintf("defaults: {auth: {url: %q}}\nlayers:\n", service.URL)
	for i := range 3 {
		settings += fmt.Sprintf("  layer%d: %q\n", i, service.Template())
	}
	proxy := rig.Serve(t, settings)
	for i, listing := range []string{"/WMTSCapabilities.xml", "/ogcapi/collections"} {
		for key, want := range []int{200, 200, 429} {
			expectAnswer(t, proxy, fmt.Sprint(listing, "?key=", i, "-", key), want, "", "X-Forwarded-For", fmt.Sprint("10.0.0.", i))
		}
	}
	expectAnswer(t, proxy, "/WMTSCapabilities.xml?key=0-0", 200, "", "X-Forwarded-For", "10.0.0.0") // whose decisions are remembered
	if service.Count() != 12 {
		t.Errorf("the service was asked %d times", service.Count())
	}
}

func TestOneSignerCannotUseUpTheAllowanceOfAnothersSubject(t *testing.T) {
	t.Parallel()
	ours, theirs := rig.TokenSecret, rig.TokenSecret+"!"
	layers := fmt.Sprintf("layers: {a: {url: %[1]q, auth: {jwt: {secret: %[2]q}}}, b: {url: %[1]q, auth: {jwt: {secret: %[3]q}}}}", rig.StartOrigin(t).Template(), ours, theirs)
	proxy, ada := rig.Serve(t, limitsOf("requests", 1)+layers), rig.Claims{"sub": "ada"}
	expectAnswer(t, proxy, "/b/1/0/0.png?key="+rig.SecretSigner(theirs).Token(ada), 200, "MISS", "X-Forwarded-For", "10.0.0.1")
	expectAnswer(t, proxy, "/a/1/0/0.png?key="+rig.SecretSigner(ours).Token(ada), 200, "MISS", "X-Forwarded-For", "10.0.0.2")
}

func TestOnlyAReloadThatChangesALimitForgetsWhatWasUsed(t *testing.T) {
	t.Parallel()
	template := rig.StartOrigin(t).Template()
	proxy := rig.Serve(t, limitsOf("requests", 1)+layerConfig(template))
	expectAnswer(t, proxy, "/3/2/1.png", 200, "MISS")

	proxy.SetConfig(limitsOf("requests", 1) + layerConfig(template, "auth: {keys: {app: k}}"))
	proxy.Signal(syscall.SIGHUP)
	rig.Eventually(t, "the reload", func() bool { return len(proxy.Stats().Requests.Keys) == 1 })
	expectAnswer(t, proxy, "/3/2/1.png", 429, "")

	proxy.SetConfig("limits: {per_client: {requests: 100}}\n" + layerConfig(template))
	proxy.Signal(syscall.SIGHUP)
	rig.Eventually(t, "the higher limit", func() bool { return proxy.Get("/3/2/1.png").Status == 200 })
}
