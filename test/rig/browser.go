package rig

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
)

// Browser starts a headless Chromium with an empty profile and a 1024 × 768 window, and
// returns the chromedp context of its tab. CHROMIUM may name the program.
func Browser(t testing.TB, flags ...chromedp.ExecAllocatorOption) context.Context {
	t.Helper()
	return startBrowser(t, 3*Patience, flags...)
}

func startBrowser(t testing.TB, lifetime time.Duration, more ...chromedp.ExecAllocatorOption) context.Context {
	t.Helper()
	program := Program(t, "Chromium", os.Getenv("CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(program),
		chromedp.WindowSize(1024, 768),
		chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		// Tests stay on loopback, whatever the page or the browser itself asks for.
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // Chromium refuses to sandbox as root
	)
	ctx, cancel := context.WithTimeout(context.Background(), lifetime)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(options, more...)...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	if err := chromedp.Do(ctx, chromedp.Navigate("about:blank")); err != nil {
		t.Fatalf("starting Chromium: %v", err)
	}
	return ctx
}

// Visit loads a page in the Browser's tab.
func Visit(ctx context.Context, t testing.TB, url string) {
	t.Helper()
	if err := chromedp.Do(ctx, chromedp.Navigate(url)); err != nil {
		t.Fatalf("loading %s: %v", url, err)
	}
}

// Eval returns the value of a JavaScript expression in the Browser's tab, awaiting a promise.
func Eval[T any](ctx context.Context, t testing.TB, expression string) T {
	t.Helper()
	value, err := chromedp.Run(ctx, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
	if err != nil {
		t.Fatalf("evaluating %s: %v", expression, err)
	}
	return value
}

// NodeModule returns the path of a file that `npm ci` installs, such as leaflet/dist/leaflet.js.
func NodeModule(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(), "node_modules", filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		Missing(t, "node_modules/"+name+" (run npm ci)")
	}
	return path
}

// LeafletPage serves a page that has Leaflet (L) and an 800 × 600 element #map, then
// runs script. It returns the page's URL.
func LeafletPage(t testing.TB, script string) string {
	t.Helper()
	return mapPage(t, "leaflet/dist/leaflet.js", "leaflet/dist/leaflet.css", script)
}

// OpenLayersPage is LeafletPage for the full build of OpenLayers (ol).
func OpenLayersPage(t testing.TB, script string) string {
	t.Helper()
	return mapPage(t, "ol/dist/ol.js", "ol/ol.css", script)
}

// MapLibrePage is LeafletPage for MapLibre GL JS (maplibregl). It needs WebGL, which
// the browser of OpenMap has and a plain Browser lacks.
func MapLibrePage(t testing.TB, script string) string {
	t.Helper()
	return mapPage(t, "maplibre-gl/dist/maplibre-gl.mjs", "maplibre-gl/dist/maplibre-gl.css", script)
}

func mapPage(t testing.TB, library, style, script string) string {
	t.Helper()
	url, stylePath := "/library/"+path.Base(library), NodeModule(t, style)
	scripts := `<script src="` + url + `"></script><script>` + script + `</script>`
	if path.Ext(library) == ".mjs" {
		scripts = `<script type="module">import * as maplibregl from "` + url + `"; window.maplibregl = maplibregl;` + script + `</script>`
	}
	mux := http.NewServeMux()
	// The whole directory, since MapLibre loads its worker from beside itself.
	mux.Handle("/library/", http.StripPrefix("/library", http.FileServer(http.Dir(filepath.Dir(NodeModule(t, library))))))
	mux.HandleFunc("/style.css", func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, stylePath) })
	mux.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `<!DOCTYPE html><meta charset="utf-8"><link rel="icon" href="data:,">
<link rel="stylesheet" href="/style.css">
<body style="margin:0"><div id="map" style="width:800px;height:600px"></div>`+scripts)
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.URL
}
