package e2e

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"foretile/cache"
	"foretile/test/rig"
)

func TestPurgeAndSeedADiscoveredLayerInEveryGrid(t *testing.T) {
	t.Parallel()
	const onlyUTM = "  - {name: local, title: Only in UTM, sources: [utm]}\n\nservices:"
	config := strings.NewReplacer("services:", onlyUTM, "caches:\n", "caches:\n  utm: {sources: [drawn], grids: [utm32], meta_size: [1, 1]}\n").Replace(rig.MapProxyConfig)
	origin := rig.StartMapProxyWith(t, config)
	p := rig.Serve(t, "prefetch: {model: none}\norigin: "+origin.URL)
	wms := func(crs, bbox string) string {
		return "/service?SERVICE=WMS&VERSION=1.1.1&REQUEST=GetMap&LAYERS=base&STYLES=&FORMAT=image/png&WIDTH=256&HEIGHT=256&SRS=" + crs + "&BBOX=" + bbox
	}
	outcomes := map[string]string{ // after a purge of Berlin
		"/base/10/550/335.png":                                         "MISS",
		"/base/10/518/352.png":                                         "HIT",
		"/wmts/base/webmercator/09/275/167.png":                        "MISS",
		"/wmts/base/webmercator/09/259/176.png":                        "HIT",
		"/wmts/base/geodetic/08/137/26.png":                            "MISS",
		"/wmts/base/geodetic/08/136/26.png":                            "HIT",
		"/wmts/base/geodetic/08/137/27.png":                            "HIT",
		"/wmts/base/utm32/03/0/7.png":                                  "HIT",
		"/wmts/base/utm32/03/5/3.png":                                  "MISS",
		"/wmts/live/utm32/03/0/7.png":                                  "HIT",
		wms("EPSG:4326", "0,45,22.5,67.5"):                             "MISS",
		wms("EPSG:4326", "22.5,45,45,67.5"):                            "HIT",
		wms("EPSG:3857", "0,0,20037508.342789244,20037508.342789244"):  "MISS",
		wms("EPSG:3857", "-20037508.342789244,0,0,20037508.342789244"): "HIT",
	}
	for path := range outcomes {
		rig.Eventually(t, path+" to be cached", func() bool { return p.Get(path).Cache() == "HIT" })
	}
	status, answer := purgeCall[cache.PurgeAnswer](t, p, "POST", "/api/purge", `{"layer": "base", "bbox": [`+purgeBerlin+`]}`)
	if status != http.StatusOK || !slices.Equal(answer.WholeGrids, []string{"tiles/webmercator", "tiles/geodetic", "tiles/utm32"}) {
		t.Errorf("%d %+v", status, answer)
	}
	for path, want := range outcomes {
		if got := p.Get(path).Cache(); got != want {
			t.Errorf("%s is a %s, want a %s", path, got, want)
		}
	}

	for layer, path := range map[string]string{"live": "/wmts/live/webmercator/01/1/0.png", "local": "/wmts/local/utm32/01/1/0.png"} {
		_, job := purgeCall[cache.SeedJob](t, p, "POST", "/api/seed", `{"layer": "`+layer+`", "zoom": "0-1"}`)
		if job = seedAwait(t, p, job.ID, seedEnded); job.Fetched != 5 || p.Get(path).Cache() != "HIT" {
			t.Errorf("seeding %s: %+v", layer, job)
		}
	}
	result := rig.Run(t, "seed", "--admin", p.Admin, "--layer", "local", "--bbox", purgeBerlin, "--zoom", "3")
	if result.Code != 0 || p.Get("/wmts/local/utm32/03/5/3.png").Cache() != "HIT" || p.Get("/wmts/local/utm32/03/0/7.png").Cache() != "MISS" {
		t.Errorf("a box in degrees on a UTM grid: %+v", result)
	}
}

// In each grid of the layer, one tile shows Bern and another does not. The numbers are from gdaltransform.
func TestPurgeInAnyGridByLevelOrByItsOwnUnits(t *testing.T) {
	t.Parallel()
	const lv95 = "  lv95: {srs: \"EPSG:2056\", origin: nw, num_levels: 8, bbox: [2420000, 950000, 2820000, 1350000]}\n\ncaches:"
	config := strings.NewReplacer("\ncaches:", lv95, "[webmercator, geodetic, utm32]", "[webmercator, utm32, lv95]").Replace(rig.MapProxyConfig)
	p := rig.Serve(t, "prefetch: {model: none}\norigin: "+rig.StartMapProxyWith(t, config).URL)
	tiles := []string{
		"/base/10/533/360.png", "/base/10/534/360.png",
		"/wmts/base/utm32/06/21/56.png", "/wmts/base/utm32/06/22/56.png",
		"/wmts/base/lv95/05/14/12.png", "/wmts/base/lv95/05/15/12.png", "/wmts/base/lv95/04/7/6.png",
	}
	const degrees, swiss, utm = "7.44,46.94,7.45,46.95", "2600100,1198000,2600900,1199000", "381300,5199700,382000,5200700"
	for _, c := range []struct {
		flags  string
		purged string // an x for each of the tiles that is
		whole  bool
	}{
		{"--bbox " + degrees, "x-x-xxx", true},
		{"--zoom 5", "----xx-", false},
		{"--bbox " + degrees + " --zoom 4", "------x", true},
		{"--native-bbox " + swiss + " --crs epsg:2056", "xxxxx-x", true},
		{"--native-bbox " + swiss + " --crs lv95 --bbox " + degrees, "x-x-x-x", false},
		{"--native-bbox " + swiss + " --crs lv95 --bbox " + degrees + " --zoom 5", "----x--", false},
		{"--native-bbox " + utm + " --crs EPSG:25832", "x-x-xxx", true},
	} {
		for _, path := range tiles {
			rig.Eventually(t, path+" to be cached", func() bool { return p.Get(path).Cache() == "HIT" })
		}
		result := rig.Run(t, append([]string{"purge", "--admin", p.Admin, "--layer", "base"}, strings.Fields(c.flags)...)...)
		got := ""
		for _, path := range tiles {
			got += map[string]string{"MISS": "x", "HIT": "-"}[p.Get(path).Cache()]
		}
		named := strings.Contains(result.Stderr, " lv95") || strings.Contains(result.Stderr, " utm32") // not tiles/lv95, which is always whole
		if result.Code != 0 || got != c.purged || named != c.whole {
			t.Errorf("%s: purged %s, want %s: %+v", c.flags, got, c.purged, result)
		}
	}
	for flags, cause := range map[string]string{
		"--native-bbox " + swiss:                                   "EPSG:2056, EPSG:25832",
		"--native-bbox " + swiss + " --crs EPSG:21781":             "no grid in",
		"--native-bbox 1198000,2600100,1199000,2600900 --crs lv95": "easting first",
		"--native-bbox 2,1,1,2 --crs lv95":                         "greater than its east",
		"--native-bbox 1,2,Inf,4 --crs lv95":                       "not a number",
		"--bbox " + degrees + " --crs lv95":                        "always in degrees",
	} {
		result := rig.Run(t, append([]string{"purge", "--admin", p.Admin, "--layer", "base"}, strings.Fields(flags)...)...)
		if result.Code != 2 || !strings.Contains(result.Stderr, cause) || p.Get(tiles[0]).Cache() != "HIT" {
			t.Errorf("%s: %+v", flags, result)
		}
	}
}
