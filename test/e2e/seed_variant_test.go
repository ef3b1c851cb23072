package e2e

import (
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"foretile/cache"
	"foretile/internal/explain"
	"foretile/internal/query"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
)

func seedRun(t *testing.T, p *rig.Proxy, flags ...string) rig.Result {
	t.Helper()
	return rig.Run(t, append([]string{"seed", "--admin", p.Admin}, flags...)...)
}

func seedMust(t *testing.T, p *rig.Proxy, says string, flags ...string) rig.Result {
	t.Helper()
	result := seedRun(t, p, flags...)
	if result.Code != 0 || !strings.Contains(result.Stdout, says) {
		t.Fatalf("seed %q should say %q: %+v", flags, says, result)
	}
	return result
}

func seedAwaitOrigins(t *testing.T, p *rig.Proxy, urls ...string) {
	t.Helper()
	for _, url := range urls {
		// The log quotes a URL that has a parameter.
		line := regexp.MustCompile(`"layers discovered" origin="?` + regexp.QuoteMeta(url))
		rig.Eventually(t, "the layers of "+url, func() bool { return line.MatchString(p.Log()) })
	}
}

// seedLevel1 returns a template's URLs for the 2×2 tiles of level 1.
func seedLevel1(template string) (paths []string) {
	for n := range uint32(4) {
		box := tile.WebMercator.Extent(tile.Coord{Z: 1, X: n % 2, Y: n / 2})
		edges := fmt.Sprintf("%f,%f,%f,%f", box.West, box.South, box.East, box.North)
		paths = append(paths, strings.NewReplacer("{x}", fmt.Sprint(n%2), "{y}", fmt.Sprint(n/2), "{bbox}", edges).Replace(template))
	}
	return paths
}

func seedExpectHits(t *testing.T, p *rig.Proxy, paths []string, headers ...string) {
	t.Helper()
	for _, path := range paths {
		if answer := p.Get(path, headers...); answer.Status != http.StatusOK || answer.Cache() != "HIT" {
			t.Errorf("after seeding, %s is a %d %s", path, answer.Status, answer.Cache())
		}
	}
}

func TestSeedLikeEveryKindOfURLOfMapProxyAndMapServer(t *testing.T) {
	t.Parallel()
	mapProxy, mapServer := rig.StartMapProxy(t), rig.StartMapServer(t)
	p := rig.Serve(t, fmt.Sprintf("prefetch: {model: none}\npublic_url: https://maps.example.org/cache\norigins: {mp: %q, ms: %q}", mapProxy.URL, mapServer.Base))
	seedAwaitOrigins(t, p, mapProxy.URL, mapServer.URL)
	const getMap = "SERVICE=WMS&VERSION=1.1.1&REQUEST=GetMap&STYLES=&WIDTH=256&HEIGHT=256&SRS=EPSG:3857&BBOX={bbox}"
	for _, template := range []string{
		"/mp/base/1/{x}/{y}.png?v=1",
		"/mp/live/utm32/1/{x}/{y}.png",
		"/mp/tile?SERVICE=WMTS&REQUEST=GetTile&LAYER=live&TILEMATRIXSET=WebMercatorQuad&TILEMATRIX=1&TILEROW={y}&TILECOL={x}&v=2",
		"/mp/wmts/base/utm32/01/{x}/{y}.png",
		"/mp/service?SERVICE=WMTS&REQUEST=GetTile&VERSION=1.0.0&LAYER=live&STYLE=default&FORMAT=image/png&TILEMATRIXSET=webmercator&TILEMATRIX=01&TILEROW={y}&TILECOL={x}",
		"/mp/tms/1.0.0/base/webmercator/0/{x}/{y}.png",
		"/mp/service?LAYERS=base,live&FORMAT=image/jpeg&" + getMap,
		"/ms/ogcapi/collections/islands/map/tiles/WebMercatorQuad/1/{y}/{x}?f=jpeg",
		"/ms/islands/1/{x}/{y}@2x.png?BGCOLOR=0x102030",
		"/ms/cgi-bin/mapserv?map=world&LAYERS=islands&FORMAT=image/png&TRANSPARENT=true&" + getMap,
		"/ms/cgi-bin/mapserv?map=world&mode=tile&tilemode=gmap&layers=islands&tile={x}+{y}+1",
	} {
		paths := seedLevel1(template)
		seedMust(t, p, "4 of 4 tiles; 4 fetched", "--like", "https://maps.example.org/cache"+paths[1], "--zoom", "1")
		seedExpectHits(t, p, paths)
	}

	direct := seedLevel1("/wmts/live/utm32/01/{x}/{y}.png?v=3")
	if result := seedMust(t, p, "4 fetched", "--like", mapProxy.URL+direct[0], "--zoom", "1"); !strings.Contains(result.Stderr, "names the origin's host") {
		t.Errorf("%+v", result)
	}
	seedExpectHits(t, p, seedLevel1("/mp/wmts/live/utm32/01/{x}/{y}.png?v=3"))

	seedMust(t, p, "1 of 1 tile;", "--layer", "mp/base", "--grid", "epsg:25832", "--bbox", "13.40,52.51,13.41,52.52", "--zoom", "3")
	seedMust(t, p, "1 of 1 tile;", "--layer", "mp/base", "--grid", "utm32", "--native-bbox", "0,5100000,1,5100001", "--zoom", "3")
	seedMust(t, p, "8 fetched", "--layer", "ms/islands", "--grid", "WorldCRS84Quad", "--format", "jpg", "--param", "BGCOLOR=0x405060", "--zoom", "1")
	seedExpectHits(t, p, append(seedLevel1("/ms/islands/WorldCRS84Quad/1/{x}/{y}.jpg?bgcolor=0x405060"), "/mp/wmts/base/utm32/03/5/3.png", "/mp/wmts/base/utm32/03/0/7.png"))

	for says, flags := range map[string][]string{
		`no grid "lv95"; it has WebMercatorQuad (EPSG:3857), geodetic (EPSG:4326), utm32 (EPSG:25832)`: {"--layer", "mp/base", "--grid", "lv95"},

		`no format "jpg"; it has "image/png"`:  {"--layer", "mp/base", "--format", "jpg"},
		`no style "night"; it has "default"`:   {"--layer", "mp/base", "--style", "night"},
		"no @2x tiles":                         {"--layer", "mp/base", "--retina"},
		`"image/png", "image/jpeg"`:            {"--layer", "ms/islands", "--format", "gif"},
		"style":                                {"--layer", "ms/islands", "--style", "night"},
		`"WIDTH" already has another value`:    {"--layer", "ms/islands", "--param", "WIDTH=100"},
		`of the layer "mp/base", and not of`:   {"--layer", "mp/live", "--like", "/mp/base/0/0/0.png"},
		"like chooses the whole variant":       {"--format", "png", "--like", "/mp/base/0/0/0.png"},
		"is not that of a tile":                {"--like", "/mp/WMTSCapabilities.xml"},
		"is a template":                        {"--like", "/mp/base/{z}/{x}/{y}.png"},
		"outside the grid":                     {"--like", "/mp/base/1/5/5.png"},
		"BBOX is not a tile of any grid":       {"--like", "/mp/service?LAYERS=base&FORMAT=image/png&" + strings.Replace(getMap, "{bbox}", "1,2,30,400", 1)},
		"(credentials: the parameter token)":   {"--like", "/mp/wmts/base/utm32/01/0/0.png?token=t"},
		"(credentials: Authorization)":         {"--like", "http://user:word@maps.example.org/mp/wmts/base/utm32/01/0/0.png"},
		"must start with http://, https:// or": {"--like", "base"},
	} {
		if result := seedRun(t, p, append(flags, "--zoom", "0")...); result.Code != 2 || !strings.Contains(result.Stderr, says) {
			t.Errorf("%q should be refused with %q: %+v", flags, says, result)
		}
	}
}

func TestSeedLikeTheURLsThatOpenLayersAndLeafletSend(t *testing.T) {
	t.Parallel()
	server := rig.StartMapServer(t)
	p, base := dropinServe(t, server.Base, ""), strings.TrimPrefix(server.Base, server.URL)
	browser := rig.Browser(t)
	rig.Visit(browser, t, rig.OpenLayersPage(t, ""))
	paths := rig.Eval[[]string](browser, t, fmt.Sprintf(openLayersURLs, base, "mapserver"))
	rig.Visit(browser, t, rig.LeafletPage(t, ""))
	for _, path := range append(paths, rig.Eval[[]string](browser, t, fmt.Sprintf(leafletURLs, base))...) {
		_, read := purgeCall[explain.Answer](t, p, "POST", "/api/explain", fmt.Sprintf(`{"url": %q}`, path))
		q := query.Parse(path)
		box, err := area.ParseNativeBBox(q.Get("bbox"))
		if err != nil || read.Tile == nil {
			t.Fatalf("%s: %v, %+v", path, err, read)
		}
		x, y := (box.West+box.East)/2, (box.South+box.North)/2
		if q.Is("crs", "EPSG:4326") {
			x, y = y, x
		}
		middle := fmt.Sprintf("%f,%f,%[1]f,%[2]f", x, y)
		seedMust(t, p, "1 of 1 tile", "--like", p.URL+path, "--accept", "browser", "--zoom", fmt.Sprint(read.Tile.Z), "--native-bbox", middle)
		seedExpectHits(t, p, []string{path}, "Accept", chromeImages)
	}
}

func TestSeedLikeAMapThatIsAssembled(t *testing.T) {
	t.Parallel()
	server := rig.StartMapServer(t)
	p := dropinServe(t, server.Base, "defaults: {assemble: true}")
	const getMap = "SERVICE=WMS&VERSION=1.3.0&REQUEST=GetMap&LAYERS=islands&STYLES=&CRS=EPSG:3857&FORMAT=image/png&BGCOLOR=0x102030&WIDTH=410&HEIGHT=307&BBOX="
	for _, path := range []string{"/cgi-bin/mapserv?map=world&" + getMap, "/wms?TRANSPARENT=TRUE&" + getMap} {
		seedMust(t, p, "16 of 16 tiles", "--like", path+"0,0,16000000,12000000", "--zoom", "2")
		seedExpectHits(t, p, []string{path + "-15000000,-9000000,1000000,3000000"})
	}
}

func TestSeedAStyleAndParametersOrRefuseWhatWouldBeDropped(t *testing.T) {
	t.Parallel()
	origin, geoServer := rig.StartOrigin(t), rig.StartGeoServer(t)
	p := rig.Serve(t, purgeConfig(origin)+fmt.Sprintf("  plain: %q\n  \"gs/topp:mines\": {params: []}\norigins: {gs: %q}", origin.Template(), geoServer.Base))
	seedAwaitOrigins(t, p, geoServer.URL)
	seedMust(t, p, "4 fetched", "--layer", "streets", "--style", "a b&c", "--retina", "--zoom", "1")
	seedExpectHits(t, p, seedLevel1("/streets/1/{x}/{y}@2x.png?style=a%20b%26c&v=7"))
	seedMust(t, p, "4 fetched", "--layer", "gs/topp:roads", "--style", "night", "--format", "image/jpeg", "--zoom", "1")
	seedExpectHits(t, p, seedLevel1("/gs/topp:roads/1/{x}/{y}.jpg?style=night"))
	if result := seedMust(t, p, "1 fetched", "--like", "/gs/topp:roads/0/0/0.png?eyJhbGciOi", "--zoom", "0"); !strings.Contains(result.Stderr, `"…" chooses the tiles but may be a secret`) {
		t.Errorf("a parameter with no value may be a token: %+v", result)
	}
	status, job := purgeCall[cache.SeedJob](t, p, "POST", "/api/seed", `{"layer": "streets", "params": {"style": "a b&c"}, "retina": true, "zoom": 1, "dry_run": true}`)
	if status != http.StatusOK || job.Cached.Tiles != 4 || job.Variant.Default {
		t.Errorf("%d %+v", status, job)
	}
	for says, flags := range map[string][]string{
		`drops the parameter "lang", so that would choose no other tiles; the layer's params are "style"`: {"--layer", "streets", "--param", "lang=de"},

		"list it in the layer's params":        {"--layer", "gs/topp:mines", "--param", "env=a"},
		"it has no styles":                     {"--layer", "plain", "--style", "night"},
		`it has "plain", "night"`:              {"--layer", "gs/topp:roads", "--style", "day"},
		"a job needs no client's key":          {"--layer", "gs/topp:roads", "--param", "token=t"},
		`no format "jpg"; it has "image/png"`:  {"--layer", "streets", "--format", "jpg"},
		"--param takes NAME=VALUE":             {"--layer", "streets", "--param", "style"},
		"--grid is empty":                      {"--layer", "streets", "--grid", ""},
		"accept needs like":                    {"--layer", "streets", "--accept", "browser"},
		"is the origin of a layer with a URL ": {"--like", origin.URL + "/1/0/0.png"},
	} {
		if result := seedRun(t, p, append(flags, "--zoom", "0")...); result.Code != 2 || !strings.Contains(result.Stderr, says) {
			t.Errorf("%q should be refused with %q: %+v", flags, says, result)
		}
	}
}

func TestSeedLikeAURLOfAnOriginThatIsNotYetDiscoveredIsA503(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(rig.FailWith(http.StatusBadGateway))
	p := rig.Serve(t, dropinConfig(origin.URL+"/wms", ""))
	for _, like := range []string{"/roads/0/0/0.png", "/wms?REQUEST=GetMap&LAYERS=roads"} {
		for _, api := range []string{"/api/seed", "/api/export"} {
			if status, answer := purgeCall[map[string]any](t, p, "POST", api, fmt.Sprintf(`{"like": %q}`, like)); status != http.StatusServiceUnavailable {
				t.Errorf("%s like %s: %d %v", api, like, status, answer)
			}
		}
	}
}

func TestSeedForTheAcceptOfAClient(t *testing.T) {
	t.Parallel()
	paths := seedLevel1("/map/1/{x}/{y}")
	varying := startNegotiator(t, "Accept", "image/png", "image/webp")
	p := dropinServe(t, varying.URL+"/map.json", "", "--disk", t.TempDir())
	seedMust(t, p, "4 fetched", "--like", paths[0], "--accept", "browser", "--zoom", "1")
	p.Stop()
	p.Start()
	seedMust(t, p, "already cached: 4 tiles", "--like", paths[1], "--accept", firefoxImages, "--zoom", "1", "--dry-run")
	for _, accept := range []string{chromeImages, firefoxImages, safariImages} {
		seedExpectHits(t, p, paths, "Accept", accept)
	}

	p = dropinServe(t, varying.URL+"/map.json", "")
	if result := seedMust(t, p, "4 fetched", "--like", paths[0], "--zoom", "1"); !strings.Contains(result.Stderr, "add --accept browser") {
		t.Errorf("it should warn that browsers get other tiles: %+v", result)
	}
	seedExpectHits(t, p, paths)

	p = dropinServe(t, startNegotiator(t, "Origin", "image/png").URL+"/map.json", "")
	seedMust(t, p, "4 of 4", "--like", paths[0], "--accept", "browser", "--zoom", "1")
	seedExpectHits(t, p, paths, "Accept", chromeImages)
	seedExpectHits(t, p, paths)
}

func TestASeedJobKeepsItsVariantAndNoKeyAcrossARestart(t *testing.T) {
	t.Parallel()
	const key, signature = "k3y-of-the-layer", "s1gned-by-a-client"
	origin, dir := rig.StartOrigin(t), t.TempDir()
	config := strings.Replace(purgeConfig(origin), "params: [style]", "params: [style, sig], auth: {keys: ["+key+"]}", 1) + "limits: {drain_timeout: 10ms}"
	p := rig.Serve(t, config, "--disk", dir)
	seedHoldLevel(origin, 1)
	var said []string
	run := func(flags ...string) rig.Result {
		result := seedRun(t, p, flags...)
		said = append(said, result.Stdout, result.Stderr)
		return result
	}
	start := func(flags ...string) (id string) {
		id = strings.TrimSpace(run(append(flags, "--zoom", "0-1", "--detach")...).Stdout)
		seedAwait(t, p, id, func(job cache.SeedJob) bool { return job.Done == 1 })
		return id
	}
	like := start("--like", "http://me:"+key+"@"+p.Address()+"/streets/5/1/1@2x.png?key="+key+"&style=night&session="+signature+"#"+key)
	flags := start("--layer", "streets", "--param", "style=day")
	signed := []string{start("--like", "/streets/0/0/0.png?sig="+signature), start("--layer", "streets", "--param", "sig=2"+signature)}
	for _, bad := range [][]string{
		{"--like", "/streets/0/9/9.png?key=" + key}, {"--like", "/%zz?key=" + key}, {"--like", "/nowhere/0/0/0?key=" + key}, {"--like", "/a", "--like", "/b?key=" + key},
		{"--layer", "streets", "--param", "key=" + key}, {"--layer", "streets", "--param", key},
	} {
		if result := run(append(bad, "--zoom", "0")...); result.Code != 2 {
			t.Errorf("%q: %+v", bad, result)
		}
	}
	run("--list")
	said = append(said, string(rig.Get(t, p.Admin+"/api/seed").Body))
	p.Stop()
	origin.SetFault(nil)
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && strings.Contains(entry.Name(), "seed") {
			var content []byte
			content, err = os.ReadFile(path)
			said = append(said, string(content))
		}
		return err
	})
	if err != nil || !slices.ContainsFunc(said, func(text string) bool { return strings.Contains(text, `"like":"/streets/5/1/1@2x.png?style=night"`) }) {
		t.Fatalf("the saved job was not found: %v", err)
	}

	p.Start()
	for _, id := range []string{like, flags} {
		if job := seedAwait(t, p, id, seedEnded); job.State != cache.SeedDone || job.Fetched != 5 {
			t.Errorf("%+v", job)
		}
	}
	seedExpectHits(t, p, append(seedLevel1("/streets/1/{x}/{y}@2x.png?style=night&key="+key), seedLevel1("/streets/1/{x}/{y}.png?style=day&key="+key)...))
	for _, id := range signed {
		if job := seedAwait(t, p, id, seedEnded); job.State != cache.SeedFailed || job.Done != 1 || !strings.Contains(job.Error, `"sig" may be a secret`) {
			t.Errorf("%+v", job)
		}
	}
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		http.Error(w, "cannot draw "+r.RequestURI, http.StatusInternalServerError)
	})
	if result := run("--like", "/streets/0/0/0.png?sig=3"+signature, "--zoom", "0"); result.Code != 1 {
		t.Errorf("%+v", result)
	}
	for _, text := range append(said, p.Log()) {
		if strings.Contains(text, key) || strings.Contains(text, signature) {
			t.Errorf("a secret is in %q", text)
		}
	}
}

func TestSeedChecksTheStyleOfADiscoveredLayerWithItsOwnTileSize(t *testing.T) {
	t.Parallel()
	p := dropinServe(t, rig.StartMapServer(t).Base, "layers: {islands: {tile_size: 512}}")
	if result := seedRun(t, p, "--layer", "islands", "--style", "night", "--zoom", "0", "--dry-run"); result.Code != 2 || !strings.Contains(result.Stderr, `it has no style "night"`) {
		t.Errorf("%+v", result)
	}
}
