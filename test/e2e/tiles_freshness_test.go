package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
)

const freshPath = "/5/16/11.png"

// expireTiles outwaits max-age=1.
func expireTiles() { time.Sleep(1100 * time.Millisecond) }

// withStatus answers with no body.
func withStatus(status int, headers ...string) rig.Fault {
	return func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		withHeaders(headers...)(w, r, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) })
	}
}

// expectHeader checks a whole header against a regular expression.
func expectHeader(t *testing.T, answer rig.Answer, name, pattern string) {
	t.Helper()
	if got := answer.Header.Get(name); !regexp.MustCompile("^(" + pattern + ")$").MatchString(got) {
		t.Errorf("%s is %q, want %q", name, got, pattern)
	}
}

// expectLifetime fetches a path twice, and checks for how many seconds the hit is fresh. 0 means that there is no hit.
func expectLifetime(t *testing.T, proxy *rig.Proxy, path string, want int) {
	t.Helper()
	began := time.Now()
	proxy.Get(path)
	status, got := proxy.Get(path).Header.Get("Cache-Status"), 0
	_, _ = fmt.Sscanf(status, "foretile; hit; ttl=%d", &got)
	if got > want || got < want-1-int(time.Since(began).Seconds()) || want == 0 && !strings.Contains(status, "fwd=") {
		t.Errorf("%s has the Cache-Status %q, want a lifetime of %d s", path, status, want)
	}
}

func TestTheOriginSaysWhenAStaleTileMayBeServed(t *testing.T) {
	t.Parallel()
	const waits, stale, fails = "200 MISS new", "200 STALE old", "502 MISS none"
	cases := []struct{ settings, header, up, down string }{
		{"", "max-age=1", stale, stale},
		{"", "max-age=1, must-revalidate", waits, fails},
		{"", "Proxy-Revalidate, max-age=1", waits, fails},
		{"", "max-age=0, must-revalidate", waits, fails},
		{"", "max-age=1, must-revalidate, stale-while-revalidate=600, stale-if-error=600", waits, fails},
		{"stale: 24h", "max-age=1, must-revalidate", stale, stale},
		{"ttl: 1s", "max-age=600, must-revalidate", waits, fails},
		{"", "max-age=600, s-maxage=1", waits, stale},
		{"ttl: 1s", "s-maxage=600", stale, stale},
		{"", "s-maxage=1, stale-while-revalidate=600", stale, stale},
		{"", "no-cache, stale-while-revalidate=600", waits, stale},
		{"ttl: 0", "max-age=1, stale-while-revalidate=600", waits, stale},
		{"", "max-age=0, stale-while-revalidate=600", stale, stale},
		{"", "max-age=0, stale-while-revalidate=1", waits, stale},
		{"", "max-age=0, stale-while-revalidate=1, stale-if-error=600", waits, stale},
		{"", "max-age=1, stale-if-error=600", waits, stale},
		{"", "max-age=0, stale-if-error=1", waits, fails},
		{"stale: 1h", "max-age=1, stale-if-error=0", stale, stale},
	}
	origin, config := rig.StartOrigin(t), fmt.Sprintf("prefetch: {model: none}\ncache: {disk: {path: %q}}\nlayers:\n", t.TempDir())
	for i, c := range cases {
		config += fmt.Sprintf("  case%d: {url: \"%s?%d\", %s}\n", i, origin.Template(), i, c.settings)
	}
	const up, down = "/1/0/0.png", "/2/0/0.png"
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		i, _ := strconv.Atoi(r.URL.RawQuery)
		w.Header().Set("Cache-Control", cases[i].header)
		if r.URL.Path == down && origin.Count() > 2*len(cases) {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		healthy(w, r)
	})
	proxy := rig.Serve(t, config)
	for i := range cases {
		expectAnswer(t, proxy, fmt.Sprint("/case", i, up), 200, "MISS")
		expectAnswer(t, proxy, fmt.Sprint("/case", i, down), 200, "MISS")
	}
	origin.Redraw()
	proxy.Stop() // what the origin said has to be stored too
	expireTiles()
	proxy.Start()
	for i, c := range cases {
		for path, want := range map[string]string{up: c.up, down: c.down} {
			answer := proxy.Get(fmt.Sprint("/case", i, path))
			_, version, _ := strings.Cut(rig.PNGLabel(answer.Body), " ")
			if got := fmt.Sprint(answer.Status, " ", answer.Cache(), " ", map[string]string{"": "none", "0": "old", "1": "new"}[version]); got != want {
				t.Errorf("with %q and %q, %s gave %s, want %s", c.header, c.settings, path, got, want)
			}
		}
	}
}

func TestASoftPurgeObeysMustRevalidate(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template())
	want := map[string]string{"max-age=600, must-revalidate": "MISS", "s-maxage=600": "STALE"}
	for header, cache := range want {
		origin.SetFault(withHeaders("Cache-Control", header))
		path := fmt.Sprintf("/%d/0/0.png", len(header))
		expectAnswer(t, proxy, path, 200, "MISS")
		purgeNow(t, proxy, "--soft")
		expectAnswer(t, proxy, path, 200, cache)
	}
}

func TestAWithdrawnTileLeavesEveryTier(t *testing.T) {
	t.Parallel()
	signIn := func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if r.URL.Path != "/login" {
			http.Redirect(w, r, "/login", http.StatusFound)
			return
		}
		answerWith("text/html", "<html>Sign in</html>")(w, r, healthy)
	}
	withdrawals := []rig.Fault{
		withHeaders("Cache-Control", "private"), withHeaders("Cache-Control", "no-store"), withHeaders("Vary", "Origin, *"),
		withHeaders("CDN-Cache-Control", "no-store"), withStatus(304, "Cache-Control", "private"),
		withStatus(401), withStatus(403), withStatus(451), signIn,
		withStatus(404), withStatus(410, "Cache-Control", "no-cache"), withStatus(204, "Cache-Control", "no-store"),
	}
	_, nodes := redisSized(t, 8<<20, 8<<20)
	fleet := newRedisFleet(t, redisPatient, nodes...)
	origin := fleet.origin
	origin.SetFault(withHeaders("Cache-Control", "max-age=1", "Etag", `"v0"`))
	first, other := fleet.start("--disk", t.TempDir()), fleet.start("--disk", t.TempDir())
	servesOld := func(proxy redisProxy, i int) bool {
		return bytes.Equal(proxy.Get(redisPath(i)).Body, origin.BodyAt(redisPath(i), 0))
	}
	for i := range withdrawals {
		if !servesOld(first, i) || !servesOld(other, i) {
			t.Fatalf("tile %d is not served", i)
		}
	}
	origin.Redraw()
	expireTiles()
	for i, withdrawal := range withdrawals {
		origin.SetFault(withdrawal)
		rig.Eventually(t, fmt.Sprint("withdrawal ", i), func() bool { return first.Get(redisPath(i)).Cache() != "STALE" })
	}
	// From here on, any copy that is left would stand in for the origin.
	origin.SetFault(withStatus(500))
	expectGone := func(who string, proxy redisProxy) {
		for i := range withdrawals {
			if servesOld(proxy, i) {
				t.Errorf("%s serves the tile after withdrawal %d", who, i)
			}
		}
	}
	expectGone("the proxy", first)
	first.Stop()
	expectGone("a new proxy", fleet.start())
	for i := range withdrawals {
		rig.Eventually(t, fmt.Sprint("the other proxy to hear of withdrawal ", i), func() bool { return !servesOld(other, i) })
	}
	first.SetConfig("prefetch: {model: none}\norigin: " + origin.Template()) // without Redis
	first.Start()
	expectGone("its disk", first)

	origin.SetFault(nil)
	rig.Eventually(t, "the tile to be public again", func() bool { return other.Get(redisPath(0)).Cache() == "HIT" })
}

func TestAWithdrawnTileLeavesItsReplicas(t *testing.T) {
	t.Parallel()
	servers, nodes := redisSized(t, 4<<20, 4<<20, 4<<20)
	fleet := newRedisFleet(t, redisReplicated, nodes...)
	proxy, view := fleet.start(), redisView(0)
	proxy.ask(0, 300)
	proxy.heat(len(servers), servers, view)
	fleet.origin.SetFault(withStatus(403))
	if result := rig.Run(t, "purge", "--admin", proxy.Admin, "--layer", "default", "--soft"); result.Code != 0 {
		t.Fatalf("purge: %+v", result)
	}
	rig.Eventually(t, "the withdrawal", func() bool { return proxy.Get(view[0]).Status == http.StatusBadGateway })
	for _, server := range servers {
		keys := server.Client.Keys(t.Context(), "*:t:*"+strings.TrimSuffix(view[0], ".png")).Val()
		for _, key := range keys {
			rig.Eventually(t, "the copy to go", func() bool { return !strings.Contains(server.Client.Get(t.Context(), key).Val(), "PNG") })
		}
	}
}

func TestUpgradeSharesMarkedTilesAndTombstonesWithTheRelease(t *testing.T) {
	t.Parallel()
	release, fleet := rig.Release(t), newRedisFleet(t, redisPatient, rig.StartRedis(t).URL)
	proxy := fleet.start()
	fleet.origin.SetFault(withHeaders("Cache-Control", "max-age=600, must-revalidate", "Vary", "Accept"))
	expectAnswer(t, proxy.Proxy, "/1/0/0.png", 200, "MISS")
	fleet.origin.SetFault(withHeaders("Cache-Control", "no-cache"))
	expectAnswer(t, proxy.Proxy, "/1/0/1.png", 200, "MISS")
	fleet.origin.SetFault(withStatus(403))
	expectAnswer(t, proxy.Proxy, "/1/0/1.png", 502, "MISS")
	proxy.Stop()
	old := release.Serve(t, fleet.config)
	expectAnswer(t, old, "/1/0/0.png", 200, "HIT")
	expectAnswer(t, old, "/1/0/1.png", 502, "MISS")
}

func TestMapProxysErrorImageWithdrawsNothing(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template(), "ttl: 1ms")
	expectAnswer(t, proxy, freshPath, 200, "MISS")
	origin.SetFault(withHeaders("Cache-Control", "no-cache, no-store", "Pragma", "no-cache", "Expires", "-1"))
	origin.Redraw()
	rig.Eventually(t, "some refreshes", func() bool {
		if !bytes.Equal(proxy.Get(freshPath).Body, origin.BodyAt(freshPath, 0)) {
			t.Fatal("the error image replaced the tile")
		}
		return origin.Count() > 3
	})
}

func TestLifetimesOfTilesAndEmptyTiles(t *testing.T) {
	t.Parallel()
	const control, gwc, day = "Cache-Control", "Geowebcache-Cache-Result", 86400
	const chosen, nearest = "99 Default value used: time=2026-01-01T00:00:00.000Z ISO8601 (a:b)", "99 Nearest value used: time=2026-01-01T00:00:00.000Z  (a:b)"
	origin := rig.StartOrigin(t)
	proxy := rig.Serve(t, strings.ReplaceAll(`
prefetch: {model: none}
layers:
  plain: {url: URL}
  own: {url: URL, ttl: 1h, negative_ttl: 1m, ignore_no_store: true}
  short: {url: URL, ttl: 30s}
`, "URL", strconv.Quote(origin.Template())))
	for i, c := range []struct {
		layer  string
		answer rig.Fault
		want   int
	}{
		{"plain", withHeaders(control, "no-cache, no-store", gwc, "MISS"), day},
		{"plain", withHeaders(control, "no-cache, no-store", gwc, "MISS", "Warning", chosen), 0},
		{"plain", withHeaders(control, "no-cache, no-store", gwc, "MISS", "Warning", nearest), 0},
		{"plain", withHeaders(control, "no-cache, no-store", gwc, "MISS", "Warning", "99 No nearest value found on a:b: time"), 0},
		{"plain", withHeaders(control, "no-cache, no-store", gwc, "MISS", "Warning", `214 - "Transformation applied"`), day},
		{"own", withHeaders(control, "no-cache, no-store", gwc, "MISS", "Warning", chosen), 3600},
		{"plain", withHeaders("Warning", chosen), 60},
		{"plain", withHeaders(control, "max-age=600, must-revalidate", gwc, "MISS", "Warning", chosen), 600},
		{"plain", withHeaders(control, "no-cache", gwc, "HIT"), day},
		{"plain", withHeaders(control, "no-cache", gwc, "HIT", "Warning", chosen), 0},
		{"plain", withHeaders(control, "max-age=0, must-revalidate", gwc, "HIT"), 0},
		{"plain", withHeaders(control, "private, no-cache", gwc, "HIT"), 0},
		{"plain", withHeaders(control, "no-cache"), 0},
		{"plain", withStatus(204), 60},
		{"plain", withStatus(204, control, "max-age=86400"), day},
		{"plain", withStatus(204, control, "no-cache"), 0},
		{"plain", withStatus(404, control, "max-age=600", "Age", "100"), 500},
		{"plain", withStatus(410, "Expires", "0"), 0},
		{"own", withStatus(204, control, "max-age=86400"), 60},
		{"own", withStatus(204, control, "no-cache"), 60},
		{"short", withStatus(204, control, "max-age=86400"), 30},
	} {
		origin.SetFault(c.answer)
		expectLifetime(t, proxy, fmt.Sprintf("/%s/9/%d/0.png", c.layer, i), c.want)
	}
}

func TestADimensionThatMovesIsFreshForAMinute(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := rig.Serve(t, strings.ReplaceAll(`
prefetch: {model: none}
layers:
  asked: {url: "ORIGIN/{z}/{x}/{y}.png", params: [time]}
  fixed: {url: "ORIGIN/radar/Latest/{z}/{x}/{y}.png"}
  own: {url: "ORIGIN/{z}/{x}/{y}.png?time=now", ttl: 1h}
`, "ORIGIN", origin.URL))
	expectLifetime(t, proxy, "/asked/1/0/0.png?Time=current", 60)
	expectLifetime(t, proxy, "/asked/1/0/0.png?Time=2020-01-01", 86400)
	expectLifetime(t, proxy, "/fixed/1/0/0.png", 60)
	expectLifetime(t, proxy, "/own/1/0/0.png", 3600)
	origin.SetFault(withHeaders("Cache-Control", "max-age=600"))
	expectLifetime(t, proxy, "/asked/1/0/1.png?Time=current", 600)
}

func TestAWMTSDimensionMovesInARESTPathAndByDefault(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if strings.HasSuffix(r.URL.Path, ".png") {
			healthy(w, r)
			return
		}
		answerWith("text/xml", `<Capabilities xmlns="http://www.opengis.net/wmts/1.0" xmlns:ows="http://www.opengis.net/ows/1.1" version="1.0.0"><Contents>
<Layer><ows:Identifier>rain</ows:Identifier><Style><ows:Identifier>plain</ows:Identifier></Style><Format>image/png</Format>
<Dimension><ows:Identifier>Time</ows:Identifier><Default>default</Default><Value>2020-01-01</Value></Dimension>
<TileMatrixSetLink><TileMatrixSet>world</TileMatrixSet></TileMatrixSetLink>
<ResourceURL format="image/png" resourceType="tile" template="`+origin.URL+`/wmts/rain/{Time}/{TileMatrixSet}/{TileMatrix}/{TileRow}/{TileCol}.png"/></Layer>
<TileMatrixSet><ows:Identifier>world</ows:Identifier><ows:SupportedCRS>EPSG:3857</ows:SupportedCRS>
<TileMatrix><ows:Identifier>0</ows:Identifier><ScaleDenominator>559082264.0287178</ScaleDenominator><TopLeftCorner>-20037508.342789244 20037508.342789244</TopLeftCorner>
<TileWidth>256</TileWidth><TileHeight>256</TileHeight><MatrixWidth>1</MatrixWidth><MatrixHeight>1</MatrixHeight></TileMatrix></TileMatrixSet>
</Contents></Capabilities>`)(w, r, healthy)
	})
	proxy := dropinServe(t, origin.URL+"/wmts/1.0.0/WMTSCapabilities.xml", "")
	for path, want := range map[string]int{
		"/rain/0/0/0.png": 60, "/wmts/rain/default/world/0/0/0.png": 60, "/wmts/rain/CURRENT/world/0/0/0.png": 60, "/wmts/rain/2020-01-01/world/0/0/0.png": 86400,
	} {
		expectLifetime(t, proxy, path, want)
	}
}

func TestWhatClientsAreToldOfFreshness(t *testing.T) {
	t.Parallel()
	const control, cdn = "Cache-Control", "CDN-Cache-Control"
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template())
	cases := []struct {
		answer              rig.Fault
		cache, age, control string
	}{
		{withHeaders(control, "max-age=3600", "Age", "1000"), "HIT", `10\d\d`, "public, max-age=1600"},
		{withHeaders(control, "max-age=1200", "Age", "1000"), "HIT", `10\d\d`, `public, max-age=11\d\d`},
		{withHeaders(control, "max-age=3600", "Age", "7200, 0"), "MISS", `72\d\d`, "public, max-age=0"},
		{withHeaders(control, "max-age=3600", "Age", "-5"), "HIT", `\d\d?`, "public, max-age=600"},
		{withHeaders("Age", "100000"), "HIT", `1000\d\d`, "public, max-age=100600"},
		{withHeaders(control, "max-age=3600, must-revalidate"), "HIT", `\d\d?`, "public, max-age=600, must-revalidate"},
		{withHeaders(control, "max-age=30, s-maxage=3600"), "HIT", `\d\d?`, "public, max-age=30"},
		{withHeaders(control, "no-cache", cdn, "max-age=3600"), "HIT", `\d\d?`, "public, max-age=0"},
		{withHeaders(control, "no-store", cdn, "max-age=3600"), "HIT", `\d\d?`, "private, no-store"},
		{withHeaders(control, "max-age=3600", cdn, "private"), "MISS", `\d\d?`, "private, no-store"},
	}
	for i, c := range cases {
		origin.SetFault(c.answer)
		path := fmt.Sprintf("/9/%d/0.png", i)
		for _, cache := range []string{"MISS", c.cache} {
			answer := expectAnswer(t, proxy, path, 200, cache)
			expectHeader(t, answer, "Age", c.age)
			expectHeader(t, answer, control, c.control)
		}
	}
}

func TestARevalidationSaysSoAndTakesNewHeaders(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template())
	for _, step := range []struct {
		answer               rig.Fault
		cacheStatus, control string
	}{
		{withHeaders("Cache-Control", "max-age=60, must-revalidate", "Age", "100", "Etag", `"a"`), "fwd=uri-miss; stored", "max-age=0, must-revalidate"},
		{withStatus(503), "fwd=stale; fwd-status=503; detail=origin-status", ""},
		{withStatus(304, "Age", "70"), "fwd=stale; fwd-status=304; stored", "max-age=0, must-revalidate"},
		{withStatus(304, "Cache-Control", "no-cache"), "fwd=stale; fwd-status=304; stored", "max-age=0"},
		{withStatus(503), `fwd=stale; fwd-status=503; ttl=-?\d+; detail=memory`, "max-age=0"},
		{withHeaders("Cache-Control", "max-age=300", "Age", "400", "Etag", `"b"`), "fwd=stale; fwd-status=200; stored", "max-age=0"},
		{withStatus(304), "fwd=stale; fwd-status=304; stored", `max-age=2\d\d`},
		{withStatus(503), `hit; ttl=2\d\d; detail=memory`, `max-age=2\d\d`},
	} {
		origin.SetFault(step.answer)
		answer := proxy.Get(freshPath)
		expectHeader(t, answer, "Cache-Status", "foretile; "+step.cacheStatus)
		if answer.Status == http.StatusOK {
			expectHeader(t, answer, "Cache-Control", "public, "+step.control)
		}
	}
}

func TestAGuardedPassThroughIsKeptOutOfCDNs(t *testing.T) {
	server, proxy := dropinGeoServer(t, "defaults: {auth: {keys: [good]}}")
	for _, name := range []string{"CDN-Cache-Control", "Cloudflare-CDN-Cache-Control", "Surrogate-Control"} {
		server.SetFault(withHeaders(name, "max-age=600"))
		answer := expectAnswer(t, proxy, "/geoserver/wms?REQUEST=GetLegendGraphic&key=good", 200, "BYPASS")
		expectHeader(t, answer, name, "")
	}
}
