package e2e

import (
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"testing"

	"foretile/test/rig"
)

func TestPurgeMakesTheExampleMapReloadOnlyThoseTiles(t *testing.T) {
	t.Parallel()
	const name, berlin = "Straßen 2", "4/8/5"
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, "prefetch: {model: none}\nlayers: {"+name+`: {url: "`+origin.Template()+`", auth: {keys: [a-map-key]}}}`)
	if status := p.Get("/" + url.PathEscape(name) + "/changes").Status; status != http.StatusUnauthorized {
		t.Errorf("changes without the layer's key gave %d", status)
	}
	page := url.URL{
		Scheme: "file", Path: filepath.ToSlash(filepath.Join(rig.Root(), "examples", "changes.html")),
		RawQuery: url.Values{"proxy": {p.URL}, "layer": {name}, "key": {"a-map-key"}}.Encode(),
	}
	browser := rig.Browser(t)
	rig.Visit(browser, t, page.String())
	const painted = `[...document.querySelectorAll('canvas.leaflet-tile')].map((tile) => tile.width > 1 ? tile.toDataURL() : '')`
	var before []string
	rig.Eventually(t, "the map to load", func() bool {
		before = rig.Eval[[]string](browser, t, painted)
		return len(before) > 8 && !slices.Contains(before, "")
	})
	for _, soft := range []string{"false", "true"} {
		origin.Redraw()
		origin.Forget()
		purgeCall[any](t, p, "POST", "/api/purge", `{"layer": "`+name+`", "bbox": [`+purgeBerlin+`], "soft": `+soft+`}`)
		rig.Eventually(t, "a tile to change", func() bool { return !slices.Equal(before, rig.Eval[[]string](browser, t, painted)) })
		before = rig.Eval[[]string](browser, t, painted)
		if fetches := origin.Requests(); len(fetches) != 1 || fetches[0].URL != "/"+berlin+".png" {
			t.Errorf("with soft: %s, the origin got %v", soft, fetches)
		}
	}
}
