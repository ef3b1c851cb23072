package e2e

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
)

// examplesServe serves the pages of examples/, with the map libraries from node_modules, and returns their URL.
func examplesServe(t *testing.T) string {
	t.Helper()
	modules := filepath.Dir(rig.NodeModule(t, "ol"))
	published := regexp.MustCompile(`https://unpkg\.com/(\w+)@[0-9.]+/`)
	mux := http.NewServeMux()
	mux.Handle("/modules/", http.StripPrefix("/modules/", http.FileServer(http.Dir(modules))))
	mux.HandleFunc("/{page}", func(w http.ResponseWriter, r *http.Request) {
		page, _ := os.ReadFile(filepath.Join(rig.Root(), "examples", r.PathValue("page")))
		_, _ = w.Write(published.ReplaceAll(page, []byte("/modules/$1/")))
	})
	pages := httptest.NewServer(mux)
	t.Cleanup(pages.Close)
	return pages.URL
}

// examplesChangesPage returns the URL of changes.html as a file, which is how its comment says to open it.
func examplesChangesPage(query url.Values) string {
	page := url.URL{Scheme: "file", Path: filepath.ToSlash(filepath.Join(rig.Root(), "examples", "changes.html")), RawQuery: query.Encode()}
	return page.String()
}

// examplesAwaitPainted waits until changes.html has painted every tile, and their pictures pass a check.
func examplesAwaitPainted(browser context.Context, t *testing.T, what string, check func(pictures []string) bool) (pictures []string) {
	t.Helper()
	rig.Eventually(t, what, func() bool {
		pictures = rig.Eval[[]string](browser, t, `[...document.querySelectorAll('canvas.leaflet-tile')].map((tile) => tile.width > 1 ? tile.toDataURL() : '')`)
		return len(pictures) > 8 && !slices.Contains(pictures, "") && check(pictures)
	})
	return pictures
}

func TestDropinExamplePagesShowTiles(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	pages, browser := examplesServe(t), rig.Browser(t)
	for _, example := range []struct{ page, loaded string }{
		{"/leaflet.html?proxy=" + proxy.URL, `document.querySelector(".leaflet-tile-loaded") !== null`},
		{"/openlayers.html?capabilities=" + url.QueryEscape(proxy.URL+dropinWMTSCaps), `document.querySelector("#map canvas") !== null`},
		{"/openlayers.html?capabilities=" + proxy.URL + "/WMTSCapabilities.xml", `document.querySelector("#map canvas") !== null`},
	} {
		rig.Visit(browser, t, pages+example.page)
		rig.Eventually(t, example.page+" to show tiles", func() bool {
			if complaint := rig.Eval[string](browser, t, `document.getElementById("status").textContent`); complaint != "" {
				t.Fatal(complaint)
			}
			return rig.Eval[bool](browser, t, example.loaded)
		})
		served := func() uint64 { s := proxy.Stats().Requests.Layers["topp:states"]; return s.Hit + s.Miss }
		before := served()
		rig.Eval[bool](browser, t, `menu.value = "topp:states", menu.onchange(), true`)
		rig.Eventually(t, example.page+" to change layer", func() bool { return served() > before })
	}
	for _, request := range server.Drawn() {
		if request.Header.Get("Via") == "" {
			t.Errorf("%s went round the proxy", request.URL)
		}
	}
}

func TestPurgeMakesTheExampleMapReloadOnlyThoseTiles(t *testing.T) {
	t.Parallel()
	const name, berlin = "Straßen 2", "4/8/5"
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, "prefetch: {model: none}\nlayers: {"+name+`: {url: "`+origin.Template()+`", auth: {keys: [a-map-key]}}}`)
	if status := p.Get("/" + url.PathEscape(name) + "/changes").Status; status != http.StatusUnauthorized {
		t.Errorf("changes without the layer's key gave %d", status)
	}
	browser := rig.Browser(t)
	rig.Visit(browser, t, examplesChangesPage(url.Values{"proxy": {p.URL}, "layer": {name}, "key": {"a-map-key"}}))
	before := examplesAwaitPainted(browser, t, "the map to load", func([]string) bool { return true })
	for _, soft := range []string{"false", "true"} {
		origin.Redraw()
		origin.Forget()
		purgeCall[any](t, p, "POST", "/api/purge", `{"layer": "`+name+`", "bbox": [`+purgeBerlin+`], "soft": `+soft+`}`)
		before = examplesAwaitPainted(browser, t, "a tile to change", func(now []string) bool { return !slices.Equal(now, before) })
		if fetches := origin.Requests(); len(fetches) != 1 || fetches[0].URL != "/"+berlin+".png" {
			t.Errorf("with soft: %s, the origin got %v", soft, fetches)
		}
	}
}

func TestTheExampleMapEndsWithTheNewTile(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, "prefetch: {model: none}\nlayers: {world: {url: "+fmt.Sprintf("%q", origin.Template())+"}}")
	purge := func(soft string) {
		origin.Redraw()
		purgeCall[any](t, p, "POST", "/api/purge", `{"layer": "world", "bbox": [`+purgeBerlin+`], "soft": `+soft+`}`)
	}
	browser, page := rig.Browser(t), examplesChangesPage(url.Values{"proxy": {p.URL}})
	rig.Visit(browser, t, page)
	first := examplesAwaitPainted(browser, t, "the map to load", func([]string) bool { return true })

	origin.SetFault(rig.Delay(3 * time.Second))
	purge("true")
	second := examplesAwaitPainted(browser, t, "the tile of a slow origin", func(now []string) bool { return !slices.Equal(now, first) })
	origin.SetFault(nil)
	rig.Visit(browser, t, page)
	examplesAwaitPainted(browser, t, "the new tile after a reload", func(now []string) bool { return slices.Equal(now, second) })

	rig.Visit(browser, t, "about:blank")
	purge("false")
	rig.Visit(browser, t, page)
	examplesAwaitPainted(browser, t, "a tile that changed while the page was closed", func(now []string) bool {
		return !slices.Equal(now, second) && !slices.Equal(now, first)
	})
}

func TestTheExamplesShowEachLayerOrSayWhyNot(t *testing.T) {
	t.Parallel()
	origin, vectors := rig.StartOrigin(t), rig.StartOrigin(t)
	vectors.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		w.Header().Set("Content-Type", "application/vnd.mapbox-vector-tile")
		_, _ = w.Write(rig.PointTile("towns", map[string]any{"name": "Ulm"}))
	})
	p := rig.Serve(t, fmt.Sprintf(`prefetch: {model: none}
layers:
  a-utm: {url: %[1]q, grid: {crs: "EPSG:25832", bbox: [200000, 5200000, 1224000, 6224000], levels: 4}}
  degrees: {url: %[1]q, grid: WorldCRS84Quad}
  sydney: {url: %[1]q, bounds: [150, -35, 152, -33], zoom: 8-12}
  vector: {url: %[2]q}`, origin.Template(), vectors.URL+"/{z}/{x}/{y}.pbf"))
	pages, browser := examplesServe(t), rig.Browser(t)
	const (
		status = `document.getElementById("status").textContent`
		// A canvas that cannot be read has a picture from the proxy on it.
		drawn = `[...document.querySelectorAll("#map canvas, #map img")].some((tile) => {
			try {
				return tile.naturalWidth > 1 || tile.width > 1 && tile.getContext?.("2d").getImageData(0, 0, tile.width, tile.height).data.some(Boolean);
			} catch {
				return true;
			}
		})`
	)
	for _, c := range []struct{ page, layer, complaint string }{
		{"leaflet", "a-utm", "not in web mercator"}, {"leaflet", "vector", "vector tiles"}, {"leaflet", "sydney", ""},
		{"openlayers", "a-utm", "EPSG::25832"}, {"openlayers", "vector", ""}, {"openlayers", "degrees", ""}, {"openlayers", "sydney", ""},
		{"changes", "a-utm", "in web mercator"}, {"changes", "degrees", "in web mercator"}, {"changes", "vector", "vector tiles"},
		{"changes", "misspelt", "no layer"}, {"changes", "sydney", ""},
	} {
		t.Run(c.page+"/"+c.layer, func(t *testing.T) {
			if c.page == "changes" {
				rig.Visit(browser, t, examplesChangesPage(url.Values{"proxy": {p.URL + "/"}, "layer": {c.layer}}))
			} else { // the first layer is one that it cannot show
				rig.Visit(browser, t, pages+"/"+c.page+".html?proxy="+p.URL+"/")
				rig.Eventually(t, "a complaint", func() bool { return rig.Eval[bool](browser, t, status+`.includes("a-utm")`) })
				rig.Eval[bool](browser, t, fmt.Sprintf(`menu.value = %q, menu.onchange(), true`, c.layer))
			}
			rig.Eventually(t, "the map or the complaint", func() bool {
				said, isDrawn := rig.Eval[string](browser, t, status), rig.Eval[bool](browser, t, drawn)
				if c.complaint == "" {
					return isDrawn && (said == "" || strings.HasPrefix(said, "Following"))
				}
				return !isDrawn && strings.Contains(said, c.layer) && strings.Contains(said, c.complaint)
			})
		})
	}
}
