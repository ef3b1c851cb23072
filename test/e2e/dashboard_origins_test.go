package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"foretile/internal/bypass"
	"foretile/test/rig"
)

func TestDashboardListsUncachedURLsAsTextWithNoSecrets(t *testing.T) {
	_, p := dropinGeoServer(t, "")
	page := openDashboard(t, p, "")
	page.awaitTiles("^miss")
	if !page.holds("$('#uncached').hidden") {
		t.Error("the list is shown with nothing in it")
	}

	for n := range 3 {
		p.Get(fmt.Sprintf("/geoserver/wfs?SERVICE=WFS&REQUEST=GetFeature&typeName=secret%d&count=%[1]d", n))
	}
	for n := range 2 {
		p.Get(fmt.Sprintf("/geoserver/export/%d/7.png;jsessionid=secret?authkey=secret", n))
	}
	p.Get("/geoserver/" + url.PathEscape("<img src onerror><b>injected") + "/3f2b8c1e9a4d4f6b8e2a")
	page.await("$$('#shapes li').length === 3")
	got := dashboardEval[[]string](page, "$$('#shapes li').map((row) => ['b', 'code', '.reason'].map((part) => row.querySelector(part).textContent).join(' '))")
	want := `3 GET /geoserver/wfs?request=GetFeature&service=WFS&count&typename not-a-tile
2 GET /geoserver/export/{n}/{n}.png?authkey credentials
1 GET /geoserver/<img src onerror><b>injected/{id} not-a-tile`
	if strings.Join(got, "\n") != want {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), want)
	}
	page.awaitText("#shapes", strings.ReplaceAll(bypass.Credentials.Advice(), "`", ""))
	if page.holds("$('#shapes img') || $('#shapes').textContent.includes('secret')") {
		t.Error("a path became markup, or a secret is shown")
	}
	page.do(chromedp.EmulateViewport(340, 700, chromedp.EmulateMobile))
	page.await("$$('#uncached *').every((element) => element.getBoundingClientRect().right <= 340)")
}

func TestDashboardWorksForNamedOriginsAndTemplateGrids(t *testing.T) {
	t.Parallel()
	server, origin := rig.StartGeoServer(t), rig.StartOrigin(t)
	p := rig.Serve(t, fmt.Sprintf(`
prefetch: {model: none}
origins: {city: %q}
layers: {globe: {url: %q, grid: WorldCRS84Quad}}`, server.Base, origin.Template()))
	dropinAwaitLog(t, p, "layers discovered")
	page := openDashboard(t, p, "#layer=city%2Ftopp%3Aroads")
	page.awaitText("#parts", "city at "+strings.TrimPrefix(server.URL, "http://"))
	for _, c := range [][2]string{
		{"city/topp:roads", "/city/topp:roads/{z}/{x}/{y}.png /city/topp:roads.json /city/WMTSCapabilities.xml /city/ogcapi/collections/topp:roads /city/ogcapi/collections/topp:roads/map/tiles/WebMercatorQuad /city/geoserver"},
		{"globe", "/globe/{z}/{x}/{y}.png /WMTSCapabilities.xml /ogcapi/collections/globe /ogcapi/collections/globe/map/tiles/WorldCRS84Quad"},
	} {
		layer, urls := c[0], c[1]
		page.pickLayer(layer)
		page.click("[value=status] + span")
		page.awaitTiles("^miss")
		shown := dashboardEval[[]string](page, "$$('#urls input').map(({value}) => value)")
		if got := strings.ReplaceAll(strings.Join(shown, " "), p.URL, ""); got != urls {
			t.Errorf("the URLs of %s are %s", layer, got)
		}
		drawn := dashboardEval[string](page, "$('.tile').dataset.tile")
		if answer := rig.Get(t, strings.Replace(shown[0], "{z}/{x}/{y}", drawn, 1)); answer.Cache() != "HIT" {
			t.Errorf("a client's request for %s of %s: %d %s", drawn, layer, answer.Status, answer.Cache())
		}
		for _, address := range shown[1:] {
			if answer := rig.Get(t, address); answer.Status >= http.StatusBadRequest {
				t.Errorf("%s: %d", address, answer.Status)
			}
		}
		page.click("#reload")
		page.awaitTiles("^hit")
		page.click("[value=popularity] + span")
		page.await(dashboardPainted(".heat canvas"))

		page.click("#use-view")
		page.click("#purge")
		page.awaitText("#confirm", layer)
		page.click("#confirm-yes")
		page.awaitText("#outcome", "Purged")
		page.await("$('.tile[data-outcome=miss]')")

		page.holds("$('#zooms').value = '1'")
		page.click("#seed")
		page.awaitText("#confirm", "Seed")
		page.click("#confirm-yes")
		page.await(fmt.Sprintf("$$('#jobs li').some(({textContent: text}) => text.includes(%q) && /done · [1-9]/.test(text))", layer))
		page.holds("$('#zooms').value = ''")
	}
}
