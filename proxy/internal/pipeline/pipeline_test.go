package pipeline

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"foretile/cache"
	"foretile/config"
	"foretile/internal/percent"
	"foretile/proxy/internal/fastpath"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

const testConfig = `
prefetch: {model: none}
cache: {memory: {size: 16MiB}}
trusted_proxies: [127.0.0.0/8, 10.0.0.0/8]
layers:
  default: {url: "ORIGIN/base/{z}/{x}/{y}{r}.png", params: [time], zoom: 0-1}
  roads: {url: "ORIGIN/roads/{z}/{x}/{y}.pbf", zoom: 0-1}
  guarded: {url: "ORIGIN/guarded/{z}/{x}/{y}.png", zoom: 0-1, auth: {keys: [sesame]}}
`

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// startOrigin returns an origin whose roads are gzipped, whose tile 1/1/1 is missing and whose tile 1/0/1 fails.
func startOrigin(t testing.TB) *rig.Origin {
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		switch {
		case strings.Contains(r.URL.Path, "/1/1/1"):
			http.NotFound(w, r)
		case strings.Contains(r.URL.Path, "/1/0/1"):
			http.Error(w, "broken", http.StatusInternalServerError)
		case strings.HasPrefix(r.URL.Path, "/roads/"):
			w.Header().Set("Content-Encoding", "gzip")
			w.Header().Set("Content-Type", "application/x-protobuf")
			zipper := gzip.NewWriter(w)
			_, _ = zipper.Write([]byte("\x1a\x07\x0a\x05roads"))
			_ = zipper.Close()
		default:
			healthy(w, r)
		}
	})
	return origin
}

// newPipeline serves testConfig's layers and, if there is a site, that too. If key is set, one layer of the site
// takes that key or a token, and clients are counted against limits that they never reach.
func newPipeline(t testing.TB, origin *rig.Origin, site *rig.GeoServer, key string) *Pipeline {
	text := strings.ReplaceAll(testConfig, "ORIGIN", origin.URL)
	if key != "" {
		text += `  "topp:mines": {auth: {keys: [` + key + "], jwt: {secret: " + rig.TokenSecret + "}}}\n"
		text += "limits: {per_client: {requests: 1000000, misses: 1000000}}\n"
	}
	if site != nil {
		text += "origin: " + site.Base
	}
	return openPipeline(t, text)
}

func openPipeline(t testing.TB, settings string) *Pipeline {
	cfg, log := must(config.Parse("test", []byte(settings), nil)), slog.New(slog.DiscardHandler)
	tiles, catalog := must(cache.Open(cfg, log)), must(upstream.Open(cfg, upstream.Options{Log: log}))
	if catalog.Start(); cfg.Origin != "" {
		rig.Eventually(t, "discovery", func() bool { return catalog.Layer("atlas") != nil })
	}
	p := must(New(cfg, catalog, tiles, nil, log))
	t.Cleanup(func() { p.Close(); catalog.Close(); tiles.Close(context.Background()) })
	return p
}

func newTestProxy(t testing.TB) (*Pipeline, *rig.Origin) {
	origin := startOrigin(t)
	return newPipeline(t, origin, nil, ""), origin
}

// siteTile is one of the origin's own URLs. In groupTile, one of the group's members may be guarded.
const (
	siteTile  = "/geoserver/gwc/service/tms/1.0.0/topp:roads@EPSG:900913@png/5/16/20.png"
	groupTile = "/geoserver/wms?SERVICE=WMS&REQUEST=GetMap&VERSION=1.1.1&LAYERS=atlas&SRS=EPSG:3857&WIDTH=256&HEIGHT=256&FORMAT=image/png&BBOX=0,0,20037508.34,20037508.34"
)

func (p *Pipeline) get(target string, headers ...string) *httptest.ResponseRecorder {
	recorder := httptest.NewRecorder()
	header := http.Header{}
	for pair := range slices.Chunk(headers, 2) {
		header.Add(pair[0], pair[1])
	}
	path, query, _ := strings.Cut(target, "?")
	p.ServeHTTP(recorder, &http.Request{Method: http.MethodGet, RequestURI: target, Header: header, URL: &url.URL{Path: percent.Decode(path), RawQuery: query}})
	return recorder
}

func browserRequest(target string) *fastpath.Request {
	return &fastpath.Request{Target: target, Peer: netip.MustParseAddr("127.0.0.1"), Arrived: time.Now(), Fields: []fastpath.Field{
		{Name: "Host", Value: "tiles"}, {Name: "User-Agent", Value: "Mozilla/5.0 (X11; Linux x86_64) Chrome/140.0.0.0"},
		{Name: "Accept", Value: "image/*"}, {Name: "Accept-Encoding", Value: "gzip, deflate, br"},
		{Name: "Origin", Value: "https://maps.example"}, {Name: "X-Forwarded-For", Value: "192.0.2.7, 10.1.1.1"},
		{Name: "If-None-Match", Value: `"0123456789abcdef"`},
	}}
}

func TestAHitDoesNotAllocate(t *testing.T) {
	if rig.Race() {
		return // the race detector empties pools at random
	}
	own := []string{
		"/1/0/0.png", "/default/1/0/0@2x.png", "/roads/1/0/0.pbf", "/tile?L=1&X=0&Y=0&time=2020", "/guarded/1/0/0.png?key=sesame", "/guarded/1/0/0.png", "/1/1/1.png",
		"/tile?SERVICE=WMTS&REQUEST=GetTile&LAYER=default&TILEMATRIXSET=WebMercatorQuad&TILEMATRIX=1&TILECOL=0&TILEROW=0", "/default/WebMercatorQuad/1/0/0.png",
	}
	for p, targets := range map[*Pipeline][]string{
		newPipeline(t, startOrigin(t), nil, ""):                         own,
		newPipeline(t, startOrigin(t), rig.StartGeoServer(t), "sesame"): append(own, siteTile, groupTile, "/topp:roads/1/0/0.png"),
	} {
		for _, target := range targets {
			p.get(target, "Authorization", "Bearer sesame")
			request, answer := browserRequest(target), &fastpath.Answer{}
			request.Fields = append(request.Fields, fastpath.Field{Name: "Authorization", Value: "Bearer sesame"})
			allocations := testing.AllocsPerRun(200, func() {
				if answer.Header = answer.Header[:0]; !p.Respond(request, answer) || answer.Later != nil {
					t.Fatalf("%s is not a hit", target)
				}
			})
			if allocations != 0 {
				t.Errorf("%s allocates %v times", target, allocations)
			}
		}
	}
}

func TestANegotiatedHitDoesNotAllocate(t *testing.T) {
	site := rig.StartGeoServer(t)
	p := newPipeline(t, startOrigin(t), site, "")
	site.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		w.Header().Set("Vary", "Accept")
		healthy(w, r)
	})
	p.get(siteTile, "Accept", "image/*")
	request, answer := browserRequest(siteTile), &fastpath.Answer{}
	allocations := testing.AllocsPerRun(200, func() {
		answer.Header = answer.Header[:0]
		if !p.Respond(request, answer) || !bytes.Contains(answer.Header, []byte("Vary: Accept\r\n")) {
			t.Fatalf("the answer has %q", answer.Header)
		}
		request.SameFields = true
	})
	if allocations != 0 && !rig.Race() {
		t.Errorf("it allocates %v times", allocations)
	}
}

func BenchmarkRespond(b *testing.B) {
	p, _ := newTestProxy(b)
	p.get("/default/1/0/0.png")
	request, answer := browserRequest("/default/1/0/0.png"), &fastpath.Answer{}
	b.ReportAllocs()
	for b.Loop() {
		answer.Header = answer.Header[:0]
		p.Respond(request, answer)
	}
}

func TestClientAddressStopsAtTheFirstUntrustedHop(t *testing.T) {
	p, _ := newTestProxy(t)
	for _, c := range []struct{ peer, name, value, want string }{
		{"192.0.2.1", "X-Forwarded-For", "198.51.100.1", "192.0.2.1"},
		{"127.0.0.1", "X-Forwarded-For", "198.51.100.1, 192.0.2.7:443, 10.0.0.1", "192.0.2.7"},
		{"127.0.0.1", "X-Forwarded-For", "unknown", "127.0.0.1"},
		{"127.0.0.1", "Forwarded", `for=198.51.100.1, proto=https;For="[2001:db8::1]:80"`, "2001:db8::1"},
	} {
		h := sender{settings: p.settings.Load(), peer: netip.MustParseAddr(c.peer)}
		h.add(c.name, c.value)
		if got := h.clientAddress().String(); got != c.want {
			t.Errorf("%+v gave %s", c, got)
		}
	}
}

// FuzzTileURL checks that no request leaves its template, and that a guarded tile needs its key.
func FuzzTileURL(f *testing.F) {
	for _, seed := range []string{
		"/1/0/0.png?time=a%26b&time=%", "/default/1/0/0@2x", "/guarded/1/0/0?KEY=sesame", "/guarded/1/0/0?key=", "/default/../guarded/1/0/0",
		"/tile?L=1&X=0&Y=0&layer=roads", "/tile?request=GetTile&layer=guarded&tilematrixset=WebMercatorQuad&tilematrix=0&tilerow=0&tilecol=0",
		"/default/1/0/0.png?time=/../../admin#", "/default.json", "//1/0/0", "/default/WebMercatorQuad/0/0/0",
		"/%67uarded/1/0/0", "/guarded/1/0/0?%6Bey=%73esame", "/guarded/1/0/0?key=%73", "/guarded/1/0/0?key=sesame%00", "/guarded/1/0/0?a=%26key%3Dsesame", "/guarded%2Ejson",
	} {
		f.Add(seed[1:])
	}
	p, origin := newTestProxy(f)
	p.get("/guarded/1/0/0?key=sesame") // so that there is a hit to guard, too
	f.Fuzz(func(t *testing.T, target string) {
		origin.Forget()
		answer := p.get("/" + target)
		if answer.Code >= 500 && answer.Code != http.StatusNotImplemented && !strings.Contains(answer.Header().Get("Cache-Status"), "fwd-status=500") &&
			!strings.Contains(answer.Header().Get("Cache-Status"), "circuit-open") {
			t.Fatalf("status %d: %s", answer.Code, answer.Body)
		}
		reached := slices.ContainsFunc(origin.Requests(), func(r rig.Request) bool { return strings.HasPrefix(r.URL, "/guarded/") })
		if (reached || bytes.Contains(answer.Body.Bytes(), []byte("/guarded/"))) && !hasTheKey(target) {
			t.Fatal("a guarded tile was fetched or served with no key")
		}
		for _, request := range origin.Requests() {
			if !withinTemplates.MatchString(request.URL) {
				t.Fatalf("the origin was asked for %s", request.URL)
			}
		}
	})
}

// hasTheKey reads a target with net/url, and not with the parser under test.
func hasTheKey(target string) bool {
	_, rawQuery, _ := strings.Cut(target, "?")
	values, _ := url.ParseQuery(rawQuery)
	for name, given := range values {
		if strings.EqualFold(name, "key") && slices.Contains(given, "sesame") {
			return true
		}
	}
	return false
}

var withinTemplates = regexp.MustCompile(`^/(base|roads|guarded)/[01]/[01]/[01](@2x)?\.(png|pbf)(\?time=[\w%+.~-]*(&time=[\w%+.~-]*)*)?$`)

func TestChangesTakeAVersion(t *testing.T) {
	p, _ := newTestProxy(t)
	purged := must(p.cache.Purge(t.Context(), cache.PurgeRequest{Selector: area.Selector{Layer: "roads"}}, nil))
	var answer cache.Changes
	if err := json.Unmarshal(p.get("/roads/changes?since=0").Body.Bytes(), &answer); err != nil || len(answer.Changes) != 1 || answer.Version != purged.Version {
		t.Errorf("got %+v, %v", answer, err)
	}
	for _, bad := range []string{"x", "-1", "1.5", "99999999999999999999"} {
		if status := p.get("/roads/changes?since=" + bad).Code; status != http.StatusBadRequest {
			t.Errorf("since=%s gave %d", bad, status)
		}
	}
}

func TestAPreviewIsCheckedLikeAnyRequest(t *testing.T) {
	p, _ := newTestProxy(t)
	for _, c := range []struct {
		layer string
		z     uint8
		want  int
	}{{"default", 1, 200}, {"default", 2, 404}, {"guarded", 1, 401}, {"guarded", 2, 401}} {
		answer := httptest.NewRecorder()
		if p.ServePreview(answer, httptest.NewRequest("GET", "/api/tiles", nil), p.catalog.Layer(c.layer), tile.Coord{Z: c.z}); answer.Code != c.want {
			t.Errorf("%+v gave %d", c, answer.Code)
		}
	}
}
