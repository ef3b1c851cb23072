package e2e

import (
	"net/http"
	"testing"

	"foretile/test/rig"
)

func TestBrowserLeavesConnectionsForTilesWithManyTabsAndLayers(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", "")
	page := s.page("", "{}")
	var tabs []clientTab
	for range 3 {
		tab := s.open(page)
		tab.run("add('streets'); add('streets')")
		tabs = append(tabs, tab)
	}
	s.edit("4/8/5", "")
	for _, tab := range tabs {
		tab.awaitNew("4/8/5")
	}
	s.awaitStreams(2)

	const setHidden = "Object.defineProperty(document, 'hidden', {value: hidden, configurable: true}); document.dispatchEvent(new Event('visibilitychange'))"
	for _, tab := range tabs {
		tab.run("const hidden = true; " + setHidden)
	}
	s.awaitStreams(0)
	s.edit("4/8/5", "")
	tabs[2].run("const hidden = false; " + setHidden)
	tabs[2].awaitNew("4/8/5")
	s.awaitStreams(2)
}

func TestBrowserPollsBehindAFrontThatBuffersStreams(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", "")
	s.setFault(func(w http.ResponseWriter, r *http.Request, relay http.HandlerFunc) {
		if asksForStream(r) {
			relay = func(w http.ResponseWriter, r *http.Request) { rig.Hang(w, r, nil) }
		}
		relay(w, r)
	})
	tab := s.open(s.page("", "{}"))
	s.edit("4/8/5", "")
	tab.awaitNew("4/8/5")
	s.awaitStreams(0)
}

func TestBrowserDoesNotWaitForAProxyThatHangs(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", "")
	tab := s.open(s.page("", "{}"))
	old := s.colour("4/8/5")
	tab.awaitAllStored()
	// The tab learns that its tile is old, but cannot get the new one.
	s.setFault(func(w http.ResponseWriter, r *http.Request, relay http.HandlerFunc) {
		if clientTilePath.MatchString(r.URL.Path) {
			relay = func(w http.ResponseWriter, r *http.Request) { rig.Hang(w, r, nil) }
		}
		relay(w, r)
	})
	s.edit("4/8/5", "")
	tab.reload()
	tab.awaitColour("4/8/5", old)

	s.setFault(rig.Hang)
	tab.reload()
	tab.awaitColour("4/8/5", old)

	s.setFault(nil)
	s.front.CloseClientConnections()
	tab.awaitNew("4/8/5")
}
