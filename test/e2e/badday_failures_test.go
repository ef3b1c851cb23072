package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"foretile/test/rig"
	"foretile/tile"
)

func rowTile(x int) string { return fmt.Sprintf("/10/%d/7.png", x) }

func TestWalkingABrokenColumnRefusesNoGoodTile(t *testing.T) {
	t.Parallel()
	for name, other := range map[string][]string{"the same address": nil, "another": {"X-Forwarded-For", "192.0.2.7"}} {
		origin := rig.StartOrigin(t)
		seedBreak(origin, rig.FailWith(500), func(at tile.Coord) bool { return at.X == 100 })
		proxy := rig.Serve(t, "trusted_proxies: [127.0.0.1]\n"+layerConfig(origin.Template()))
		walked := 0
		walk := func(tiles int) {
			for range tiles {
				walked++
				expectAnswer(t, proxy, fmt.Sprintf("/10/100/%d.png", walked), 502, "MISS")
			}
		}
		if walk(200); origin.Count() > 100 {
			t.Errorf("%s: the origin got %d of 200 requests for the broken column", name, origin.Count())
		}
		for y := range 120 {
			expectAnswer(t, proxy, fmt.Sprintf("/10/101/%d.png", y), 200, "MISS", other...)
			walk(y % 2 * 12)
		}
	}
}

func TestOnlyFailingTilesAndAreasAreHeldBack(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template())
	askFor := func(fault rig.Fault, path func(i int) string) (fetches int) {
		origin.Forget()
		origin.SetFault(fault)
		began := time.Now()
		for i := range 60 {
			expectAnswer(t, proxy, path(i), 502, "MISS")
		}
		return origin.Count() - int(time.Since(began)/time.Second) // less the probes
	}
	if fetches := askFor(rig.FailWith(500), func(int) string { return rowTile(99) }); fetches > 5 {
		t.Errorf("one bad tile was fetched %d times", fetches)
	}
	askFor(rig.FailWith(400), rowTile)
	if origin.Count() != 60 {
		t.Errorf("requests that the origin refused were held back after %d fetches", origin.Count())
	}
	if fetches := askFor(rig.FailWith(500), rowTile); fetches > 10 {
		t.Errorf("a failing origin got %d of 60 requests", fetches)
	}
	origin.SetFault(nil)
	expectAnswer(t, proxy, "/5/0/0.png", 200, "MISS")
	rig.Eventually(t, "the area to be tried again", func() bool { return proxy.Get(rowTile(0)).Status == 200 })
}

func TestZeroByteImagesAreEmptyTiles(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(answerWith("image/png", ""))
	proxy := serveLayer(t, origin.Template())
	for x := range 12 {
		expectAnswer(t, proxy, rowTile(x), 204, "MISS")
		expectAnswer(t, proxy, rowTile(x), 204, "HIT")
	}
	if s := proxy.Stats().Origins[0]; !s.Healthy || s.Failures != 0 {
		t.Errorf("%+v", s)
	}
}

func TestEmptyStatusesMakeABucketsRefusalAMissingTile(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	for exists, code := range map[uint8]int{0: 0, 9: 1} { // the level that the bucket has, and check's exit code
		seedBreak(origin, rig.FailWith(403), func(at tile.Coord) bool { return at.Z != exists })
		if result := rig.Run(t, "check", origin.Template()); result.Code != code || !strings.Contains(result.Stdout, "empty_statuses: [403]") {
			t.Errorf("%+v", result)
		}
	}
	seedBreak(origin, rig.FailWith(403), func(at tile.Coord) bool { return at.Z > 1 })
	config := layerConfig(origin.Template(), "empty_statuses: [403]")
	if result := rig.Run(t, "check", "--config", rig.TempFile(t, "foretile.yaml", config)); result.Code != 0 || strings.Contains(result.Stdout, "empty_statuses") {
		t.Errorf("%+v", result)
	}
	proxy := rig.Serve(t, config)
	expectAnswer(t, proxy, rowTile(0), 404, "MISS")
	expectAnswer(t, proxy, rowTile(0), 404, "HIT")
	seedWant(t, proxy, 0, "85 of 85", "--zoom", "0-3")
	if s := proxy.Stats().Origins[0]; !s.Healthy || s.Failures != 0 {
		t.Errorf("%+v", s)
	}
}

func TestAClientsMistakeGetsMapProxysOwnError(t *testing.T) {
	origin, proxy := dropinMapProxy(t)
	for name, mistake := range map[string]string{
		"a style":         "STYLES=typo&WIDTH=256&HEIGHT=256",
		"a size on WMS-C": "STYLES=&WIDTH=512&HEIGHT=512&TILED=true",
	} {
		for x := range uint32(12) {
			box := tile.WebMercator.Extent(tile.Coord{Z: 5, X: x, Y: 11})
			path := fmt.Sprintf("/service?SERVICE=WMS&REQUEST=GetMap&VERSION=1.1.1&LAYERS=base&SRS=EPSG:3857&FORMAT=image/png&%s&BBOX=%f,%f,%f,%f",
				mistake, box.West, box.South, box.East, box.North)
			got, direct := proxy.Get(path), rig.Get(t, origin.URL+path)
			if !bytes.Contains(direct.Body, []byte("ServiceException")) || got.Status != direct.Status || !bytes.Equal(got.Body, direct.Body) ||
				got.Header.Get("Content-Type") != direct.Header.Get("Content-Type") || got.Header.Get("Cache-Control") != "no-store" {
				t.Fatalf("%s: got %d %v %q, and directly %d %.300q", name, got.Status, got.Header, got.Body, direct.Status, direct.Body)
			}
		}
	}
	if s := proxy.Stats().Origins[0]; !s.Healthy || s.Failures != 0 || s.FailingLayers != nil || strings.Contains(proxy.Log(), "is failing") {
		t.Errorf("%+v", s)
	}
}

func TestOnlyAChoiceThatNeverWorkedIsAMistake(t *testing.T) {
	server, proxy := dropinGeoServer(t, "defaults: {headers: {X-Token: Bearer SECRET}}")
	filtered := func(filter string, x int) string {
		return dropinGetTile("topp:roads", 5, x, 11) + "&CQL_FILTER=" + filter
	}
	dropinExpect(t, proxy, filtered("good", 0), "200 MISS")
	server.SetFault(rig.XMLError)
	dropinExpect(t, proxy, filtered("good", 1), "502 MISS")
	dropinExpect(t, proxy, dropinGetMap("topp:roads"), "502 MISS")
	if answer := dropinExpect(t, proxy, filtered("bad", 1), "200 MISS"); !bytes.Contains(answer.Body, []byte("no database")) {
		t.Errorf("the client got %q", answer.Body)
	}
	dropinExpect(t, proxy, "/topp:roads/5/1/11.png?CQL_FILTER=worse", "502 MISS") // our own routes never say 200 without a tile
	server.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		fmt.Fprintf(w, `<ServiceExceptionReport><ServiceException code="StyleNotDefined">%s</ServiceException></ServiceExceptionReport>`, r.Header.Get("X-Token")[7:])
	})
	if answer := dropinExpect(t, proxy, filtered("echo", 1), "400 MISS"); bytes.Contains(answer.Body, []byte("SECRET")) || !bytes.Contains(answer.Body, []byte("StyleNotDefined")) {
		t.Errorf("the client got %q", answer.Body)
	}
}

func TestAMistakeInATemplatesParamsIsNamedButNotQuoted(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		fmt.Fprintf(w, `<ServiceExceptionReport><ServiceException code="StyleNotDefined">%s</ServiceException></ServiceExceptionReport>`, r.RequestURI)
	})
	proxy := serveLayer(t, origin.URL+"/SECRET/{z}/{x}/{y}.png", "params: [styles]")
	for x := range 12 {
		if body := string(expectAnswer(t, proxy, rowTile(x)+"?styles=typo", 400, "MISS").Body); !strings.Contains(body, "StyleNotDefined") || strings.Contains(body, "SECRET") {
			t.Errorf("the client got %q", body)
		}
	}
	if s := proxy.Stats().Origins[0]; !s.Healthy {
		t.Errorf("%+v", s)
	}
}

func retryAfter(status, seconds int) rig.Fault {
	return func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		w.Header().Set("Retry-After", strconv.Itoa(seconds))
		w.WriteHeader(status)
	}
}

func TestRetryAfterStopsEveryFetchUntilThen(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template(), "ttl: 50ms")
	expectAnswer(t, proxy, "/1/0/0.png", 200, "MISS")
	time.Sleep(60 * time.Millisecond)
	origin.Forget()
	origin.SetFault(retryAfter(429, 600))
	for x := range 200 {
		answer := expectAnswer(t, proxy, fmt.Sprintf("/%d/%d/0.png", 8+x%5, x), 503, "MISS")
		if seconds, _ := strconv.Atoi(answer.Header.Get("Retry-After")); seconds < 400 || seconds > 601 {
			t.Fatalf("the headers are %v", answer.Header)
		}
		expectAnswer(t, proxy, "/1/0/0.png", 200, "STALE")
	}
	if s := proxy.Stats().Origins[0]; origin.Count() != 1 || s.Healthy || !strings.Contains(s.Cause, "429") {
		t.Errorf("%d fetches, and %+v", origin.Count(), s)
	}
}

func TestFetchesAndSeedingGoOnAfterRetryAfter(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	var refused atomic.Bool
	seedBreak(origin, retryAfter(503, 2), func(tile.Coord) bool { return origin.Count() > 10 && !refused.Swap(true) })
	seedWant(t, seedServe(t, origin, ""), 0, "85 of 85", "--zoom", "0-3")
}

func TestFailedRefreshesBackOffAndSpareRedis(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := rig.Serve(t, layerConfig(origin.Template(), "ttl: 50ms"), "--redis", rig.StartRedis(t).URL)
	for x := range 500 {
		expectAnswer(t, proxy, rowTile(x), 200, "MISS")
	}
	origin.SetFault(rig.FailWith(500))
	time.Sleep(60 * time.Millisecond)
	// Each second of a slow machine may add a probe.
	hits := func(n, mostFetches int, path func(i int) string) {
		origin.Forget()
		began, reads := time.Now(), proxy.Tier("redis").RoundTrips
		for i := range n {
			expectAnswer(t, proxy, path(i), 200, "STALE")
		}
		mostFetches += int(time.Since(began) / time.Second)
		if reads = proxy.Tier("redis").RoundTrips - reads; origin.Count() > mostFetches || reads > uint64(n/3) {
			t.Errorf("%d stale hits made %d fetches and %d Redis reads", n, origin.Count(), reads)
		}
	}
	hits(200, 2, func(int) string { return rowTile(0) })
	rig.Eventually(t, "the level to be held back", func() bool {
		before := proxy.Stats().Origins[0]
		proxy.Get(rowTile(int(before.Fetches) % 500))
		after := proxy.Stats().Origins[0]
		return after.Failures >= 10 && after.Active == 0
	})
	hits(1500, 5, func(i int) string { return rowTile(i % 500) })
}

func TestAnOverloadedOriginIsSentFewerAtOnce(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	drawing := make(chan struct{}, 4)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		select {
		case drawing <- struct{}{}:
			time.Sleep(20 * time.Millisecond)
			<-drawing
			healthy(w, r)
		default:
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})
	proxy, served := serveLayer(t, origin.Template()), 0
	for _, answer := range askAtOnce(t, proxy, 300, rowTile)() {
		if answer.Status == 200 {
			served++
		}
	}
	t.Logf("%d were served", served)
	if served < 150 {
		t.Errorf("%d of 300 tiles were served by an origin that can draw four at once", served)
	}
}
