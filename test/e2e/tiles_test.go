package e2e

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

// serveLayer runs a proxy with the one layer "streets". settings are more of its YAML keys.
func serveLayer(t *testing.T, template string, settings ...string) *rig.Proxy {
	t.Helper()
	return rig.Serve(t, layerConfig(template, settings...))
}

func layerConfig(template string, settings ...string) string {
	return fmt.Sprintf("prefetch: {model: none}\nlayers:\n  streets:\n    url: %q\n    %s\n", template, strings.Join(settings, "\n    "))
}

// expectAnswer fetches a path and checks its status and X-Cache.
func expectAnswer(t *testing.T, proxy *rig.Proxy, path string, status int, cache string, headers ...string) rig.Answer {
	t.Helper()
	answer := proxy.Get(path, headers...)
	if answer.Status != status || answer.Cache() != cache {
		t.Fatalf("%s gave %d %q (%s; %.80q), want %d %q", path, answer.Status, answer.Cache(), answer.Header.Get("Cache-Status"), answer.Body, status, cache)
	}
	return answer
}

func expectFetched(t *testing.T, origin *rig.Origin, want ...string) {
	t.Helper()
	var got []string
	for _, request := range origin.Requests() {
		got = append(got, request.URL)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("the origin saw %q, want %q", got, want)
	}
}

func TestEverySpellingOfATileIsOneFetch(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template())
	expectAnswer(t, proxy, "/streets/5/16/11.png", 200, "MISS")
	for _, path := range []string{
		"/streets/5/16/11", "/5/16/11.png", "/5/16/11.PNG", "/%73treets/5/16/11.png?_=1", "/streets/05/016/11.png",
		"/tile?L=5&X=16&Y=11", "/tile.aspx?y=11&l=5&x=16&", "/tile?L=5&X=16&Y=11&layer=streets",
		"/streets/WebMercatorQuad/5/16/11.png",
		"/tile?service=wmts&request=GetTile&version=1.0.0&layer=streets&style=default&format=image%2Fpng&TileMatrixSet=WebMercatorQuad&TileMatrix=5&TileCol=16&TileRow=11",
	} {
		if answer := expectAnswer(t, proxy, path, 200, "HIT"); !bytes.Equal(answer.Body, origin.Body("/5/16/11.png")) {
			t.Errorf("%s is another tile: %q", path, rig.PNGLabel(answer.Body))
		}
	}
	expectFetched(t, origin, "/5/16/11.png")
	if requests := proxy.Stats().Requests; requests.FastPath != 10 || requests.Layers["streets"].Hit != 10 {
		t.Errorf("%d hits were counted and %d came from the fast path, want 10 of each", requests.Layers["streets"].Hit, requests.FastPath)
	}
}

func TestBadAddressesNeverReachTheOrigin(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template(), "zoom: 2-18")
	for path, status := range map[string]int{
		"/streets/4/16/16.png": 404, "/streets/4/-1/0.png": 404, "/streets/1/0/0.png": 404, "/streets/19/0/0.png": 404,
		"/streets/260/0/0.png": 404, "/streets/4/4294967297/0.png": 404, "/streets/4/99999999999999999999999/0.png": 404,
		"/streets/4/1/1@2x.png": 404, "/streets/4/1/1.jpg": 404, "/rivers/4/1/1.png": 404, "/": 404,
		"/streets/4/1/x.png": 400, "/streets/4/1.5/1.png": 400, "/streets/4/+1/1.png": 400, "/streets/4/1/1.png.bak": 400,
		"/streets/4/1/..%2f..%2fadmin": 400, "/streets/4/1/1%3Fa=b": 400, "/streets/4/%2e%2e/1.png": 400, "/streets/4/1": 400,
		"/tile?L=4&X=1": 400, "/tile?L=4&X=1&Y=1%26a%3Db": 400, "/streets/4/1/1.png?" + strings.Repeat("a", 9000): 414,
	} {
		if answer := proxy.Get(path); answer.Status != status || answer.Header.Get("Cache-Control") != "no-store" {
			t.Errorf("%.60s gave %d with Cache-Control %q, want %d and no-store", path, answer.Status, answer.Header.Get("Cache-Control"), status)
		}
	}
	expectFetched(t, origin)
}

func TestTemplatePlaceholdersReachTheOrigin(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := rig.Serve(t, strings.ReplaceAll(`
prefetch: {model: none}
layers:
  tms: {url: "ORIGIN/{Z}/{X}/{-y}.png"}
  offset: {url: "ORIGIN/{z}/{x}/{y}.png", zoom_offset: -1}
  retina: {url: "ORIGIN/{s}/{z}/{x}/{y}{r}.png"}
  bing: {url: "ORIGIN/{quadkey}.png"}
  wms: {url: "ORIGIN/wms?bbox={bbox}&format=image/png"}
  projects: {url: "ORIGIN/{z}/{x}/{y}.png", params: [project]}
`, "ORIGIN", origin.URL))
	for _, path := range []string{"/tms/3/2/1", "/offset/3/2/1", "/retina/6/11/26.png", "/retina/6/11/26@2x.png", "/bing/3/3/5", "/wms/1/1/0",
		"/projects/1/0/0?project=1", "/projects/1/0/0?project=2", "/projects/1/0/0?project=a%26b%3Dc"} {
		expectAnswer(t, proxy, path, 200, "MISS")
	}
	expectAnswer(t, proxy, "/projects/1/0/0?project=1&_=123", 200, "HIT")
	expectAnswer(t, proxy, "/offset/0/0/0", 404, "")
	expectFetched(t, origin, "/3/2/6.png", "/2/2/1.png", "/b/6/11/26.png", "/b/6/11/26@2x.png", "/213.png",
		"/wms?bbox=0,0,20037508.342789244,20037508.342789244&format=image/png",
		"/1/0/0.png?project=1", "/1/0/0.png?project=2", "/1/0/0.png?project=a%26b%3Dc")
}

func TestGzippedVectorTileSuitsEveryClient(t *testing.T) {
	t.Parallel()
	plain := []byte("\x1a\x07\x0a\x05roads")
	var zipped bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	_, _ = zipper.Write(plain)
	_ = zipper.Close()
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		w.Header().Set("Content-Type", "application/x-protobuf")
		if !strings.HasPrefix(r.URL.Path, "/3/") { // some servers do not say so
			w.Header().Set("Content-Encoding", "gzip")
		}
		_, _ = w.Write(zipped.Bytes())
	})
	proxy := serveLayer(t, origin.URL+"/{z}/{x}/{y}.pbf")
	for z, encodings := range [][]string{{"gzip", "identity", ""}, {"", "br, GZIP;q=0.5", "gzip;q=0"}, {"identity", "*"}, {"", "gzip"}} {
		etags := map[string]bool{}
		for _, accepted := range encodings {
			answer := proxy.Get(fmt.Sprintf("/%d/0/0.pbf", z), "Accept-Encoding", accepted)
			body, encoding := plain, ""
			if slices.Contains([]string{"gzip", "br, GZIP;q=0.5", "*"}, accepted) {
				body, encoding = zipped.Bytes(), "gzip"
			}
			if !bytes.Equal(answer.Body, body) || answer.Header.Get("Content-Encoding") != encoding || answer.Header.Get("Vary") != "Accept-Encoding" {
				t.Errorf("Accept-Encoding %q gave %q with %v", accepted, answer.Body, answer.Header)
			}
			etags[answer.Header.Get("Etag")] = true
		}
		if len(etags) != 2 {
			t.Errorf("the two encodings have the ETags %v", etags)
		}
	}
	expectFetched(t, origin, "/0/0/0.pbf", "/1/0/0.pbf", "/2/0/0.pbf", "/3/0/0.pbf")
}

func TestMissingTilesKeepTheirStatus(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template())
	for path, status := range map[string]int{"/1/0/0.png": 204, "/1/0/1.png": 404} {
		origin.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) { w.WriteHeader(status) })
		expectAnswer(t, proxy, path, status, "MISS")
		expectAnswer(t, proxy, path, status, "HIT")
	}
	if origin.Count() != 2 {
		t.Errorf("%d fetches, want 2", origin.Count())
	}
}

func TestConditionalHeadAndCORSRequests(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template(), "ttl: 5m")
	etag := expectAnswer(t, proxy, "/1/0/0.png", 200, "MISS").Header.Get("Etag")
	answer := expectAnswer(t, proxy, "/1/0/0.png", 304, "HIT", "If-None-Match", `"other", W/`+etag, "Origin", "https://maps.example")
	var maxAge int
	_, _ = fmt.Sscanf(answer.Header.Get("Cache-Control"), "public, max-age=%d", &maxAge)
	if answer.Header.Get("Access-Control-Allow-Origin") != "*" || answer.Header.Get("Etag") != etag || maxAge < 200 || maxAge > 300 {
		t.Errorf("the 304 has %v", answer.Header)
	}
	send := func(method string) *http.Response {
		request, _ := http.NewRequest(method, proxy.URL+"/1/0/0.png", nil)
		request.Header = http.Header{"Origin": {"https://maps.example"}, "Access-Control-Request-Method": {"GET"}, "Access-Control-Request-Headers": {"authorization"}}
		response, err := rig.Client.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		response.Body.Close()
		return response
	}
	if head := send("HEAD"); head.StatusCode != 200 || head.ContentLength != 1024 || head.Header.Get("Etag") != etag {
		t.Errorf("HEAD gave %d with %v", head.StatusCode, head.Header)
	}
	if preflight := send("OPTIONS"); preflight.StatusCode != 204 || preflight.Header.Get("Access-Control-Allow-Headers") != "authorization" {
		t.Errorf("the preflight gave %d with %v", preflight.StatusCode, preflight.Header)
	}
	if post := send("POST"); post.StatusCode != 405 {
		t.Errorf("POST gave %d", post.StatusCode)
	}
	expectFetched(t, origin, "/1/0/0.png")
}

func TestListedCORSOriginsAreEchoedOnHits(t *testing.T) {
	t.Parallel()
	proxy := rig.Serve(t, "cors: {origins: [https://a.example]}\n"+layerConfig(rig.StartOrigin(t).Template()))
	for _, c := range [][2]string{{"", ""}, {"https://a.example", "https://a.example"}, {"https://b.example", ""}} {
		header := proxy.Get("/1/0/0.png", "Origin", c[0]).Header
		if header.Get("Access-Control-Allow-Origin") != c[1] || header.Get("Vary") != "Origin" {
			t.Errorf("Origin %q gave %v", c[0], header)
		}
	}
}

func TestLayerNamesWorkWhole(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	names := []string{"ch.example.parks", "topp:states", "Straßen 2"}
	config := "layers:\n"
	for i, name := range names {
		config += fmt.Sprintf("  %q: {url: \"%s/%d/{z}/{x}/{y}.png\", zoom: 2-9}\n", name, origin.URL, i)
	}
	proxy := rig.Serve(t, config)
	for i, name := range names {
		var document struct {
			TileJSON, Name   string
			Tiles            []string
			MinZoom, MaxZoom int
		}
		if err := json.Unmarshal(proxy.Get("/"+name+".json").Body, &document); err != nil {
			t.Fatal(err)
		}
		if document.TileJSON != "3.0.0" || document.Name != name || document.MinZoom != 2 || document.MaxZoom != 9 {
			t.Fatalf("the TileJSON of %s is %+v", name, document)
		}
		body := rig.Get(t, strings.Replace(document.Tiles[0], "{z}/{x}/{y}", "3/2/1", 1)).Body
		if want := fmt.Sprintf("/%d/3/2/1.png", i); !bytes.Equal(body, origin.Body(want)) {
			t.Errorf("%s gave %.80q, want %s", document.Tiles[0], body, want)
		}
	}
}
