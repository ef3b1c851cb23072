package e2e

import (
	"encoding/json"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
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
	// settle waits until all tiles are drawn and their new URLs, if any, end in a suffix. It returns those with one.
	settle := func(suffix string) (renewed []string) {
		rig.Eventually(t, "the map to settle on "+suffix, func() bool {
			sources := rig.Eval[[]string](browser, t, `[...document.querySelectorAll('img.leaflet-tile')].map((i) => i.complete && i.naturalWidth ? i.src : '')`)
			renewed = slices.DeleteFunc(slices.Clone(sources), func(src string) bool { return !strings.Contains(src, suffix+"&key") })
			return len(sources) > 8 && !slices.Contains(sources, "") && (suffix == "" || len(renewed) > 0)
		})
		return renewed
	}
	purge := func(soft string) (version string) {
		origin.Redraw()
		origin.Forget()
		_, answer := purgeCall[struct{ Version json.Number }](t, p, "POST", "/api/purge", `{"layer": "`+name+`", "bbox": [`+purgeBerlin+`], "soft": `+soft+`}`)
		return answer.Version.String()
	}
	expectOnlyBerlin := func(renewed []string) {
		t.Helper()
		if fetches := origin.Requests(); len(renewed) != 1 || !strings.Contains(renewed[0], berlin) || len(fetches) != 1 || fetches[0].URL != "/"+berlin+".png" {
			t.Errorf("the map reloaded %v, and the origin got %v", renewed, fetches)
		}
	}
	settle("")
	version := purge("false")
	expectOnlyBerlin(settle(version))

	rig.Eval[bool](browser, t, `Boolean(tiles.redraw())`) // as when panning away and back
	expectOnlyBerlin(settle(version))
	expectOnlyBerlin(settle(purge("true") + "-refreshed"))
}
