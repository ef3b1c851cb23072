package e2e

import (
	"fmt"
	"net/http"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"foretile/test/rig"
)

func TestDashboardFindsOneOfThousandsOfLayers(t *testing.T) {
	t.Parallel()
	large, small, down := rig.StartOrigin(t), rig.StartOrigin(t), rig.StartOrigin(t)
	large.ServeCatalog(5000)
	small.ServeCatalog(300)
	down.SetFault(rig.FailWith(http.StatusInternalServerError))
	config := fmt.Sprintf("prefetch: {model: none}\norigins: {large: %q, small: %q, down: %q}\n", large.URL+rig.CatalogPath, small.URL+rig.CatalogPath, down.URL)
	own := fmt.Sprintf("layers: {Zürich: {url: %q, zoom: 2-9, bounds: [5, 45, 11, 48]}}", small.Template())
	p := rig.Serve(t, config+own)
	rig.Eventually(t, "both origins to be discovered", func() bool {
		return p.Get("/large/layer-0.json").Status == http.StatusOK && p.Get("/small/layer-0.json").Status == http.StatusOK
	})
	page := openDashboard(t, p, "#layer=small%2Flayer-7")
	page.awaitTiles("^miss")
	expectMatches := func(typed, first, summary string) {
		t.Helper()
		page.fill("#layer", typed)
		page.awaitText("#match-count", summary)
		if got := dashboardEval[string](page, "$$('#layers span:first-child').slice(0, 3).map(({textContent}) => textContent).join()"); got != first {
			t.Errorf("%q finds %s", typed, got)
		}
	}
	expectMatches("", "large/layer-0,large/layer-1,large/layer-2", "The first 400 of 5,301 layers")
	expectMatches("4999 SURVEY", "large/layer-4999", "1 layer")
	expectMatches("zuri", "Zürich", "1 layer")
	expectMatches("(.*", "", "No layer matches")
	page.press("", kb.Enter, kb.Escape)
	page.await("$('#matches').hidden && $('#layer').value === 'small/layer-7'")

	page.pick("#origin", "small")
	expectMatches("er-29", "small/layer-29,small/layer-290,small/layer-291", "11 layers")
	page.press("", kb.ArrowDown, kb.Enter)
	page.await("location.hash.startsWith('#layer=small%2Flayer-290&') && $('#url-XYZ').value.includes('/small/layer-290/')")
	page.pick("#origin", "down")
	page.awaitText("#notice", "no layers yet")
	page.pick("#origin", "/configured")
	page.await("$('#layer').value === 'Zürich' && $('#notice').hidden")

	// Each mistake is caught before the question is asked.
	page.fillBox("100", "0", "101", "1")
	for _, c := range [][3]string{
		{"#purge", "abc", "The zoom is one level"}, {"#purge", "12-14", "only zoom 2 to 9"},
		{"#purge", "9-3", "from low to high"}, {"#seed", "5", "nothing to seed"},
	} {
		page.fill("#zooms", c[1])
		page.click(c[0])
		page.awaitText("#outcome[data-tone=bad]", c[2])
	}

	page.show("layer=Zürich&view=8,47,8")
	page.click("#purge")
	page.awaitText("#confirm", "Zürich")
	p.SetConfig(config)
	p.Signal(syscall.SIGHUP)
	page.awaitText("#notice", "There is no layer “Zürich” now")
	page.await("!$('#confirm').open && $('#layer').value === 'Zürich' && $('#west').value === '' && $('#purge').disabled && !$('.tile')")

	// It returns to the same view, as it must when a restarted proxy discovers it again.
	p.SetConfig(config + own)
	p.Signal(syscall.SIGHUP)
	page.await("$('#notice').hidden && $('[data-tile=\"8/133/90\"]') && location.hash.includes('view=8,')")
}
