package e2e

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"foretile/test/rig"
)

// sendRecorded sends a recorded answer.
func sendRecorded(w http.ResponseWriter, answer *httptest.ResponseRecorder) {
	maps.Copy(w.Header(), answer.Header())
	w.WriteHeader(answer.Code)
	_, _ = w.Write(answer.Body.Bytes())
}

func TestBrowserSeesAnEditThroughACDNThatIsNeverPurged(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", "")
	var kept sync.Map
	s.setFault(func(w http.ResponseWriter, r *http.Request, relay http.HandlerFunc) {
		if !clientTilePath.MatchString(r.URL.Path) {
			relay(w, r)
			return
		}
		answer, isKept := kept.Load(r.RequestURI)
		if !isKept {
			fresh := httptest.NewRecorder()
			relay(fresh, r)
			if answer = fresh; strings.HasPrefix(fresh.Header().Get("Cache-Control"), "public") {
				kept.Store(r.RequestURI, fresh)
			}
		}
		sendRecorded(w, answer.(*httptest.ResponseRecorder))
	})
	first := s.open(s.page("", "{}"))
	s.edit("4/8/5", `, "soft": true`)
	first.awaitNew("4/8/5")
	first.close()
	served := s.proxy.Stats().Requests.Total

	// A page on another port has storage of its own, so this is a first visit.
	second := s.open(s.page("", "{}"))
	second.awaitNew("4/8/5")
	if now := s.proxy.Stats().Requests.Total; now != served {
		t.Errorf("the second visitor's URLs missed the CDN: the proxy's counts went from %+v to %+v", served, now)
	}
	second.awaitStored("4/8/5")
	s.takeRequests()
	second.reload()
	second.awaitNew("4/8/5")
	s.expectRequests("after F5")
}

func TestBrowserKeepsUpWithEditsThatOvertakeItsRequests(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", "")
	tab := s.open(s.page("", "{}"))
	fetched, release := make(chan struct{}), make(chan struct{})
	holdFirst := sync.OnceFunc(func() {
		close(fetched)
		select {
		case <-release:
		case <-t.Context().Done():
		}
	})
	s.setFault(func(w http.ResponseWriter, r *http.Request, relay http.HandlerFunc) {
		if !clientTilePath.MatchString(r.URL.Path) {
			relay(w, r)
			return
		}
		answer := httptest.NewRecorder()
		relay(answer, r)
		holdFirst()
		sendRecorded(w, answer)
	})
	s.edit("4/8/5", "")
	select {
	case <-fetched:
	case <-tab.tab.Done():
		t.Fatal("the edited tile was never asked for")
	}
	tab.run("statuses.length = 0")
	s.edit("4/8/5", "")
	tab.await("statuses.length > 0")
	close(release)
	tab.awaitNew("4/8/5")

	for _, more := range []string{"", `, "soft": true`} {
		s.takeRequests()
		start := time.Now()
		tab.run("film(4, 8, 5)")
		rig.Eventually(t, "the tile to change thrice in a steady flow of edits", func() bool {
			s.edit("4/8/5", more)
			return rig.Eval[bool](tab.tab, t, "colours.size > 3")
		})
		tab.awaitNew("4/8/5")
		if requests := s.takeRequests(); float64(len(requests)) > 2+2*time.Since(start).Seconds() || len(slices.Compact(requests)) != 1 {
			t.Errorf("in %v the map asked for %v", time.Since(start), requests)
		}
	}
}

func TestBrowserCatchesUpWithEditsMadeWhileNoTabWasOpen(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", "")
	page := s.page("", "{}")
	tab := s.open(page)
	visited := tab.awaitAllStored()
	tab.close()

	// Everything is purged and nothing differs, so ETags are enough. Empty tiles have none.
	s.purge("")
	tab = s.open(page)
	var want []string
	for _, request := range visited {
		address := strings.TrimPrefix(request, "GET ")
		tab.awaitStored(address)
		if clientEmptyTiles[address] == 0 {
			request = "HEAD " + address
		}
		want = append(want, request)
	}
	slices.Sort(want)
	s.expectRequests("after a purge of everything", want...)
	tab.awaitNew("4/8/5")
	tab.close()

	s.edit("4/8/5", "")
	s.open(page).awaitNew("4/8/5")
	s.expectRequests("after an edit", "GET 4/8/5")
}

func TestBrowserRefreshesATilePastItsMaxAge(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", ", ttl: 2s")
	tab := s.open(s.page("", "{}"))
	s.origin.Redraw()
	tab.awaitNew("4/8/5")
}

func TestBrowserMeasuresPaddingInTheLayersOwnPixels(t *testing.T) {
	t.Parallel()
	for settings, want := range map[string][]string{
		"":                 {"GET 4/7/5", "GET 4/8/4", "GET 4/8/5", "GET 4/8/6", "GET 4/9/4", "GET 4/9/5", "GET 4/7/4", "GET 4/7/6", "GET 4/9/6"},
		", tile_size: 512": {"GET 4/8/5"},
	} {
		s := startClientSite(t, "leaflet", settings)
		// Only a watcher's purges are padded, so the front adds that. It also refuses streams.
		s.setFault(func(w http.ResponseWriter, r *http.Request, relay http.HandlerFunc) {
			if asksForStream(r) {
				http.Error(w, "no streams", http.StatusServiceUnavailable)
				return
			}
			answer := httptest.NewRecorder()
			relay(answer, r)
			if strings.HasSuffix(r.URL.Path, "/changes") {
				padded := strings.ReplaceAll(answer.Body.String(), `"soft"`, `"padding":200,"soft"`)
				answer.Header().Del("Content-Length")
				answer.Body.Reset()
				answer.Body.WriteString(padded)
			}
			sendRecorded(w, answer)
		})
		tab := s.open(s.page("", "{}"))
		s.takeRequests()
		s.edit("4/8/5", "")
		for _, request := range want {
			tab.awaitStored(strings.TrimPrefix(request, "GET "))
		}
		slices.Sort(want)
		s.expectRequests("with the settings "+settings, want...)
	}
}

func TestBrowserTakesAnyChangeAtALevelToTouchAnotherGrid(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", ", grid: WorldCRS84Quad")
	tab := s.open(s.page("", "{}"))
	s.origin.Redraw()
	s.purge(`, "bbox": [-85, 27, -84, 28]`) // in 4/8/5 of this grid, and far from that of web mercator
	tab.awaitNew("4/8/5")
}

// TestBrowserLogTouchesTheRightTiles runs the module's log.js alone.
func TestBrowserLogTouchesTheRightTiles(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(http.FileServer(http.Dir(rig.Root() + "/proxy/internal/client/js")))
	defer server.Close()
	browser := rig.Browser(t)
	rig.Visit(browser, t, server.URL)
	rig.Eval[bool](browser, t, `import('/log.js').then(({ChangeLog}) => {
		window.logOf = (...changes) => {
			const log = new ChangeLog();
			for (const [i, change] of changes.entries()) log.append({next: i + 1, changes: [{version: i + 1, min_zoom: 0, max_zoom: 30, ...change}]});
			return log;
		};
		return true;
	})`)
	for change, want := range map[string]string{
		`{bbox: [0, 0, 90, 66.5132604]}`:                     "2/1",
		`{bbox: [0, 0, 0, 0]}`:                               "1/1 2/1 1/2 2/2",
		`{bbox: [10, 10, 11, 11], max_zoom: 1}`:              "",
		`{bbox: [10, 10, 11, 11], min_zoom: 3}`:              "",
		`{bbox: [10, 40, 11, 41], padding: 28}`:              "2/1",
		`{bbox: [10, 40, 11, 41], padding: 29}`:              "1/1 2/1",
		`{bbox: [179, 40, 180, 41], padding: 1}`:             "0/1 3/1",
		`{bbox: [-180, 40, -179, 41], padding: 1}`:           "0/1 3/1",
		`{bbox: [179, 40, 180, 41]}`:                         "3/1",
		`{bbox: [10, 89, 11, 90]}`:                           "2/0",
		`{bbox: [-180, -90, -170, -80], min_zoom: 2}`:        "0/3",
		`{bbox: [-180, -90, 180, -70], padding: 0, soft: 1}`: "0/3 1/3 2/3 3/3",
	} {
		got := rig.Eval[string](browser, t, fmt.Sprintf(`[...Array(16).keys()].map((i) => ({z: 2, x: i %% 4, y: i >> 2}))
			.filter((tile) => logOf(%s).lastChange(tile, 256)).map(({x, y}) => x + '/' + y).join(' ')`, change))
		if got != want {
			t.Errorf("at level 2, %s touches %q, not %q", change, got, want)
		}
	}

	// The proxy has merged a purge from before the log began with one that the log has.
	merged := rig.Eval[[]int](browser, t, `(() => {
		const log = logOf();
		const change = (version, bbox) => ({version, bbox, min_zoom: 0, max_zoom: 30});
		log.append({next: 5, changes: []});
		log.append({next: 7, changes: [change(7, [10, 10, 11, 11])]});
		log.prepend(1, {next: 7, changes: [change(7, [-11, 10, 11, 11])]});
		return [1, 2, 3].map((x) => log.lastChange({z: 2, x, y: 1}, 256));
	})()`)
	if !slices.Equal(merged, []int{5, 7, 0}) {
		t.Errorf("after a merge, the tiles' last changes are %v", merged)
	}

	// A long log joins its boxes. It forgets none, and leaves places far from all of them alone.
	joined := rig.Eval[struct{ Size, Forgotten, Far int }](browser, t, `(() => {
		const places = [...Array(5000).keys()].map((i) => [10 + (i * 0.6180339887) % 1, 50 + (i * 0.4142135623) % 1]);
		const log = logOf({bbox: [-180, -90, 180, 90]}, ...places.map((place) => ({bbox: [...place, ...place]})));
		const tileAt = ([east, north]) => ({z: 16, x: Math.floor((east / 360 + 0.5) * 65536),
			y: Math.floor((0.5 - Math.asinh(Math.tan(north * Math.PI / 180)) / 2 / Math.PI) * 65536)});
		return {Size: log.areas.length, Far: log.lastChange(tileAt([11.5, 50.5]), 256),
			Forgotten: places.filter((place, i) => log.lastChange(tileAt(place), 256) < i + 2).length};
	})()`)
	if joined.Size > 1024 || joined.Forgotten != 0 || joined.Far != 1 {
		t.Errorf("after 5,000 edits: %+v", joined)
	}
}
