package e2e

import (
	"bytes"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
	"foretile/tile"
)

// xyzMapScript resolves `loaded` with a checksum of each tile's pixels, by z/x/y. Reading
// them works only if the proxy's CORS headers are right.
const xyzMapScript = `
const tiles = {};
const layer = L.tileLayer(%q, {crossOrigin: true});
layer.on("tileload", ({tile, coords}) => {
	const canvas = new OffscreenCanvas(256, 256).getContext("2d");
	canvas.drawImage(tile, 0, 0);
	tiles[[coords.z, coords.x, coords.y].join("/")] = canvas.getImageData(0, 0, 256, 256).data.reduce((sum, n) => (31 * sum + n) | 0, 0);
});
const loaded = new Promise((resolve, reject) => {
	layer.on("load", () => resolve(tiles));
	layer.on("tileerror", ({tile}) => reject(new Error(tile.src)));
});
L.map("map").setView([52.52, 13.4], 11).addLayer(layer);`

// xyzLoadMap uses a new browser, whose own cache is empty.
func xyzLoadMap(t *testing.T, page string) map[string]int {
	browser := rig.Browser(t)
	rig.Visit(browser, t, page)
	return rig.Eval[map[string]int](browser, t, "loaded")
}

func TestXYZLeafletLoadsMapProxyAndThenOnlyTheCache(t *testing.T) {
	t.Parallel()
	origin := rig.StartMapProxy(t)
	proxy := rig.StartProxy(t, "serve", origin.Template("live"))
	page := rig.LeafletPage(t, fmt.Sprintf(xyzMapScript, proxy.URL+"/{z}/{x}/{y}.png"))

	first, pictures := xyzLoadMap(t, page), map[int]bool{}
	for _, pixels := range first {
		pictures[pixels] = true
	}
	if len(first) < 12 || len(pictures) != len(first) || len(origin.Requests()) < len(first) {
		t.Fatalf("the map has %d tiles with %d pictures, from %d requests", len(first), len(pictures), len(origin.Requests()))
	}
	time.Sleep(2 * time.Second) // guesses from the first load are sent or dropped by then
	rig.Eventually(t, "any prefetching to end", func() bool {
		host := proxy.Stats().Origins[0]
		return host.Active+host.Queued == 0
	})

	origin.Forget()
	before, guessed := proxy.Stats().Requests.Total, proxy.Stats().Prefetch.Issued
	if second := xyzLoadMap(t, page); !maps.Equal(first, second) {
		t.Errorf("the map was %v, and then %v", first, second)
	}
	if after := proxy.Stats().Requests.Total; after.Hit-before.Hit != uint64(len(first)) || after.Miss != before.Miss {
		t.Errorf("loading %d tiles again took the counts from %+v to %+v", len(first), before, after)
	}
	// On a slow machine one load can arrive in pieces, which prefetch takes for moves.
	if requests, guesses := origin.Requests(), proxy.Stats().Prefetch.Issued-guessed; len(requests) > int(guesses) {
		t.Errorf("the second load reached MapProxy: %v, of which %d were guesses", requests, guesses)
	}

	for address := range first {
		direct := rig.Get(t, strings.Replace(origin.Template("live"), "{z}/{x}/{y}", address, 1))
		if !bytes.Equal(proxy.Get("/"+address+".png").Body, direct.Body) {
			t.Errorf("%s differs from MapProxy's own", address)
		}
	}
}

func TestXYZTheBytesDecideWhatATileIs(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := rig.Serve(t, fmt.Sprintf("prefetch: {model: none}\nlayers: {roads: '%s/{z}/{x}/{y}.pbf'}", origin.URL))
	for range 2 {
		dropinExpect(t, proxy, "/roads/4/8/5.pbf", "502 MISS")
	}
	for x, label := range []string{"image/png", "text/html; charset=utf-8"} {
		origin.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
			w.Header().Set("Content-Type", label)
			_, _ = w.Write(upgradeVector("roads"))
		})
		for _, want := range []string{"200 MISS", "200 HIT"} {
			answer := dropinExpect(t, proxy, fmt.Sprintf("/roads/4/%d/5.pbf", x), want)
			if got := answer.Header.Get("Content-Type"); got != string(tile.Vector) || !bytes.Equal(answer.Body, upgradeVector("roads")) {
				t.Errorf("labelled %s, it is served as %s: %q", label, got, answer.Body)
			}
		}
	}
}

func TestXYZASpaceInATemplatesQueryIsEscaped(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := rig.StartProxy(t, "serve", origin.Template()+"?filter=kind = 1")
	if got := dropinExpect(t, proxy, "/4/8/5.png", "200 MISS").Body; !bytes.Equal(got, origin.Body("/4/8/5.png?filter=kind%20=%201")) {
		t.Errorf("the origin drew %q", rig.PNGLabel(got))
	}
}
