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
	"strings"
	"testing"
	"time"

	"foretile/cache"
	"foretile/config"
	"foretile/internal/percent"
	"foretile/proxy/catalog"
	"foretile/proxy/fastpath"
	"foretile/test/rig"
	"foretile/tile/area"
	"foretile/upstream"
)

const testConfig = `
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

// newTestProxy has an origin whose roads are gzipped, and whose tile 1/1/1 is missing.
func newTestProxy(t testing.TB) (*Proxy, *rig.Origin) {
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		switch {
		case strings.Contains(r.URL.Path, "/1/1/1"):
			http.NotFound(w, r)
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
	log := slog.New(slog.DiscardHandler)
	cfg := must(config.Parse("test", []byte(strings.ReplaceAll(testConfig, "ORIGIN", origin.URL)), nil))
	client := must(upstream.NewClient(cfg.Upstream, "test", log))
	cfg.Prefetch.Model = "none"
	tiles := must(cache.Open(cfg, log))
	p := must(New(Options{Config: cfg, Catalog: must(catalog.New(cfg, client, nil)), Cache: tiles, Upstream: client, Log: log}))
	t.Cleanup(func() { tiles.Close(context.Background()); p.Close() })
	return p, origin
}

func (p *Proxy) get(target string) *httptest.ResponseRecorder {
	recorder := httptest.NewRecorder()
	path, query, _ := strings.Cut(target, "?")
	p.ServeHTTP(recorder, &http.Request{Method: http.MethodGet, RequestURI: target, URL: &url.URL{Path: percent.Decode(path), RawQuery: query}})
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
	p, _ := newTestProxy(t)
	for _, target := range []string{
		"/1/0/0.png", "/default/1/0/0@2x.png", "/roads/1/0/0.pbf", "/tile?L=1&X=0&Y=0&time=2020", "/guarded/1/0/0.png?key=sesame", "/1/1/1.png",
		"/tile?SERVICE=WMTS&REQUEST=GetTile&LAYER=default&TILEMATRIXSET=WebMercatorQuad&TILEMATRIX=1&TILECOL=0&TILEROW=0",
	} {
		p.get(target)
		request, answer := browserRequest(target), &fastpath.Answer{}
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
		h := requestHeaders{peer: netip.MustParseAddr(c.peer)}
		h.add(p.settings.Load(), c.name, c.value)
		if got := p.settings.Load().clientAddress(&h).String(); got != c.want {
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
	} {
		f.Add(seed[1:])
	}
	p, origin := newTestProxy(f)
	f.Fuzz(func(t *testing.T, target string) {
		origin.Forget()
		answer := p.get("/" + target)
		if answer.Code >= 500 && answer.Code != http.StatusNotImplemented {
			t.Fatalf("status %d: %s", answer.Code, answer.Body)
		}
		if bytes.Contains(answer.Body.Bytes(), []byte("/guarded/")) && !strings.Contains(target, "sesame") && !strings.Contains(target, "%") {
			t.Fatal("a guarded tile was served with no key")
		}
		for _, request := range origin.Requests() {
			if !withinTemplates.MatchString(request.URL) {
				t.Fatalf("the origin was asked for %s", request.URL)
			}
		}
	})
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
