package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"foretile/test/rig"
)

// dashboardPainted holds when a canvas has a pixel that is not clear.
func dashboardPainted(selector string) string {
	return fmt.Sprintf("$$(%q).some((c) => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.some((byte) => byte > 0))", selector)
}

func TestDashboardShowsWhatTheCacheDoes(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, adminConfig(origin, ""), "--disk", t.TempDir())
	page := openDashboard(t, p, "")

	tiles := page.awaitTiles("^miss · ")
	if !page.holds(dashboardPainted(".tile canvas")) || origin.Count() != tiles {
		t.Errorf("%d tiles took %d fetches, or are blank", tiles, origin.Count())
	}
	page.click("#reload")
	page.awaitTiles("^hit · memory$")
	page.awaitText("#ratio .figure", fmt.Sprintf("50%% of %d requests", 2*tiles))
	page.awaitText("#load .legend", fmt.Sprint("all ", tiles))
	page.await("$$('.plot').every((plot) => plot.querySelector('path[data-tone]'))")
	page.awaitText("#parts", fmt.Sprintf("of 256 MiB · %d tiles · %[1]d hits", tiles))
	page.awaitText("#parts", "Disk")

	page.click("[value=popularity] + span")
	page.awaitText("#overlay-legend", fmt.Sprint(tiles, " tiles in memory"))
	page.await(dashboardPainted(".heat canvas"))

	if url := dashboardEval[string](page, "$('#url-XYZ').value"); url != p.URL+"/streets/{z}/{x}/{y}.png" {
		t.Errorf("the XYZ URL is %s", url)
	}
	page.holds("new MutationObserver(([{target}]) => { window.said ??= target.textContent; }).observe($('#url-XYZ + button'), {childList: true})")
	page.click("#url-XYZ + button")
	page.await("window.said === 'Copied'") // which the button says only for a moment

	origin.SetFault(rig.FailWith(http.StatusInternalServerError))
	page.press("#map", "+")
	page.awaitTiles("^error · 50")
	page.await("location.hash.includes('view=5,')")
	page.press("#map", kb.Enter)
	page.awaitText("#facts", "In no tier.")
}

func TestDashboardPurgesAndSeedsABox(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, adminConfig(origin, ""))
	page := openDashboard(t, p, "#layer=streets&view=4,10,10") // near the middle of tile 4/8/7
	page.awaitTiles("^miss")
	const refetched = "$$('.tile[data-outcome=miss]').map((tile) => tile.dataset.tile).sort().join()"

	page.click("#draw")
	page.drag(200, 40)
	page.click("#purge")
	page.awaitText("#confirm", "Purge this area?")
	page.click("#confirm-yes")
	page.awaitText("#outcome", "Purged “streets” within")
	page.awaitTiles(".")
	if got := dashboardEval[string](page, refetched); got != "4/8/7,4/9/7" {
		t.Errorf("the mouse's box purged %s", got)
	}

	page.press("#draw", kb.Enter, kb.Enter, kb.ArrowLeft, strings.Repeat(kb.ArrowDown, 5), kb.Enter)
	page.await("document.activeElement.matches('#draw[aria-pressed=false]')")
	page.press("#purge", kb.Enter)
	page.awaitText("#confirm", "Purge this area?")
	page.press("", kb.Tab, kb.Enter)
	page.awaitText("#outcome", "Purged")
	page.awaitTiles(".")
	if got := dashboardEval[string](page, refetched); got != "4/8/7,4/8/8" {
		t.Errorf("the keyboard's box purged %s", got)
	}

	page.press("#zooms", "9-3")
	page.click("#seed")
	page.await("$('#outcome[data-tone=bad]')?.textContent.includes('zoom')")
	origin.Forget()
	page.press("#zooms", kb.End, strings.Repeat(kb.Backspace, 3), "5")
	page.click("#seed")
	page.awaitText("#confirm", "Seed 2 tiles?")
	page.click("#confirm-yes")
	page.awaitText("#jobs", "done · 2 of 2 tiles")
	if origin.Count() != 2 {
		t.Errorf("the seed fetched %v", origin.Requests())
	}

	page.click("#clear")
	page.click("#purge")
	page.awaitText("#confirm", "Purge the whole layer?")
	page.press("", kb.Escape)
	page.await("!$('#confirm').open")
	if purges := p.Stats().Purge.Purges; purges != 2 {
		t.Errorf("%d purges, after two were confirmed and one was not", purges)
	}
}

func TestDashboardAsksForSecretsAndKeepsNamesAsText(t *testing.T) {
	t.Parallel()
	const name = `<img src=x id=injected> & "Straße"`
	origin, vectors := rig.StartOrigin(t), rig.StartOrigin(t)
	vectors.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		w.Header().Set("Content-Type", "application/vnd.mapbox-vector-tile")
		// A version 2 layer, "road", with one line from 0,0 to 2000,2000.
		_, _ = w.Write([]byte("\x1a\x16\x78\x02\x0a\x04road\x12\x0c\x18\x02\x22\x08\x09\x00\x00\x0a\xa0\x1f\xa0\x1f"))
	})
	p := rig.Serve(t, fmt.Sprintf(`
admin: {token: admin-secret}
layers:
  '%s': {url: '%s', attribution: '<b id=injected>&copy; Maps</b>'}
  locked: {url: '%[2]s', auth: {keys: [layer-secret]}}
  roads: {url: '%s/{z}/{x}/{y}.pbf'}`, name, origin.Template(), vectors.URL))
	page := openDashboard(t, p, "")

	page.awaitText("#sign-in", "admin.token")
	page.press("", "wrong", kb.Enter)
	page.awaitText("#sign-in", "refused")
	page.press("", "admin-secret", kb.Enter)
	page.awaitTiles("^(miss|prefetched|hit)")

	page.awaitText("#credit", "© Maps")
	page.click("#purge")
	page.awaitText("#confirm", name)
	page.click("#confirm-yes")
	page.awaitText("#outcome", name)
	if page.holds("$('#injected') || (location.href + document.cookie + JSON.stringify(localStorage)).includes('secret')") {
		t.Error("a name became markup, or the token outlives the tab")
	}

	page.pickLayer("locked")
	page.awaitText("#key-form", "needs one of its keys")
	page.press("#key", "admin-secret", kb.Enter)
	page.awaitText("#key-form", "was refused: ")
	page.awaitTiles("^denied")
	page.press("#key", "layer-secret", kb.Enter)
	page.awaitTiles("^(miss|prefetched|hit)")
	page.click("#map")
	page.awaitText("#facts", "A hit")

	page.pickLayer("roads")
	page.await(dashboardPainted("canvas.wireframe"))
}

func TestDashboardShowsPrefetchInTheDemo(t *testing.T) {
	t.Parallel()
	page := openDashboard(t, rig.StartProxy(t, "demo"), "#layer=world&view=10,48,2")
	// A tile is marked prefetched even if its metatile came late, so the pan goes on until one has come in time too.
	const savedTime = "/in time [1-9]/.test($('#prefetch-legend').textContent) && !$('#prefetch-saved').textContent.startsWith('0 s')"
	sawMark := false
	rig.Eventually(t, "a steady pan to meet a tile that was prefetched in time", func() bool {
		page.press("#map", kb.ArrowRight)
		page.await("!$('.leaflet-pan-anim')")
		page.awaitTiles(".")
		sawMark = sawMark || page.holds("$('.tile[data-outcome=prefetched]')")
		return sawMark && page.holds(savedTime)
	})
}

func TestDashboardFitsAPhoneInDarkMode(t *testing.T) {
	t.Parallel()
	page := openDashboard(t, rig.StartProxy(t, "demo"), "")
	page.do(chromedp.EmulateViewport(340, 700, chromedp.EmulateMobile, chromedp.EmulateTouch))
	page.awaitTiles("^(miss|prefetched|hit)")
	page.awaitText("#credit", "Natural Earth")
	if wide := dashboardEval[[]string](page, `$$('header *, .card, .side *, .toolbar *')
		.filter((element) => element.getBoundingClientRect().right > 340).map(({outerHTML}) => outerHTML.slice(0, 60))`); len(wide) > 0 {
		t.Errorf("off the screen: %q", wide)
	}

	const lightness = "getComputedStyle(document.body).backgroundColor.match(/[0-9]+/)[0]"
	page.await(lightness + " > 200")
	dark := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: "dark"}}}
	if _, err := chromedp.Call(page.browser, emulation.SetEmulatedMedia, dark); err != nil {
		t.Fatal(err)
	}
	page.await(lightness + " < 50")
}
