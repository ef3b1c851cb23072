package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestBrowserFollowsDiscoveredLayersInTheirGrids(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", "")
	server := rig.StartGeoServer(t)
	s.restart(fmt.Sprintf("origin: %q\norigins: {city: %[1]q}", server.Base))
	rig.Eventually(t, "both origins' layers", func() bool { return strings.Count(s.proxy.Log(), "layers discovered") >= 2 })
	script := s.library.script
	for _, c := range []struct{ layer, options, purged, bbox, want string }{
		{"atlas", "{}", "topp:roads", purgeBerlin, "/atlas/4/8/5"},
		{"city/topp:roads", "{format: 'jpg'}", "city/topp:roads", purgeBerlin, "/city%2Ftopp%3Aroads/4/8/5.jpg"},
		{"topp:roads", "{grid: 'WebMercatorQuad', tileSize: 512, zoomOffset: -1}", "topp:roads", purgeBerlin, "/topp%3Aroads/WebMercatorQuad/3/4/2"},
		{"topp:roads", "{grid: 'EPSG:4326'}", "topp:roads", "-85, 27, -84, 28", "/topp%3Aroads/EPSG%3A4326/4/8/5"},
	} {
		s.library.script = strings.Replace(script, "streets", c.layer, 1)
		tab := s.open(s.page("", c.options))
		tab.run("window.opened = Date.now()")
		purgeCall[any](t, s.proxy, "POST", "/api/purge", fmt.Sprintf(`{"layer": %q, "bbox": [%s]}`, c.purged, c.bbox))
		tab.await(fmt.Sprintf("(await stored('records')).some(({key, status, fetched}) => key.endsWith('%s?') && status === 200 && fetched >= opened)", c.want))
		tab.close()
	}
}

func TestBrowserSendsCookiesToAnotherOriginIfAsked(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", "")
	// Cookies know no ports, so this one is the front's too.
	page := s.library.page(t, "document.cookie = 'session=1';"+fmt.Sprintf(clientScript, s.front.URL+"/foretile.js", "{credentials: 'include'}", s.library.script))
	s.restart(fmt.Sprintf("cors: {origins: [%q]}\nlayers: {streets: %q}", page, s.origin.Template()))
	s.setFault(func(w http.ResponseWriter, r *http.Request, relay http.HandlerFunc) {
		if r.URL.Path != "/foretile.js" && r.Header.Get("Cookie") != "session=1" {
			t.Errorf("%s came without the cookie", r.URL)
		}
		relay(w, r)
	})
	tab := s.open(page)
	s.awaitStreams(1)
	s.edit("4/8/5", "")
	tab.awaitNew("4/8/5")
}
