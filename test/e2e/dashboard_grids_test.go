package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"foretile/test/rig"
)

// dashboardAtCentre holds when a tile lies under the middle of the map.
func dashboardAtCentre(tile string) string {
	return fmt.Sprintf(`$$('[data-tile="%s"]').some((tile) => {
		const [box, map] = [tile.getBoundingClientRect(), $('#map').getBoundingClientRect()];
		return Math.abs(box.x + 128 - map.x - map.width / 2) < 3 && Math.abs(box.y + 128 - map.y - map.height / 2) < 3;
	})`, tile)
}

func TestDashboardActsOnTheGridThatItShows(t *testing.T) {
	t.Parallel()
	server := rig.StartMapProxyWith(t, `
sources: {drawn: {type: debug}}
grids:
  geodetic: {base: GLOBAL_GEODETIC, origin: nw}
  utm32: {srs: "EPSG:25832", origin: nw, res: [2000, 800, 250, 100], bbox: [200000, 5200000, 1000000, 6200000]}
  swiss: {srs: "EPSG:2056", origin: nw, res: [1000, 500, 250], bbox: [2420000, 1030000, 2900000, 1350000]}
caches:
  many: {sources: [drawn], grids: [GLOBAL_WEBMERCATOR, geodetic, swiss], disable_storage: true, meta_size: [1, 1], meta_buffer: 0}
  national: {sources: [drawn], grids: [utm32], disable_storage: true, meta_size: [1, 1], meta_buffer: 0}
layers:
  - {name: many, title: Many, sources: [many]}
  - {name: national, title: National, sources: [national]}
services: {wmts: {restful: true}}`)
	p := rig.Serve(t, "prefetch: {model: none}\norigin: "+server.URL)
	expectCache := func(path, want string) {
		t.Helper()
		if got := p.Get(path); got.Cache() != want {
			t.Errorf("%s: status %d and %s, want %s", path, got.Status, got.Cache(), want)
		}
	}

	page := openDashboard(t, p, "#layer=many&grid=geodetic&view=3,22.5,22.5") // a tile at this level is 45° wide
	expectURLsToWork := func(tile string) {
		t.Helper()
		page.await(dashboardAtCentre(tile))
		page.awaitTiles("^(miss|hit)")
		expectCache(strings.Replace(dashboardEval[string](page, "new URL($('#url-XYZ').value).pathname"), "%7Bz%7D/%7Bx%7D/%7By%7D", tile, 1), "HIT")
		for _, address := range dashboardEval[[]string](page, "$$('#urls input:not(#url-XYZ)').map(({value}) => value)") {
			if answer := rig.Get(t, address); answer.Status != http.StatusOK {
				t.Errorf("%s: status %d", address, answer.Status)
			}
		}
	}
	expectURLsToWork("3/4/1")
	if got := dashboardEval[string](page, "$$('#grid option').map(({value}) => value).sort().join() + ' ' + Boolean($('#url-TileJSON'))"); got != "WebMercatorQuad,geodetic,swiss false" {
		t.Errorf("the grids, and whether web mercator's TileJSON is offered: %s", got)
	}

	// Beside the world, this grid's map is blank: that is not the other side of the antimeridian.
	page.show("layer=many&grid=geodetic&view=3,0,-170")
	page.click("#use-view")
	if west, east := dashboardEval[float64](page, "+$('#west').value"), dashboardEval[float64](page, "+$('#east').value"); west != -180 || east > -90 {
		t.Errorf("a view past the world's western edge gave the longitudes %v to %v", west, east)
	}

	// The answer to a dry run comes after another grid has been chosen.
	dashboardEval[bool](page, `{
		const send = fetch, held = Promise.withResolvers();
		window.fetch = (path, options) => options.method === 'POST' ? held.promise.then(() => send(path, options)) : send(path, options);
		window.release = held.resolve;
		return true;
	}`)
	page.click("#seed")
	page.pick("#grid", "WebMercatorQuad")
	page.holds("release()")
	page.awaitText("#outcome", "The layer has changed, so nothing was done.")

	// A box in degrees cannot be placed in the Swiss grid. These edges are the wrong way round, too.
	page.fillBox("8", "46", "7", "47")
	page.click("#purge")
	page.awaitText("#confirm-title", "Purge this area, and 1 whole grid?")
	page.awaitText("#confirm-text", "cannot be placed in them: swiss.")
	page.awaitText("#confirm-text", "359° wide: it holds every longitude except those from 7 to 8")
	page.press("", kb.Escape)
	page.await("!$('#confirm').open")

	page.pick("#grid", "swiss")
	page.awaitText("#units", "in EPSG:2056")
	page.await("$('#west').value === '' && location.hash.includes('&grid=swiss&')")
	page.show("layer=many&grid=swiss&view=1,1158000,2612000") // 128 km a tile, from 2420000, 1350000
	expectURLsToWork("1/1/1")
	page.click("#draw")
	page.drag(40, 40)
	page.fill("#zooms", "2")
	page.click("#seed")
	page.awaitText("#confirm", "Seed 1 tile?")
	page.awaitText("#confirm", "(EPSG:2056), at zoom 2 in the grid swiss")
	page.click("#confirm-yes")
	page.awaitText("#outcome", "done")
	if page.holds("$('#explanation').checkVisibility()") {
		t.Error("drawing a box explained a tile")
	}
	expectCache("/many/swiss/2/3/3.png", "HIT")

	page.fillBox("2560000", "1100000", "2660000", "1200000")
	page.fill("#zooms", "1")
	page.click("#purge")
	page.awaitText("#confirm-title", "2 whole grids")
	page.click("#confirm-yes")
	page.awaitText("#outcome", "Purged")
	page.awaitTiles(".")
	if got := dashboardEval[string](page, "$$('.tile[data-outcome=miss]').map((tile) => tile.dataset.tile).join()"); got != "1/1/1" || p.Stats().Purge.Purges != 1 {
		t.Errorf("%d purges took %s", p.Stats().Purge.Purges, got)
	}
	expectCache("/many/swiss/2/3/3.png", "HIT")

	page.click("#map")
	page.awaitText("#explanation-title", "Tile 1/1/1")
	page.awaitText("#facts", "A hit, from the cache.In memoryfresh for")
	page.press("", kb.Escape)
	page.await("$('#explanation').hidden")

	page.show("layer=national&view=2,5976000,552000") // 64 km a tile, from 200000, 6200000
	expectURLsToWork("2/5/3")
	page.awaitText("#zoom", "Zoom 2 in utm32")
	expectCache("/wmts/national/utm32/02/5/3.png", "HIT")
	page.click("[value=popularity] + span")
	page.await(dashboardPainted(".heat canvas"))

	page.show("layer=national&grid=swiss")
	page.awaitText("#notice", "no grid “swiss”")
	if got := rig.Get(t, p.Admin+"/api/tiles/0/0/0?layer=national&grid=swiss"); got.Status != http.StatusNotFound {
		t.Errorf("a tile of a grid that the layer lacks: status %d", got.Status)
	}
}
