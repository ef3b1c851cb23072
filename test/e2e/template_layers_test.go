package e2e

import (
	"fmt"
	"image"
	"image/color"
	"net/http"
	"strings"
	"testing"

	"foretile/cache"
	"foretile/test/rig"
)

// templateUTM is the grid utm32 of the rig's MapProxy.
const templateUTM = `{crs: "EPSG:25832", bbox: [-46133.17, 5048875.268576, 1206211.101424, 6301219.54], levels: 15}`

// templateUTMFile is the same grid, with MapProxy's ids, down to level 3.
func templateUTMFile(t *testing.T) string {
	t.Helper()
	var matrices []string
	for z := range 4 {
		matrices = append(matrices, fmt.Sprintf(`{"id": "%02d", "cellSize": %v, "pointOfOrigin": [-46133.17, 6301219.54],
			"tileWidth": 256, "tileHeight": 256, "matrixWidth": %d, "matrixHeight": %[3]d}`, z, 1252344.271424/256/float64(int(1)<<z), 1<<z))
	}
	return rig.TempFile(t, "utm32.json", `{"id": "utm32", "crs": "EPSG:25832", "tileMatrices": [`+strings.Join(matrices, ",")+`]}`)
}

func templatePixelsDiffer(a, b image.Image) bool {
	for i := range 256 * 256 {
		if color.RGBAModel.Convert(a.At(i%256, i/256)) != color.RGBAModel.Convert(b.At(i%256, i/256)) {
			return true
		}
	}
	return a.Bounds() != b.Bounds()
}

// MapProxy draws each tile's box on it, so a tile of another place has other pixels.
func TestTemplatesInOtherGridsGetMapProxysOwnTiles(t *testing.T) {
	t.Parallel()
	origin := rig.StartMapProxy(t)
	const getMap = "wms:ORIGIN/service?SERVICE=WMS&REQUEST=GetMap&LAYERS=base&STYLES=&FORMAT=image/png&TRANSPARENT=true&WIDTH={width}&HEIGHT={height}&BBOX={bbox}"
	p := rig.Serve(t, strings.ReplaceAll(`
prefetch: {model: none}
layers:
  wmts: {grid: '`+templateUTMFile(t)+`', url: "ORIGIN/wmts/base/utm32/{TileMatrix}/{TileCol}/{TileRow}.png"}
  tms: {grid: `+templateUTM+`, url: "ORIGIN/tms/1.0.0/base/utm32/${z}/${x}/${-y}.png"}
  wms: {grid: `+templateUTM+`, url: "`+getMap+`&VERSION=1.3.0&CRS={proj}"}
  offset: {grid: WorldCRS84Quad, url: "ORIGIN/wmts/base/geodetic/{level}/{col}/{row}.png", zoom_offset: 1}
  lonlat: {grid: WorldCRS84Quad, url: "`+getMap+`&VERSION=1.1.1&SRS={proj}"}
  latlon: {grid: WorldCRS84Quad, url: "`+getMap+`&VERSION=1.3.0&CRS={proj}"}
`, "ORIGIN", origin.URL))
	for direct, paths := range map[string][]string{
		"/wmts/base/utm32/03/5/2.png":     {"/wmts/3/5/2.png", "/tms/3/5/2.png", "/wms/3/5/2.png"},
		"/wmts/base/geodetic/04/11/2.png": {"/offset/3/11/2.png", "/lonlat/3/11/2.png", "/latlon/3/11/2.png"},
	} {
		want := decodeTilePNG(t, rig.Get(t, origin.URL+direct).Body)
		for _, path := range paths {
			answer := p.Get(path)
			if answer.Status != http.StatusOK {
				t.Fatalf("%s gave %d %q", path, answer.Status, answer.Body)
			}
			if templatePixelsDiffer(decodeTilePNG(t, answer.Body), want) || p.Get(path).Cache() != "HIT" {
				t.Errorf("%s is not the origin's %s, or was not kept", path, direct)
			}
		}
	}
}

func TestCesiumTerrainByTemplate(t *testing.T) {
	t.Parallel()
	const mesh = "application/vnd.quantized-mesh"
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		w.Header().Set("Content-Type", mesh)
		_, _ = w.Write(append(make([]byte, 88), r.RequestURI...)) // after a header of zeros
	})
	p := rig.Serve(t, `{prefetch: {model: none}, layers: {dem: {grid: WorldCRS84Quad, url: "`+origin.URL+`/{z}/{x}/{reverseY}.terrain"}}}`)
	for path, asked := range map[string]string{"/dem/0/1/0.terrain": "/0/1/0.terrain", "/dem/2/7/0.terrain": "/2/7/3.terrain"} {
		for _, want := range []string{"MISS", "HIT"} {
			if got := p.Get(path); got.Cache() != want || got.Header.Get("Content-Type") != mesh || !strings.HasSuffix(string(got.Body), asked) {
				t.Errorf("%s gave %d %s %q, want a %s of %s", path, got.Status, got.Cache(), got.Body, want, asked)
			}
		}
	}
	if p.Get("/dem/0/2/0.terrain").Status != http.StatusNotFound || p.Get("/dem/0/0/1.terrain").Status != http.StatusNotFound || origin.Count() != 2 {
		t.Errorf("tiles outside the grid were not refused: the origin got %d requests", origin.Count())
	}
}

func TestSeedAndPurgeTemplateLayersInOtherGrids(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, `
prefetch: {model: none}
layers:
  degrees: {url: "`+origin.Template()+`", grid: WorldCRS84Quad}
  utm: {url: "`+origin.Template()+`", grid: `+templateUTM+`}
`)
	for layer, c := range map[string]struct {
		selector, berlin, elsewhere string
		tiles                       uint64
	}{
		"degrees": {`"zoom": 4, "bbox": [1, 46, 20, 55]`, "/degrees/4/17/3.png", "/degrees/4/16/3.png", 2},
		"utm":     {`"zoom": "0-3"`, "/utm/3/5/3.png", "/utm/3/4/3.png", 85},
	} {
		_, job := purgeCall[cache.SeedJob](t, p, "POST", "/api/seed", `{"layer": "`+layer+`", `+c.selector+`}`)
		if job = seedAwait(t, p, job.ID, seedEnded); job.Fetched != c.tiles || p.Get(c.berlin).Cache() != "HIT" {
			t.Errorf("seeding %s: %+v", layer, job)
		}
		if result := rig.Run(t, "purge", "--admin", p.Admin, "--layer", layer, "--bbox", purgeBerlin); result.Code != 0 {
			t.Fatalf("%+v", result)
		}
		if inside, outside := p.Get(c.berlin).Cache(), p.Get(c.elsewhere).Cache(); inside != "MISS" || outside != "HIT" {
			t.Errorf("after a purge of Berlin, %s is a %s and %s a %s", c.berlin, inside, c.elsewhere, outside)
		}
	}
}

func TestPrefetchFollowsAPanInAnotherGrid(t *testing.T) {
	t.Parallel()
	p := rig.Serve(t, `layers: {default: {url: "`+rig.StartOrigin(t).Template()+`", grid: WorldCRS84Quad}}`)
	// At level 12 these columns lie beyond those of web mercator.
	if newPrefetchViewer(t, p, 6000).pan(10) == 0 {
		t.Errorf("nothing was prefetched: %+v", p.Stats().Prefetch)
	}
}

func TestAReloadKeepsTilesForANewSecretButNotForANewGrid(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	config := func(secret, grid string) string {
		return fmt.Sprintf(`
prefetch: {model: none}
log: {level: debug, access: stdout}
layers:
  a: {url: "%s?account=%s", secret_params: [account], grid: %s}
`, origin.Template(), secret, grid)
	}
	p := rig.Serve(t, config("SECRET1", "WebMercatorQuad"))
	expect := func(path, outcome, fetched string) {
		t.Helper()
		if got := p.Get(path); got.Cache() != outcome || !strings.HasPrefix(rig.PNGLabel(got.Body), fetched+" ") {
			t.Errorf("%s is a %s of %q, want a %s of %s", path, got.Cache(), rig.PNGLabel(got.Body), outcome, fetched)
		}
	}
	expect("/a/1/0/0.png?account=mine", "MISS", "/1/0/0.png?account=SECRET1")
	p.SetConfig(config("SECRET2", "WebMercatorQuad"))
	reloadProxy(t, p, "reloaded")
	expect("/a/1/0/0.png", "HIT", "/1/0/0.png?account=SECRET1")
	expect("/a/1/1/0.png", "MISS", "/1/1/0.png?account=SECRET2")
	p.SetConfig(config("SECRET2", "WorldCRS84Quad"))
	reloadProxy(t, p, "reloaded")
	expect("/a/1/0/0.png", "MISS", "/1/0/0.png?account=SECRET2")

	origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		w.Header().Set("Content-Type", "text/xml")
		fmt.Fprintf(w, "<ServiceExceptionReport><ServiceException>No account %s</ServiceException></ServiceExceptionReport>", r.FormValue("account"))
	})
	shown := string(rig.Get(t, p.Admin+"/api/stats").Body)
	for _, path := range []string{"/a/1/2/0.png", "/a.json", "/WMTSCapabilities.xml", "/ogcapi/collections/a"} {
		shown += string(p.Get(path).Body)
	}
	if shown += p.Log() + p.Stdout(); strings.Contains(shown, "SECRET") {
		t.Errorf("a secret is in %s", shown)
	}
}

func TestAPastedTemplateOnTheCommandLine(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	for template, want := range map[string]string{
		origin.URL + "/${z}/${x}/${y}.png":                       "/3/1/2.png",
		origin.URL + `/{level}/{row}/{col}?c={"1":[255,0,0]}`:    "/3/2/1?c=%7B%221%22:%5B255,0,0%5D%7D",
		"tms[19]:" + origin.URL + "/{switch:a,b}/{zoom}/{x}/{y}": "/b/3/1/2",
	} {
		if got := rig.PNGLabel(rig.StartProxy(t, "serve", template).Get("/3/1/2.png").Body); !strings.HasPrefix(got, want+" ") {
			t.Errorf("%s fetched %q, want %s", template, got, want)
		}
	}
}
