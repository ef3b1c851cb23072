package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"syscall"
	"testing"

	"foretile/test/rig"
)

func TestAnOpenMapGoesOnWithARenewedKey(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	configWith := func(key string) string {
		return fmt.Sprintf("prefetch: {model: none}\nlayers: {streets: {url: %q, auth: {keys: [%s]}}}", origin.Template(), key)
	}
	p, browser := rig.Serve(t, configWith("the-first-key")), rig.Browser(t)
	rig.Visit(browser, t, rig.LeafletPage(t, fmt.Sprintf(`window.key = 'the-first-key';
		import(%q).then((foretile) => foretile.leaflet(L, 'streets', {key: async () => key}).addTo(L.map('map').setView([50, 10], 4)))`, p.URL+"/foretile.js")))
	before := examplesAwaitPainted(browser, t, "the map to load", func([]string) bool { return true })

	p.SetConfig(configWith("the-second-key"))
	p.Signal(syscall.SIGHUP)
	rig.Eventually(t, "the first key to be refused", func() bool { return p.Get("/streets.json?key=the-first-key").Status != http.StatusOK })
	rig.Eval[string](browser, t, `key = 'the-second-key'`)
	origin.Redraw()
	purgeNow(t, p, "--bbox", purgeBerlin)
	examplesAwaitPainted(browser, t, "a tile to change", func(now []string) bool { return !slices.Equal(now, before) })
}
