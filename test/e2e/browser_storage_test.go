package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/chromedp/cdproto/storage"
	"github.com/chromedp/chromedp"

	"foretile/test/rig"
)

func TestBrowserStoresNothingPrivate(t *testing.T) {
	t.Parallel()
	addKey := func(w http.ResponseWriter, r *http.Request, relay http.HandlerFunc) {
		r.Header.Set("Authorization", "Bearer a-map-key")
		relay(w, r)
	}
	for name, c := range map[string]struct {
		settings, options string
		front             rig.Fault
	}{
		"a key":                         {", auth: {keys: [a-map-key]}", "{key: 'a-map-key'}", nil},
		"credentials that it never saw": {", auth: {keys: [a-map-key]}", "{}", addKey},
		"no-store":                      {"", "{}", nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startClientSite(t, "leaflet", c.settings)
			s.setFault(c.front)
			if name == "no-store" {
				s.origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
					w.Header().Set("Cache-Control", "no-store")
					healthy(w, r)
				})
			}
			tab := s.open(s.page("", c.options))
			s.edit("4/8/5", "")
			tab.awaitNew("4/8/5")
			if !rig.Eval[bool](tab.tab, t, "stored('records').then(({length}) => length + localStorage.length + sessionStorage.length === 0)") {
				t.Error("something was stored")
			}
			s.takeRequests()
			tab.reload()
			if requests := s.takeRequests(); !slices.Contains(requests, "GET 4/9/5") {
				t.Errorf("a reload asked only for %v", requests)
			}
		})
	}
}

func TestBrowserDropsTilesThatItIsNoLongerAllowed(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", "")
	tab := s.open(s.page("", "{}"))
	tab.awaitStored("4/8/5")
	s.requireKey()
	tab.reload()
	tab.awaitColour("4/8/5", "clear")
	tab.await("statuses.at(-1)?.error?.status === 401 && !(await stored('records')).some(({key}) => key.includes('/4/8/5'))")
}

func TestBrowserKeepsTheAnswerForTilesOutsideTheLayer(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", ", bounds: [5, 45, 15, 50]")
	tab := s.open(s.page("", "{}"))
	tab.awaitAllStored()
	tab.reload()
	tab.awaitNew("4/8/5")
	s.expectRequests("after F5")
}

func TestBrowserHasStoredItsTilesByTheTimeItShowsThem(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", "")
	s.library.script = `if (document.readyState !== 'complete') await new Promise((done) => addEventListener('load', done));` + s.library.script + `
		layer.once('load', () => {
			// The second load tells the test that it has ended, by a request for a tile that is not in view.
			if (sessionStorage.reloaded) fetch(options.proxy + '/0/0/0', {mode: 'no-cors'});
			else location.reload();
			sessionStorage.reloaded = true;
		});`
	// A tile waits only briefly for its write. Slow timers keep a stalled machine from outlasting that.
	const slowTimers = "const setQuickTimeout = setTimeout; window.setTimeout = (step, ms = 0) => setQuickTimeout(step, 300 * ms);"
	rig.Visit(s.browser, t, s.page(slowTimers, fmt.Sprintf("{proxy: %q}", s.front.URL)))
	var requests []string
	rig.Eventually(t, "the map to load twice", func() bool {
		requests = append(requests, s.takeRequests()...)
		return slices.Contains(requests, "GET 0/0/0")
	})
	slices.Sort(requests)
	if distinct := slices.Compact(slices.Clone(requests)); len(distinct) != len(requests) {
		t.Errorf("with a reload in the moment that the map had loaded, it asked for %v", requests)
	}
}

func TestBrowserEvictsTheOldestTilesAtItsBound(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", "")
	tab := s.open(s.page("", "{maxBytes: 50000}"))
	tab.awaitStored("4/8/5")
	for _, east := range []int{-100, 120} {
		tab.run(fmt.Sprintf("jump([%d, 0], 4); await idle()", east))
	}
	tab.awaitStored("4/13/8")
	tab.await("!(await stored('records')).some(({key}) => key.includes('/4/8/5'))")
	if bytes := rig.Eval[int](tab.tab, t, "stored('uses').then((uses) => uses.reduce((sum, {size}) => sum + size, 0))"); bytes > 50000 || bytes < 45000 {
		t.Errorf("%d bytes are stored", bytes)
	}
}

func TestBrowserOutlivesFaultsOfItsStorage(t *testing.T) {
	t.Parallel()
	s := startClientSite(t, "leaflet", "")
	blocked := s.open(s.page("indexedDB.open = () => { throw new DOMException('blocked', 'SecurityError') };", "{}"))
	s.edit("4/8/5", "")
	blocked.awaitNew("4/8/5")
	blocked.close()

	tab := s.open(s.page("", "{}"))
	tab.awaitStored("4/8/5")
	if _, err := chromedp.Call(tab.tab, storage.ClearDataForOrigin, storage.ClearDataForOriginParams{Origin: tab.url, StorageTypes: "all"}); err != nil {
		t.Fatal(err)
	}
	rig.Eventually(t, "a tile to be stored after the storage was cleared", func() bool {
		s.edit("4/8/5", "")
		tab.awaitNew("4/8/5")
		return rig.Eval[bool](tab.tab, t, "stored('records').then(({length}) => length > 0)")
	})
	tab.close()

	page, quota := s.page("", "{}"), float64(1<<20)
	if _, err := chromedp.Call(s.browser, storage.OverrideQuotaForOrigin, storage.OverrideQuotaForOriginParams{Origin: page, QuotaSize: &quota}); err != nil {
		t.Fatal(err)
	}
	s.takeRequests()
	full := s.open(page)
	visited := full.awaitAllStored()
	s.origin.SetSize(2 << 20)
	s.edit("4/8/5", "")
	full.awaitNew("4/8/5")
	full.await(fmt.Sprintf("(await stored('records')).length <= %d", len(visited)/2+2))
	full.reload()
	full.awaitNew("4/8/5")
}
