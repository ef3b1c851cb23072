package upstream

import (
	"fmt"
	"net/http"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

func layerOf(t *testing.T, settings string) *Layer {
	t.Helper()
	return open(t, "layers: {a: {"+settings+"}}", Options{}).Default()
}

func TestWhatOfATemplateLayerIsInItsKey(t *testing.T) {
	const xyz, wms = `url: "http://t/{z}/{x}/{y}?v=1"`, `url: "http://t/?w={width}&bbox={bbox}"`
	const utm = xyz + `, grid: {crs: "EPSG:25832", bbox: [0, 5e6, 1e6, 6e6], `
	seen := map[tile.SetID]string{}
	for _, alike := range [][]string{
		{
			xyz, xyz + ", grid: WebMercatorQuad, tile_size: 256", xyz + ", tile_size: 512", `url: "http://t/${z}/${x}/${y}?v=1"`,
			`url: "http://t/{z}/{x}/{y}?sig=a&v=1", secret_params: [sig]`, `url: "http://t/{z}/{x}/{y}?v=1&sig=b", secret_params: [sig]`,
		},
		{`url: "http://t/{z}/{x}/{y}?sig=a&v=2", secret_params: [sig]`},
		{`url: "http://t/{z}/{x}/{y}?sig=a&v=1"`},
		{xyz + ", grid: WorldCRS84Quad", xyz + ", grid: WGS1984Quad, tile_size: 65"},
		{xyz + ", grid: WorldMercatorWGS84Quad"},
		{wms, wms + ", tile_size: 256"},
		{wms + ", tile_size: 512"},
		{utm + "resolutions: [100]}", utm + "resolutions: [100], name: mine, origin: top-left}"},
		{utm + "resolutions: [100]}, tile_size: 512"},
		{utm + "resolutions: [100], origin: bottom-left}"},
	} {
		id := layerOf(t, alike[0]).Default.ID
		if other, taken := seen[id]; taken {
			t.Errorf("%s has the key of %s", alike[0], other)
		}
		seen[id] = alike[0]
		for _, settings := range alike[1:] {
			if layerOf(t, settings).Default.ID != id {
				t.Errorf("%s has another key than %s", settings, alike[0])
			}
		}
	}
	// Stored tiles are found by this ID.
	if id := layerOf(t, wms+", grid: WorldCRS84Quad, tile_size: 512").Default.ID.String(); id != "9d467cd23e8ecb919d3b4972c8482a4c" {
		t.Errorf("the ID is %s", id)
	}
}

func TestTheLevelsAndAreaOfATemplateLayer(t *testing.T) {
	const xyz = `url: "http://t/{z}/{x}/{y}"`
	for settings, want := range map[string]string{
		`url: "tms[3,19]:http://t/{zoom}/{x}/{y}", zoom: 0-12`:            "3-12 {0 0 8 8 0}",
		`url: "http://t/{z-2}/{x}/{y}", zoom_offset: -1, zoom: 0-5`:       "3-5 {0 0 8 8 0}",
		`url: "http://t/{17-z}/{x}/{y}"`:                                  "0-17 {0 0 8 8 0}",
		xyz + ", grid: UTM32WGS84Quad":                                    "1-24 {0 0 4 8 0}",
		xyz + ", grid: WorldCRS84Quad, zoom: 2-9, bounds: [1, 1, 44, 46]": "2-9 {8 1 10 4 0}",
		// Berlin is near 798000, 5828000.
		xyz + `, grid: {crs: "EPSG:25832", bbox: [0, 5e6, 1e6, 6e6], levels: 4}, bounds: [13.3, 52.4, 13.5, 52.6]`: "0-3 {6 1 7 2 0}",
	} {
		limits := layerOf(t, settings).Default.Limits
		if first, last, _ := limits.Zooms(); fmt.Sprintf("%d-%d %v", first, last, limits[3]) != want {
			t.Errorf("%s has the levels %d-%d, and %v at level 3; want %s", settings, first, last, limits[3], want)
		}
	}
}

func TestASecretParameterStaysWithItsOrigin(t *testing.T) {
	origin, elsewhere := rig.StartOrigin(t), rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		http.Redirect(w, r, elsewhere.URL+r.RequestURI, http.StatusFound)
	})
	layer := layerOf(t, `url: "`+origin.Template()+`?account=SECRET&v=1", secret_params: [account], params: [Account, time]`)
	for _, query := range []string{"account=mine", "ACCOUNT=SECRET", "%61ccount="} {
		if source, err := layer.Source(Variant{Query: query}); source != layer.Default {
			t.Errorf("?%s chose another source, or gave %v", query, err)
		}
	}
	source, _ := layer.Source(Variant{Query: "account=mine&time=1"})
	if _, err := source.Fetch(t.Context(), Request{Tiles: []tile.Coord{{}}}, nil); err != nil {
		t.Fatal(err)
	}
	if first, second := origin.Requests()[0].URL, elsewhere.Requests()[0].URL; first != "/0/0/0.png?account=SECRET&v=1&time=1" || second != "/0/0/0.png?v=1&time=1" {
		t.Errorf("the origin was asked for %s, and the other host for %s", first, second)
	}
}
