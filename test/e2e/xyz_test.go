package e2e

import (
	"bytes"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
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
