package e2e

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"foretile/cache"
	"foretile/test/rig"
)

const causesGetMap = "SERVICE=WMS&VERSION=1.1.1&REQUEST=GetMap&STYLES=&FORMAT=image/png&WIDTH=256&HEIGHT=256&BBOX={bbox}"

// causesCheck runs check on one layer, streets, with the given settings.
func causesCheck(t *testing.T, settings string, environment ...string) rig.Result {
	t.Helper()
	return rig.Run(t, append(environment, "check", "--config", rig.TempFile(t, "foretile.yaml", "layers: {streets: {"+settings+"}}"))...)
}

// causesExpectWords checks that the operator is told an origin's words, and that a client is not. It returns all that was shown.
func causesExpectWords(t *testing.T, settings, words string) string {
	t.Helper()
	checked := causesCheck(t, settings)
	if checked.Code != 1 || !strings.Contains(checked.Stdout, words) {
		t.Errorf("check does not say %q: %+v", words, checked)
	}
	proxy := rig.Serve(t, "layers: {streets: {"+settings+"}}")
	answer := proxy.Get("/streets/2/1/1.png")
	if shown := fmt.Sprint(answer.Header, string(answer.Body)); answer.Status < 400 || strings.Contains(shown, words) {
		t.Errorf("a client got %d %s", answer.Status, shown)
	}
	dropinAwaitLog(t, proxy, words)
	return checked.Stdout + checked.Stderr + proxy.Log()
}

func TestAMistypedLayerIsExplainedInMapServersWords(t *testing.T) {
	t.Parallel()
	template := rig.StartMapServer(t).Base + "&" + causesGetMap + "&SRS=EPSG:3857&LAYERS=ilands"
	causesExpectWords(t, fmt.Sprintf("url: %q", template), "Invalid layer(s) given in the LAYERS parameter")
	causesExpectWords(t, fmt.Sprintf("url: %q", strings.Replace(template, "map=world", "map=wrld", 1)), "msCGILoadMap(): Web application error.")
}

func TestAMistypedLayerIsExplainedInMapProxysWords(t *testing.T) {
	t.Parallel()
	server := rig.StartMapProxy(t)
	for path, words := range map[string]string{
		"/service?" + causesGetMap + "&SRS=EPSG:3857&LAYERS=bsae": "unknown layer: bsae",     // 200
		"/wmts/bsae/webmercator/{z}/{x}/{y}.png":                  "unknown layer: REDACTED", // 400
		"/tms/1.0.0/bsae/webmercator/{z}/{x}/{-y}.png":            "unknown layer: REDACTED", // 404
	} {
		causesExpectWords(t, fmt.Sprintf("url: %q", server.URL+path), words)
	}
}

func TestAnOriginsWordsHoldNoSecret(t *testing.T) {
	t.Parallel()
	for status, document := range map[int]string{
		http.StatusOK:                  `{"error":{"code":499,"message":"No such map","details":[%q]}}`,
		http.StatusInternalServerError: "<ServiceExceptionReport><ServiceException>No such\n map <![CDATA[%s]]></ServiceException></ServiceExceptionReport>",
	} {
		origin := rig.StartOrigin(t)
		origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
			_, password, _ := r.BasicAuth()
			w.WriteHeader(status)
			fmt.Fprintf(w, document, strings.Join([]string{r.RequestURI, password, r.Header.Get("X-Client")}, " "))
		})
		template := strings.Replace(origin.URL, "//", "//user:hush1@", 1) + "/${PATH_KEY:-hush2}/{z}/{x}/{y}.png?who=hush3"
		shown := causesExpectWords(t, fmt.Sprintf("url: %q, headers: {X-Client: hush4}", template), "No such map /REDACTED/")
		if strings.Contains(shown, "hush") {
			t.Errorf("a secret is in:\n%s", shown)
		}
	}
}

func TestCheckAsksForTheGridThatATemplateNeeds(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	for _, c := range []struct{ path, more, want string }{
		{"/wms?" + causesGetMap + "&SRS=EPSG:4326", "", "is in EPSG:4326, but its grid is in EPSG:3857.*set grid: WorldCRS84Quad"},
		{"/wms?bbox={bbox}&crs=CRS%3A84", "", "set grid: WorldCRS84Quad"},
		{"/wms?bbox={bbox}&srs=EPSG:25832", "", "is in EPSG:25832.*set grid"},
		{"/export?bbox={bbox}&bboxSR=4326", "", "set grid: WorldCRS84Quad"},
		{"/{z}/{x}/{-y}.terrain?v=1", "", "set grid: WorldCRS84Quad"},
		{"/wmts/roads/EPSG%3A4326/{z}/{y}/{x}.png", "", "set grid"},
		{"/wms?" + causesGetMap + "&SRS=EPSG:900913", "", ""},
		{"/export?bbox={bbox}&bboxSR=102100", "", ""},
		{"/export?bbox={bbox}&bboxSR=3857", "grid: WorldCRS84Quad", "set grid: WebMercatorQuad"},
		{"/wms?" + causesGetMap + "&SRS=EPSG:4326", "grid: WorldCRS84Quad", ""},
		{"/wms?" + causesGetMap + "&SRS=EPSG:4258", "grid: WorldCRS84Quad", ""},
		{"/wms?" + causesGetMap + "&SRS=EPSG:25832", "grid: {crs: 'EPSG:25832', bbox: [200000, 5200000, 1000000, 6100000], levels: 9}", ""},
		{"/{z}/{x}/{-y}.terrain", "grid: WebMercatorQuad", ""},
	} {
		got := causesCheck(t, fmt.Sprintf("url: %q, %s", origin.URL+c.path, c.more))
		warning := regexp.MustCompile(`warn .*`).FindString(got.Stdout)
		if (warning == "") != (c.want == "") || !regexp.MustCompile(c.want).MatchString(warning) {
			t.Errorf("%s %s: got %+v, want the warning %q", c.path, c.more, got, c.want)
		}
		if c.want == "" && (got.Code != 0 || !strings.Contains(got.Stdout, "http://localhost:8090/streets/{z}/{x}/{y}")) {
			t.Errorf("%s %s: got %+v", c.path, c.more, got)
		}
	}
}

func TestCheckAsksForTheTileSize(t *testing.T) {
	t.Parallel()
	template := rig.StartMapServer(t).Base + "&" + strings.ReplaceAll(causesGetMap, "256", "512") + "&SRS=EPSG:3857&LAYERS=islands"
	for _, format := range []string{"image/png", "image/jpeg"} {
		got := causesCheck(t, fmt.Sprintf("url: %q", strings.Replace(template, "image/png", format, 1)))
		if got.Code != 0 || !regexp.MustCompile(`warn  layer streets: .*set tile_size: 512`).MatchString(got.Stdout) {
			t.Errorf("%s: got %+v", format, got)
		}
	}
	if got := causesCheck(t, fmt.Sprintf("url: %q, tile_size: 512", template)); got.Code != 0 || strings.Contains(got.Stdout, "warn") {
		t.Errorf("with tile_size: got %+v", got)
	}
}

// Every request for OpenStreetMap's server goes to a stand-in, which the environment names as the HTTP proxy.
func TestOpenStreetMapsPolicyIsNamed(t *testing.T) {
	t.Parallel()
	const policy = "https://operations.osmfoundation.org/policies/tiles/"
	standIn := rig.StartOrigin(t)
	environment := []string{"HTTP_PROXY=" + standIn.URL, "HTTPS_PROXY=" + standIn.URL, "NO_PROXY=none.invalid"}
	for _, host := range []string{"tile.openstreetmap.org", "{s}.tile.openstreetmap.org"} {
		settings := "url: 'http://" + host + "/{z}/{x}/{y}.png'"
		if got := causesCheck(t, settings, environment...); got.Code != 0 || !regexp.MustCompile(`warn .*`+policy+`.*User-Agent`).MatchString(got.Stdout) {
			t.Errorf("%s: got %+v", host, got)
		}
		if got := causesCheck(t, settings+", headers: {user-agent: atlas/1.0}", environment...); got.Code != 0 || strings.Contains(got.Stdout, "warn") {
			t.Errorf("%s with a User-Agent: got %+v", host, got)
		}

		proxy := rig.StartProxy(t, append(environment, "serve", "--config", rig.TempFile(t, "foretile.yaml", "layers: {streets: {"+settings+"}}"))...)
		for _, flag := range []string{"--dry-run", "--dry-run=false"} {
			if got := purgeVerb(t, proxy, "seed", "--zoom", "0", flag); got.Code != 0 || !strings.Contains(got.Stdout+got.Stderr, policy) {
				t.Errorf("seed %s: got %+v", flag, got)
			}
		}
		_, job := purgeCall[cache.SeedJob](t, proxy, http.MethodPost, "/api/seed", `{"layer": "streets", "zoom": 0, "dry_run": true}`)
		if !strings.Contains(strings.Join(job.Warnings, " "), policy) {
			t.Errorf("the API warns of %q", job.Warnings)
		}
		dropinAwaitLog(t, proxy, policy)
	}
}

func TestAPolyFileChoosesTheTilesOfSeedAndPurge(t *testing.T) {
	t.Parallel()
	// At level 3 this covers 4 × 4 tiles, of which the hole holds the middle 2 × 2.
	poly := rig.TempFile(t, "area.poly", "none\r\n1\r\n -8.0E+01 -6.0E+01\r\n 80 -60\r\n 80 60\r\n -80 60\r\nEND\r\n!2\r\n -50 -45\r\n 50 -45\r\n 50 45\r\n -50 45\r\nEND\r\nEND\r\n")
	origin := rig.StartOrigin(t)
	proxy := rig.Serve(t, purgeConfig(origin))
	if got := purgeVerb(t, proxy, "seed", "--geojson", poly, "--zoom", "3"); got.Code != 0 || origin.Count() != 12 {
		t.Errorf("seed made %d fetches: %+v", origin.Count(), got)
	}
	const inRing, inHole = "/streets/3/2/2.png", "/streets/3/3/3.png"
	dropinExpect(t, proxy, inRing, "200 HIT")
	dropinExpect(t, proxy, inHole, "200 MISS")
	purgeNow(t, proxy, "--geojson", poly)
	dropinExpect(t, proxy, inRing, "200 MISS")
	dropinExpect(t, proxy, inHole, "200 HIT")
	if got := purgeVerb(t, proxy, "purge", "--geojson", rig.TempFile(t, "area.kml", "<kml></kml>")); got.Code != 2 || !strings.Contains(got.Stderr, "this is KML") {
		t.Errorf("got %+v", got)
	}
}
