package e2e

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"foretile/test/rig"
)

// http2MapScript shows a Leaflet map. Its `shown` resolves, once the map has loaded, with each tile's colour by its path.
const http2MapScript = `
const template = %q, layer = L.tileLayer(template, {crossOrigin: true});
const map = L.map("map", {fadeAnimation: false}).setView([52.52, 13.4], 11).addLayer(layer);
const sleep = ms => new Promise(done => setTimeout(done, ms));
async function shown() {
	while (layer.isLoading()) await sleep(10);
	return Object.fromEntries([...document.querySelectorAll("img.leaflet-tile-loaded")].map(tile => {
		const canvas = new OffscreenCanvas(1, 1).getContext("2d");
		canvas.drawImage(tile, 0, 0);
		return [new URL(tile.src).pathname, [...canvas.getImageData(0, 0, 1, 1).data].join()];
	}));
}
// Each step leaves the last one's tiles behind, before any has come.
async function pan(steps) {
	for (let step = 0; step < steps; step++) {
		map.setView([40, 2 * step - 100], 12, {animate: false});
		await sleep(16);
	}
	return true;
}
// The query, which the proxy ignores, keeps the browser from using its own copies.
function goBack() {
	layer.setUrl(template + "?again", true);
	map.setView([52.52, 13.4], 11, {animate: false});
	return true;
}`

func TestChromiumLoadsAMapAndPansFastOnOneHTTP2Connection(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetSize(20 << 10)
	proxy := http2Mode{true, true}.serve(t, "upstream: {max_requests: 2, timeout: 1h}\n"+layerConfig(origin.Template()))
	key := sha256.Sum256(proxy.certificate.TLS().Certificates[0].Leaf.RawSubjectPublicKeyInfo)
	browser := rig.Browser(t, chromedp.Flag("ignore-certificate-errors-spki-list", base64.StdEncoding.EncodeToString(key[:])))
	traffic := watchTraffic(browser, t, proxy.base())
	rig.Visit(browser, t, rig.LeafletPage(t, fmt.Sprintf(http2MapScript, proxy.base()+"/{z}/{x}/{y}.png")))
	expectMap := func() (tiles int) {
		t.Helper()
		shown := rig.Eval[map[string]string](browser, t, "shown()")
		for path, got := range shown {
			r, g, b, _ := decodeTilePNG(t, origin.Body(path)).At(0, 0).RGBA()
			if want := fmt.Sprintf("%d,%d,%d,255", r>>8, g>>8, b>>8); got != want {
				t.Errorf("%s has the colour %s, want %s", path, got, want)
			}
		}
		if len(shown) < 12 {
			t.Fatalf("the map has only the tiles %v", shown)
		}
		return len(shown)
	}
	tiles := expectMap()

	release := holdOrigin(origin, nil)
	rig.Eval[bool](browser, t, "pan(100)")
	rig.Eventually(t, "the last view's tiles to queue", func() bool { return proxy.Stats().Origins[0].Queued > 0 })
	rig.Eval[bool](browser, t, "goBack()")
	expectMap()
	awaitQueue(t, proxy.Proxy, 0)
	release()
	proxy.expectHits(t, tiles)
	rig.Eventually(t, "the browser to report both loads", func() bool { return len(traffic().answers) >= 2*tiles })
	got := traffic()
	if ways := slices.Compact(got.answers); len(ways) != 1 || !strings.HasPrefix(ways[0], "h2 ") {
		t.Errorf("the tiles came by %q, want one HTTP/2 connection", ways)
	}
	if got.cancelled < 500 || len(got.failures) > 0 {
		t.Errorf("%d tiles were cancelled, and others failed with %q", got.cancelled, got.failures)
	}
	t.Logf("the pan cancelled %d tiles", got.cancelled)
}

// browserTraffic is what became of a browser's requests.
type browserTraffic struct {
	answers   []string // the protocol and connection of each
	failures  []string
	cancelled int
}

// watchTraffic returns a function for the browser's traffic so far. Only answers from below base are listed.
func watchTraffic(browser context.Context, t *testing.T, base string) func() browserTraffic {
	var mu sync.Mutex
	var traffic browserTraffic
	err := chromedp.Listen(browser, func(event any) {
		mu.Lock()
		defer mu.Unlock()
		switch e := event.(type) {
		case *network.EventResponseReceived:
			if strings.HasPrefix(e.Response.URL, base) {
				traffic.answers = append(traffic.answers, fmt.Sprint(e.Response.Protocol, " ", e.Response.ConnectionID))
			}
		case *network.EventLoadingFailed:
			if e.Canceled {
				traffic.cancelled++
			} else {
				traffic.failures = append(traffic.failures, e.ErrorText)
			}
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	return func() browserTraffic {
		mu.Lock()
		defer mu.Unlock()
		return browserTraffic{slices.Clone(traffic.answers), slices.Clone(traffic.failures), traffic.cancelled}
	}
}
