package e2e

import (
	"fmt"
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
		"/wmts/base/utm32/03/0/7.png":                                  "MISS", // far from Berlin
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
	if status != http.StatusOK || !slices.Contains(answer.WholeGrids, "utm32") || slices.Contains(answer.WholeGrids, "geodetic") || !strings.Contains(fmt.Sprint(answer.Warnings), "utm32") {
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
	if result := rig.Run(t, "seed", "--admin", p.Admin, "--layer", "local", "--bbox", purgeBerlin); result.Code != 2 || !strings.Contains(result.Stderr, "utm32") {
		t.Errorf("a box on a grid that cannot be placed: %+v", result)
	}
}
