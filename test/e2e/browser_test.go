package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestBrowserKeepsTilesAndRedrawsOnlyThoseThatChanged(t *testing.T) {
	for library := range clientLibraries {
		t.Run(library, func(t *testing.T) {
			t.Parallel()
			s := startClientSite(t, library, ", browser_ttl: 0s")
			page := s.page("", "{}")
			first := s.open(page)
			first.await("!isSecureContext && !document.hidden")
			first.awaitNew("4/8/5")
			first.awaitNew("4/9/5")
			old, neighbour := s.colour("4/8/5"), s.colour("4/9/5")
			requests := first.awaitAllStored()
			if len(slices.Compact(slices.Clone(requests))) != len(requests) {
				t.Errorf("the first visit asked for %v", requests)
			}

			second := s.open(page)
			second.awaitColour("4/8/5", old)
			second.close()
			first.reload()
			first.awaitColour("4/8/5", old)
			s.expectRequests("with nothing changed")

			first.run("film(4, 8, 5)")
			s.edit("4/8/5", "")
			first.awaitNew("4/8/5")
			first.await("colours.has('" + s.colour("4/8/5") + "')")
			if colours := rig.Eval[[]string](first.tab, t, "[...colours]"); len(colours) != 2 {
				t.Errorf("from frame to frame the tile was %v", colours)
			}
			first.awaitStored("4/8/5")
			first.reload()
			first.awaitNew("4/8/5")
			first.awaitColour("4/9/5", neighbour)
			s.expectRequests("after an edit and F5", "GET 4/8/5")

			// Level 6 is the layer's deepest, and the tiles of level 4 wait in the library's own cache.
			first.run("jump([14.0625, 47.0402], 8); await idle()")
			first.awaitNew("6/34/22")
			s.takeRequests()
			s.edit("6/34/22", "")
			first.awaitNew("6/34/22")
			s.expectRequests("over-zoomed", "GET 6/34/22")
			s.edit("4/8/5", "")
			first.run("jump([11.25, 48.9225], 4)")
			first.awaitNew("4/8/5")

			first.run("jump([371.25, 48.9225], 4); await idle()")
			s.edit("4/8/5", `, "soft": true`)
			first.awaitColour("4/24/5", s.colour("4/8/5"))

			s.awaitStreams(1)
			first.run("remove()")
			s.awaitStreams(0)
		})
	}
}

func TestBrowserShowsWhatItHasWhileTheProxyFailsButNotOnceItRefuses(t *testing.T) {
	for library := range clientLibraries {
		t.Run(library, func(t *testing.T) {
			t.Parallel()
			s := startClientSite(t, library, "")
			page := s.page("", "{}")
			tab := s.open(page)
			old := s.colour("4/8/5")
			tab.awaitStored("4/8/5")
			tab.await("(await stored('records')).some(({log}) => log)")

			s.proxy.Kill()
			tab.reload()
			tab.awaitColour("4/8/5", old)
			tab.await("statuses.at(-1)?.online === false")
			tab.run("jump([-101.25, 48.9225], 4)")
			rig.Eventually(t, "a tile to fail", func() bool { return slices.Contains(s.takeRequests(), "GET 4/3/5") })

			// With no disk, the proxy cannot say what changed while it was down.
			s.origin.Redraw()
			s.proxy.Start()
			tab.awaitNew("4/3/5")
			tab.run("jump([11.25, 48.9225], 4)")
			tab.awaitNew("4/8/5")
			tab.await("statuses.at(-1).online")

			s.requireKey()
			tab.awaitColour("4/8/5", "clear")
		})
	}
}

func TestBrowserScriptIsServedToAnyPage(t *testing.T) {
	t.Parallel()
	origin, site := rig.StartOrigin(t), rig.StartOrigin(t)
	p := rig.Serve(t, `
public_url: https://maps.example.org/tiles
origin: `+site.URL+`
origins: {city: `+site.URL+`/city}
defaults: {auth: {keys: [a-map-key]}}
layers: {streets: "`+origin.Template()+`"}`)
	plain := p.Get("/foretile.js")
	if !strings.HasSuffix(string(plain.Body), "export { leaflet, maplibre, openlayers };\n") || plain.Header.Get("Content-Type") != "text/javascript; charset=utf-8" {
		t.Fatalf("/foretile.js gave %d %v", plain.Status, plain.Header)
	}
	for _, path := range []string{"/foretile.js?v=2", "/city/foretile.js", "/tiles/foretile.js", "/tiles/city/foretile.js"} {
		got := p.Get(path, "Accept-Encoding", "gzip", "Origin", "https://other.example.org")
		if got.Status != http.StatusOK || got.Header.Get("Content-Encoding") != "gzip" || got.Header.Get("Access-Control-Allow-Origin") != "*" || len(got.Body) > 12<<10 {
			t.Errorf("%s gave %d with %d bytes and %v", path, got.Status, len(got.Body), got.Header)
		}
		if again := p.Get(path, "Accept-Encoding", "gzip", "If-None-Match", got.Header.Get("ETag")); again.Status != http.StatusNotModified {
			t.Errorf("%s with its ETag gave %d", path, again.Status)
		}
		t.Logf("%d bytes, and %d gzipped", len(plain.Body), len(got.Body))
	}
}

func TestBrowserStartsAMapLibreSourceOnceTheProxyAnswers(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "maplibre vector", "")
	s.setFault(func(w http.ResponseWriter, r *http.Request, relay http.HandlerFunc) {
		if r.URL.Path != "/foretile.js" {
			panic(http.ErrAbortHandler)
		}
		relay(w, r)
	})
	s.library.script += "window.idle = () => {};" // which a map with a failed source never is
	s.library.script += "map.on('error', ({error}) => { window.lastError = error.message });"
	s.library.script = strings.Replace(s.library.script, "foretile://", "own-scheme://", 1)
	tab := s.open(s.page("", "{scheme: 'own-scheme'}"))
	tab.await("statuses.at(-1)?.online === false")
	for _, status := range []int{http.StatusTooManyRequests, http.StatusUnauthorized} { // a limit passes, and a token is renewed
		s.setFault(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
			w.Header().Set("Access-Control-Allow-Origin", "*")
			w.WriteHeader(status)
		})
		tab.await(fmt.Sprintf("window.lastError?.includes('answered %d')", status))
	}
	s.setFault(nil)
	tab.awaitNew("4/8/5")
}

func TestBrowserAsksForAVariantOfANamedOriginsLayer(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", "")
	s.restart(fmt.Sprintf("origins: {city: %q}\nlayers: {'city/topp:roads': {url: %q, params: [time]}}",
		rig.StartOrigin(t).URL, s.origin.URL+"/{z}/{x}/{y}{r}.png"))
	const options = "retina: true, format: 'png', params: {time: '2020 & after'}"
	script := s.library.script
	for name, proxy := range map[string]string{"city/topp:roads": s.front.URL, "topp:roads": s.front.URL + "/city/"} {
		s.library.script = strings.Replace(script, "streets", name, 1)
		tab := s.open(s.page("", fmt.Sprintf("{proxy: %q, %s}", proxy, options)))
		old := tab.shown("4/8/5")
		s.origin.Redraw()
		s.origin.Forget()
		purgeCall[any](t, s.proxy, "POST", "/api/purge", `{"layer": "city/topp:roads", "bbox": [`+purgeBerlin+`]}`)
		rig.Eventually(t, "the tile to change", func() bool { return tab.shown("4/8/5") != old })
		if got := s.origin.Requests()[0].URL; !strings.HasPrefix(got, "/4/8/5@2x.png?time=2020") {
			t.Errorf("for %s, the origin was asked for %s", name, got)
		}
		tab.close()
	}
}

func TestBrowserAsksAgainForWhatALimitRefused(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", "")
	s.setFault(func(w http.ResponseWriter, r *http.Request, relay http.HandlerFunc) {
		if r.URL.Path == "/foretile.js" {
			relay(w, r)
			return
		}
		w.Header().Set("Access-Control-Allow-Origin", "*")
		w.WriteHeader(http.StatusTooManyRequests)
	})
	tab := s.open(s.page("", "{}"))
	tab.await("statuses.at(-1)?.error?.status === 429")
	s.setFault(nil)
	tab.awaitNew("4/8/5")
	s.edit("4/8/5", "")
	tab.awaitNew("4/8/5")
}
