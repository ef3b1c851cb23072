package admin

import (
	"context"
	"encoding/json"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"foretile/config"
	"foretile/tile"
	"foretile/upstream"
)

type fixedLayers map[string]*upstream.Layer

func (f fixedLayers) Layer(name string) *upstream.Layer { return f[name] }
func (f fixedLayers) Layers() []*upstream.Layer {
	return slices.SortedFunc(maps.Values(f), func(a, b *upstream.Layer) int { return strings.Compare(a.Name, b.Name) })
}

func (fixedLayers) Complete() bool                                              { return true }
func (fixedLayers) CompleteFor(string) bool                                     { return true }
func (f fixedLayers) AwaitLayer(_ context.Context, name string) *upstream.Layer { return f[name] }

// nationalGrid has levels that share no corner, at a factor of 2.5.
var nationalGrid = &tile.Grid{Name: "LV95", Levels: []tile.Level{
	{Left: 0, Top: 1000, SpanX: 500, SpanY: 500, Cols: 2, Rows: 2},
	{Left: -100, Top: 1200, SpanX: 200, SpanY: 200, Cols: 6, Rows: 6},
}}

// withLayers adds "Straßen 2" at zooms 2-9, "locked" with auth, "swiss" in a national grid and "void" with no tiles.
func withLayers(options *Options) {
	source := &upstream.Source{Set: tile.Set{Grid: tile.WebMercator, Limits: tile.WebMercator.Limits(tile.World, 2, 9)}}
	national := &upstream.Source{Set: tile.Set{Grid: nationalGrid, Limits: nationalGrid.Limits(tile.World, 0, 1)}}
	options.TileAddress = "[::]:8090"
	options.Catalog = fixedLayers{
		"Straßen 2": {Metadata: tile.Metadata{Name: "Straßen 2"}, Extension: "png", Settings: &config.LayerSettings{}, Default: source},
		"locked":    {Metadata: tile.Metadata{Name: "locked"}, Settings: &config.LayerSettings{Auth: &config.Auth{Keys: []config.Key{{Secret: "SECRET"}}}}, Default: source},
		"swiss":     {Metadata: tile.Metadata{Name: "swiss"}, Settings: &config.LayerSettings{}, Grids: []*tile.Grid{nationalGrid}, Default: national},
		"void":      {Metadata: tile.Metadata{Name: "void"}, Settings: &config.LayerSettings{}, Default: &upstream.Source{Set: tile.Set{Grid: tile.WebMercator}}},
	}
}

func decode[T any](t *testing.T, body io.Reader) (value T) {
	t.Helper()
	if err := json.NewDecoder(body).Decode(&value); err != nil {
		t.Fatal(err)
	}
	return value
}

func TestLayersAreListedWithTheirURLsAndNoSecrets(t *testing.T) {
	rig := newGuardRig("", withLayers)
	rig.config.Origin = "http://user:SECRET@gis:8080/geoserver?key=SECRET"
	answer := rig.ask("GET", "/api/layers", "", "Host: localhost:9")
	if strings.Contains(answer.Body.String(), "SECRET") {
		t.Errorf("a secret is in %s", answer.Body)
	}
	list := decode[layerList](t, answer.Body)
	streets, locked, swiss := list.Layers[0], list.Layers[1], list.Layers[2]
	if streets.XYZ != "http://localhost:8090/Stra%C3%9Fen%202/{z}/{x}/{y}.png" || streets.MinZoom != 2 || streets.MaxZoom != 9 {
		t.Errorf("streets: %+v", streets)
	}
	if !locked.Auth || swiss.XYZ != "http://localhost:8090/swiss/{z}/{x}/{y}" || swiss.TileJSON != "" || swiss.Grids[0] != "LV95" || list.Origin != "http://localhost:8090/geoserver" {
		t.Errorf("list: %+v", list)
	}
	if len(list.Grids) != 2 || list.Grids[locked.Map.Grid].CRS != "xyz" || *swiss.Map != (mapInfo{1, [4]float64{-100, 0, 1100, 1200}, 0}) || locked.Map.TileSize != 256 || list.Layers[3].Map != nil {
		t.Errorf("grids %+v, and swiss's map %+v", list.Grids, swiss.Map)
	}
	rig.config.PublicURL = "https://maps.example/tiles"
	if list = decode[layerList](t, rig.ask("GET", "/api/layers", "").Body); list.WMTS != "https://maps.example/tiles/WMTSCapabilities.xml" {
		t.Errorf("with public_url: %s", list.WMTS)
	}
}

func TestTilesCrossWithoutTheTokenOrCORS(t *testing.T) {
	var seen *http.Request
	tiles := func(w http.ResponseWriter, r *http.Request, layer *upstream.Layer, at tile.Coord) {
		if at != (tile.Coord{Z: 3, X: 2, Y: 1}) {
			t.Errorf("asked for %v", at)
		}
		seen = r
		for name, value := range map[string]string{"X-Cache": "HIT", "Access-Control-Allow-Origin": "*", "Cache-Control": "max-age=600"} {
			w.Header().Set(name, value)
		}
		if layer.Name == "locked" && r.Header.Get("Authorization") != "Bearer right" {
			w.WriteHeader(http.StatusUnauthorized)
		} else {
			w.WriteHeader(http.StatusOK)
		}
		_, _ = io.WriteString(w, "pixels")
	}
	rig := newGuardRig("token", withLayers, func(o *Options) { o.Tiles = tiles })
	get := func(layer, key string) (int, http.Header) {
		answer := rig.ask("GET", "/api/tiles/3/2/1?layer="+url.QueryEscape(layer), "",
			"Authorization: Bearer token", "Cookie: a=b", layerKeyHeader+": "+key)
		return answer.Code, answer.Header()
	}

	status, header := get("Straßen 2", "stray")
	if status != 200 || header.Get("X-Cache") != "HIT" || header.Get("Cache-Control") != "no-store" ||
		header.Get("Access-Control-Allow-Origin") != "" || !strings.HasPrefix(header.Get("Content-Security-Policy"), "sandbox") {
		t.Fatalf("status %d, headers %v", status, header)
	}
	if seen.Header.Get("Authorization") != "" || seen.Header.Get("Cookie") != "" {
		t.Errorf("the tile handler saw %s with %v", seen.URL, seen.Header)
	}
	for _, c := range []struct {
		layer, key string
		want       int
	}{{"locked", "right", 200}, {"locked", "wrong", 403}, {"locked", "", 403}, {"swiss", "", 200}, {"../web", "", 404}} {
		if status, _ := get(c.layer, c.key); status != c.want {
			t.Errorf("%s with key %q: status %d, want %d", c.layer, c.key, status, c.want)
		}
	}
}

func TestPopularityCoversFourLevelsAtBoundedCost(t *testing.T) {
	held := map[tile.Coord]float64{{Z: 3, X: 7, Y: 3}: 2, {Z: 6, X: 48, Y: 31}: 5, {Z: 6, X: 47, Y: 31}: 9, {Z: 7, X: 100, Y: 63}: 9, {Z: 3, X: 5, Y: 3}: 9}
	lookups := 0
	rig := newGuardRig("", withLayers, func(o *Options) {
		o.Score = func(key tile.Key) (float64, bool) {
			lookups++
			score, ok := held[key.Coord]
			return score, ok
		}
	})
	answer := rig.ask("GET", "/api/popularity?layer=locked&zoom=3&x=6-7&y=3", "")
	if got := decode[struct{ Tiles []scoredTile }](t, answer.Body).Tiles; !slices.Equal(got, []scoredTile{{3, 7, 3, 2}, {6, 48, 31, 5}}) {
		t.Errorf("found %v", got)
	}
	for query, want := range map[string]int{
		"zoom=6&x=0-63&y=0-63": 200, "zoom=30&x=1&y=1": 200, "zoom=0&x=9&y=0-9": 200, "zoom=30&x=0-2147483647&y=0-2147483647": 400,
		"zoom=31&x=0&y=0": 400, "zoom=3": 400, "zoom=3&x=2-1&y=0": 400, "zoom=3&x=-1&y=0": 400,
	} {
		lookups = 0
		if got := rig.ask("GET", "/api/popularity?layer=locked&"+query, "").Code; got != want || lookups > maxLookups {
			t.Errorf("%s: status %d after %d lookups, want %d", query, got, lookups, want)
		}
	}
}

func TestBeneathFollowsANationalGrid(t *testing.T) {
	southEast := tile.Range{MinX: 1, MinY: 1, EndX: 2, EndY: 2}
	if got := beneath(southEast, nationalGrid.Levels[0], nationalGrid.Levels[1]); got != (tile.Range{MinX: 3, MinY: 3, EndX: 6, EndY: 6}) {
		t.Errorf("got %+v", got)
	}
}

func FuzzParseBlock(f *testing.F) {
	f.Add("3", "4-9", "2")
	f.Add("30", "0-2147483647", "-1")
	f.Fuzz(func(t *testing.T, zoom, x, y string) {
		levels := tile.WebMercator.Levels
		z, block, err := parseBlock(url.Values{"zoom": {zoom}, "x": {x}, "y": {y}}, levels)
		if err != nil {
			return
		}
		if tiles := block.Count(); tiles == 0 || tiles > maxLookups || beneath(block, levels[z], levels[z]).Count() > tiles {
			t.Errorf("accepted %+v at zoom %d", block, z)
		}
	})
}

func TestDashboardIsPublicAndSelfContained(t *testing.T) {
	rig := newGuardRig("token")
	page := rig.ask("GET", "/", "")
	if page.Code != 200 || page.Header().Get("Content-Security-Policy") != contentPolicy {
		t.Fatalf("status %d, headers %v", page.Code, page.Header())
	}
	for _, link := range regexp.MustCompile(`(?:src|href)="([^"]*)"`).FindAllStringSubmatch(page.Body.String(), -1) {
		if status := rig.ask("GET", "/"+link[1], "").Code; status != 200 {
			t.Errorf("%s: status %d", link[1], status)
		}
	}
	// Names come from origins, so no script of ours may turn text into markup.
	scripts, _ := fs.Glob(dashboardFiles, "dashboard/*.js")
	markup := regexp.MustCompile(`innerHTML|outerHTML|insertAdjacentHTML|bindTooltip|bindPopup|divIcon`)
	for _, name := range scripts {
		if found := markup.FindString(rig.ask("GET", path.Join("/", name), "").Body.String()); found != "" {
			t.Errorf("%s uses %s", name, found)
		}
	}
}
