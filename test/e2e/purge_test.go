package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

func TestPurgeCoversEveryVariantTierAndProxy(t *testing.T) {
	t.Parallel()
	origin, redis := rig.StartOrigin(t), rig.StartRedis(t)
	a := rig.Serve(t, purgeConfig(origin), "--redis", redis.URL, "--disk", t.TempDir())
	b := rig.Serve(t, purgeConfig(origin), "--redis", redis.URL, "--disk", t.TempDir())
	variants := []string{purgeInside + "?style=a", purgeInside + "?style=b", "/streets/10/550/335@2x.png"}
	purgeExpect(t, a, 0, append(variants, purgeOutside)...)
	purgeAwaitTiles(t, a, "redis", 4)
	purgeExpect(t, b, 0, append(variants, purgeOutside)...)
	origin.Redraw()
	origin.Forget()

	purgeNow(t, a, "--bbox", purgeBerlin)
	purgeExpect(t, a, 1, variants...)
	purgeAwaitRules(t, b, 1)
	purgeExpect(t, b, 1, variants...)
	for _, p := range []*rig.Proxy{a, b} {
		if got := p.Get(purgeOutside).Cache(); got != "HIT" {
			t.Errorf("the tile outside the box is a %s", got)
		}
	}
	if origin.Count() != len(variants) {
		t.Errorf("the origin got %v, want each variant once", origin.Requests())
	}
}

// purgeBlock is the tiles of levels 9 to 11 under four by four tiles of level 9, round Berlin.
func purgeBlock() (tiles []tile.Coord) {
	for z := range uint32(3) {
		for x := uint32(273) << z; x < 277<<z; x++ {
			for y := uint32(166) << z; y < 170<<z; y++ {
				tiles = append(tiles, tile.Coord{Z: uint8(9 + z), X: x, Y: y})
			}
		}
	}
	return tiles
}

// purgeEdges is the textbook formula, apart from the code under test.
func purgeEdges(c tile.Coord) (west, south, east, north float64) {
	side := math.Exp2(float64(c.Z))
	lon := func(x uint32) float64 { return float64(x)/side*360 - 180 }
	lat := func(y uint32) float64 { return math.Atan(math.Sinh(math.Pi*(1-2*float64(y)/side))) * 180 / math.Pi }
	return lon(c.X), lat(c.Y + 1), lon(c.X + 1), lat(c.Y)
}

func TestPurgeTakesExactlyTheChosenTiles(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, purgeConfig(origin), "--disk", t.TempDir())
	inBox := func(c tile.Coord) bool {
		west, south, east, north := purgeEdges(c)
		return west < 13.5 && east > 13.3 && south < 52.6 && north > 52.4
	}
	listed := func(c tile.Coord) bool {
		return c.Z == 9 && c.X == 275 && c.Y == 167 || c.Z > 9 && c.X>>(c.Z-10) == 550 && c.Y>>(c.Z-10) == 335
	}
	inTriangle := func(c tile.Coord) bool {
		west, south, east, north := purgeEdges(c)
		return east > 12.5 && north > 52 && max(west, 12.5)-12.5+max(south, 52)-52 < 1
	}
	west, south, east, north := purgeEdges(tile.Coord{Z: 10, X: 550, Y: 335})
	const triangle = `{"type": "Polygon", "coordinates": [[[12.5, 52], [13.5, 52], [12.5, 53], [12.5, 52]]]}`
	refetched := func() map[string]bool {
		paths := map[string]bool{}
		for _, c := range purgeBlock() {
			if path := "/" + c.String() + ".png"; bytes.Equal(p.Get("/streets"+path).Body, origin.Body(path)) {
				paths[c.String()] = true
			}
		}
		return paths
	}
	refetched()
	for _, test := range []struct {
		flags  []string
		chosen func(tile.Coord) bool
	}{
		{[]string{"--bbox", purgeBerlin}, inBox},
		{[]string{"--bbox", purgeBerlin, "--zoom", "10-11"}, func(c tile.Coord) bool { return c.Z > 9 && inBox(c) }},
		{[]string{"--bbox", fmt.Sprintf("%.7f,%.7f,%.7f,%.7f", west, south, east, north)}, listed},
		{[]string{"--bbox", "14.1,-80,12.4,80"}, func(c tile.Coord) bool { w, _, e, _ := purgeEdges(c); return e > 14.1 || w < 12.4 }},
		{[]string{"--tiles", rig.TempFile(t, "area", "\ufeff\r\n10/550/335\r\n\r\n")}, listed},
		{[]string{"--tiles", rig.TempFile(t, "area", "")}, func(tile.Coord) bool { return false }},
		{[]string{"--geojson", rig.TempFile(t, "area", triangle)}, inTriangle},
		{
			[]string{"--geojson", rig.TempFile(t, "area", "\ufeff"+`{"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": `+triangle+"}]}\r\n"), "--bbox", purgeBerlin},
			func(c tile.Coord) bool { return inTriangle(c) || inBox(c) },
		},
		{[]string{"--zoom", "10"}, func(c tile.Coord) bool { return c.Z == 10 }},
		{nil, func(tile.Coord) bool { return true }},
	} {
		origin.Redraw()
		origin.Forget()
		purgeNow(t, p, test.flags...)
		got, want := refetched(), map[string]bool{}
		for _, c := range purgeBlock() {
			if test.chosen(c) {
				want[c.String()] = true
			}
		}
		if !maps.Equal(got, want) || origin.Count() != len(want) {
			t.Errorf("%v: %d fetches renewed %v, want %v", test.flags, origin.Count(), slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)))
		}
	}
}

func TestPurgeSoftServesTheOldTileWhileItFetches(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, purgeConfig(origin))
	purgeExpect(t, p, 0, purgeInside, purgeOutside)
	origin.Redraw()
	purgeNow(t, p, "--bbox", purgeBerlin, "--soft")
	if answer := p.Get(purgeInside); answer.Cache() != "STALE" {
		t.Errorf("the first answer is a %s", answer.Cache())
	}
	rig.Eventually(t, "the new tile", func() bool { return purgeDrawing(t, p, purgeInside) == "1" })
	purgeExpect(t, p, 0, purgeOutside)

	purgeNow(t, p, "--bbox", purgeBerlin)
	origin.SetFault(rig.FailWith(http.StatusInternalServerError))
	if answer := p.Get(purgeInside); answer.Status != http.StatusBadGateway {
		t.Errorf("after a hard purge, a failing origin gave %d %s", answer.Status, answer.Cache())
	}
}

func TestPurgeRefusesBadInputAndPurgesNothing(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, purgeConfig(origin))
	for cause, flags := range map[string][]string{
		"greater than its north": {"--bbox", "13,53,14,52"},
		"out of range":           {"--bbox", "1480000,6870000,1500000,6900000"},
		"four numbers":           {"--bbox", ""},
		"only once":              {"--bbox", purgeBerlin, "--bbox", "1,2,3,4"},
		"runs backwards":         {"--zoom", "9-3"},
		"line 2":                 {"--tiles", rig.TempFile(t, "area", "10/550/335\n10/550\n")},
		"--tiles":                {"--tiles", ""},
		"ends too soon":          {"--geojson", rig.TempFile(t, "area", `{"type": "Polygon"`)},
		"no geometry":            {"--geojson", rig.TempFile(t, "area", `{"type": "FeatureCollection", "features": []}`)},
	} {
		for _, verb := range []string{"purge", "seed"} {
			if result := purgeVerb(t, p, verb, flags...); result.Code != 2 || !strings.Contains(result.Stderr, cause) {
				t.Errorf("%s %v: %+v, want %q", verb, flags, result, cause)
			}
		}
	}
	for body, want := range map[string]struct {
		status int
		cause  string
	}{
		`{"layer": "Streets"}`:                                  {404, `did you mean "streets"`},
		`{"bbox": [1, 2, 3, 4]}`:                                {400, "layer is required"},
		`{"layer": "streets", "box": [1, 2, 3, 4]}`:             {400, `unknown member "box"`},
		`{"layer": "streets", "bbox": []}`:                      {400, "four numbers"},
		`{"layer": "streets", "bbox": [1, null, 3, 4]}`:         {400, "not a number"},
		`{"layer": "streets", "zoom": ""}`:                      {400, "neither a level"},
		`{"layer": "streets", "tiles": ["3/9/0"]}`:              {400, "out of range"},
		`{"layer": "streets", "geojson": {}}`:                   {400, "no type"},
		`{"layer": 5}`:                                          {400, "layer cannot be a JSON number"},
		`{"layer": "streets"} {"bbox": [1, 2, 3, 4]}`:           {400, "goes on"},
		`{"layer": "streets",`:                                  {400, "not valid JSON"},
		``:                                                      {400, "must be a JSON object"},
		`{"layer": "streets"}` + strings.Repeat(" ", 32<<20-19): {413, "over 32 MiB"},
	} {
		for _, path := range []string{"/api/purge", "/api/seed"} {
			if status, answer := purgeCall[struct{ Error string }](t, p, "POST", path, body); status != want.status || !strings.Contains(answer.Error, want.cause) {
				t.Errorf("%s %.60s: %d %q, want %v", path, body, status, answer.Error, want)
			}
		}
	}
	if rules := p.Stats().Purge.Rules; rules > 0 || origin.Count() > 0 {
		t.Errorf("%d rules were made and %d tiles fetched", rules, origin.Count())
	}
}

func TestPurgeCommandSaysWhyItCannotReachTheAPI(t *testing.T) {
	t.Parallel()
	p := rig.Serve(t, purgeConfig(rig.StartOrigin(t))+"admin: {token: a-long-enough-admin-token}\n")
	run := func(token, admin string) rig.Result {
		return rig.Run(t, "FORETILE_ADMIN_TOKEN="+token, "purge", "--layer", "streets", "--admin", admin)
	}
	fails := func(result rig.Result, cause string) {
		t.Helper()
		if result.Code != 1 || !strings.Contains(result.Stderr, cause) || result.Stdout != "" {
			t.Errorf("%+v, want %q", result, cause)
		}
	}
	if result := run("a-long-enough-admin-token", p.Admin); result.Code != 0 {
		t.Errorf("with the token: %+v", result)
	}
	fails(run("", p.Admin), "FORETILE_ADMIN_TOKEN")
	fails(run("", p.URL), "check --admin")
	p.Stop()
	fails(run("", p.Admin), "is foretile running")
}

func TestPurgeAndSeedTakeWholeLayerNames(t *testing.T) {
	t.Parallel()
	origin, redis := rig.StartOrigin(t), rig.StartRedis(t)
	names, config := []string{"ch.example.parks", "ch", "topp:states", "topp", "Straßen 2", "Straßen"}, "prefetch: {model: none}\nlayers:\n"
	for _, name := range names {
		config += fmt.Sprintf("  %q: {url: %q}\n", name, origin.Template())
	}
	p := rig.Serve(t, config, "--redis", redis.URL, "--disk", t.TempDir())
	cached := func(name string) bool { return p.Get("/"+url.PathEscape(name)+"/0/0/0.png").Cache() == "HIT" }
	for _, name := range names {
		if result := rig.Run(t, "seed", "--admin", p.Admin, "--layer", name, "--zoom", "0"); result.Code != 0 || !cached(name) {
			t.Errorf("seeding %s: %+v", name, result)
		}
	}
	for _, purged := range names {
		if result := rig.Run(t, "purge", "--admin", p.Admin, "--layer", purged); result.Code != 0 {
			t.Errorf("purging %s: %+v", purged, result)
		}
		for _, name := range names {
			if cached(name) == (name == purged) {
				t.Errorf("after purging %s, %s is in the wrong state", purged, name)
			}
		}
		var news struct {
			Layer   string
			Changes []any
		}
		if err := json.Unmarshal(p.Get("/"+url.PathEscape(purged)+"/changes?since=0").Body, &news); err != nil || news.Layer != purged || len(news.Changes) != 1 {
			t.Errorf("the changes of %s are %+v (%v)", purged, news, err)
		}
	}
}
