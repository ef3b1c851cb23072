package proxy_test

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"foretile/cache"
	"foretile/config"
	"foretile/proxy"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/upstream"
)

var chess = proxy.Options{
	Supplied: map[string]upstream.Supplied{"chess": {Origin: chessboard{}, Format: tile.PNG, TileSize: 512, Revision: "1"}},
	Log:      slog.New(slog.DiscardHandler),
}

func parse(t *testing.T, text string) *config.Config {
	t.Helper()
	cfg, err := config.Parse("test", []byte("prefetch: {model: none}\n"+text), nil, "chess")
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func open(t *testing.T, cfg *config.Config, options proxy.Options) *proxy.Proxy {
	t.Helper()
	p, err := proxy.New(cfg, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { p.Close(context.Background()) })
	return p
}

func serve(t *testing.T, handler http.Handler) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func TestAMountedProxyKeepsItsPrefixInDocuments(t *testing.T) {
	site := rig.StartGeoServer(t)
	p := open(t, parse(t, "origin: "+site.Base), chess)
	for _, prefix := range []string{"/a/maps", "/a/maps/"} {
		base := serve(t, http.StripPrefix(prefix, p)) + "/a/maps"
		for path, want := range map[string]string{
			"/chess.json":           `"tileSize":512,"tilejson":"3.0.0","tiles":["` + base + `/chess/{z}/{x}/{y}.png"]`,
			"/WMTSCapabilities.xml": `template="` + base + `/topp:roads/{TileMatrixSet}`,
			"/geoserver/gwc/service/wmts?SERVICE=WMTS&REQUEST=GetCapabilities":      base + "/geoserver/gwc/service/wmts?",
			"/geoserver/gwc/service/tms/1.0.0/topp:roads@EPSG:900913@png/1/0/0.png": "topp:roads",
			"/Stra%C3%9Fen%202/1/0/0.png":                                           "Straßen 2",
			"/chess/1/0/0.png":                                                      "\x89PNG",
		} {
			if answer := rig.Get(t, base+path); answer.Status != http.StatusOK || !strings.Contains(string(answer.Body), want) {
				t.Errorf("under %s, %s gave %d without %q: %.300q", prefix, path, answer.Status, want, answer.Body)
			}
		}
	}
}

func TestASuppliedLayerHasTheSettingsOfAnyOther(t *testing.T) {
	queries := make(chan string, 1)
	options := chess
	options.Supplied = map[string]upstream.Supplied{"chess": {Origin: spy{queries}}}
	p := open(t, parse(t, "layers: {chess: {zoom: 2-3, params: [time], auth: {keys: [sesame]}}}"), options)
	base := serve(t, p)
	for path, want := range map[string]int{"/chess/2/0/0": 401, "/chess/1/0/0?key=sesame": 404, "/chess/2/0/0@2x?key=sesame": 404, "/chess/2/0/0?key=sesame&TIME=12:00&other=1": 200} {
		if got := rig.Get(t, base+path).Status; got != want {
			t.Errorf("%s gave %d, want %d", path, got, want)
		}
	}
	if got := <-queries; got != "time=12%3A00" {
		t.Errorf("the origin was given the query %q", got)
	}
	if _, err := p.Reload(parse(t, "")); err != nil || rig.Get(t, base+"/chess/1/0/0").Status != 200 {
		t.Errorf("after a reload (%v) the old settings hold", err)
	}
	broken := parse(t, "cors: {origins: ['http://other.test']}")
	broken.Layers["bad"] = &config.LayerSettings{URL: "http://t/{z}"}
	if _, err := p.Reload(broken); err == nil || rig.Get(t, base+"/chess/1/0/0").Header.Get("Access-Control-Allow-Origin") != "*" {
		t.Errorf("a reload that failed (%v) changed a setting", err)
	}
}

type spy struct{ queries chan string }

func (s spy) Fetch(ctx context.Context, request upstream.Request) (upstream.Block, error) {
	s.queries <- request.Query
	return chessboard{}.Fetch(ctx, request)
}

func TestStoredTilesLastUntilTheRevisionChanges(t *testing.T) {
	cfg := parse(t, "cache: {disk: {path: '"+t.TempDir()+"'}}")
	for _, step := range [][2]string{{"1", "MISS"}, {"1", "HIT"}, {"2", "MISS"}} {
		options := chess
		options.Supplied = map[string]upstream.Supplied{"chess": {Origin: chessboard{}, Revision: step[0]}}
		p := open(t, cfg, options)
		if got := rig.Get(t, serve(t, p)+"/1/0/0").Cache(); got != step[1] {
			t.Errorf("revision %s gave %s, want %s", step[0], got, step[1])
		}
		p.Close(t.Context())
	}
}

func TestTheAdminHandlerServesTheMountedProxy(t *testing.T) {
	p := open(t, config.Default(), chess)
	admin := serve(t, p.Admin())
	if preview := rig.Get(t, admin+"/api/tiles/1/0/0?layer=chess"); preview.Status != 200 || p.Stats().Requests.Layers["chess"].Miss != 1 {
		t.Errorf("a preview gave %d, and the stats are %+v", preview.Status, p.Stats().Requests)
	}
	if metrics := string(rig.Get(t, admin+"/metrics").Body); !strings.Contains(metrics, `foretile_origin_fetches_total{origin="chess"} 1`) {
		t.Errorf("the fetch is not in %s", metrics)
	}
	if _, err := p.Purge(t.Context(), cache.PurgeRequest{}); err == nil {
		t.Error("a purge that names no layer was taken")
	}
	ready := rig.Get(t, admin+"/readyz").Status
	if p.Close(t.Context()); ready != 200 || rig.Get(t, admin+"/readyz").Status != 503 {
		t.Error("/readyz does not follow the proxy")
	}
}

// A bubble ends only when every goroutine that was started in it has.
func TestCloseAndAFailedStartLeaveNothingRunning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := config.Default()
		cfg.Cache.Disk.Path = t.TempDir()
		for _, fault := range []func(*config.Config){
			func(c *config.Config) { c.Cache.Memory.Policy = "nonsense" },
			func(c *config.Config) { c.Prefetch.Model = "nonsense" },
			func(c *config.Config) { c.Origin = "nonsense" },
			func(c *config.Config) { c.Log.Access = filepath.Join(c.Cache.Disk.Path, "no", "such") },
		} {
			broken := *cfg
			fault(&broken)
			if _, err := proxy.New(&broken, chess); err == nil {
				t.Errorf("%+v was accepted", broken)
			}
		}
		p, answer := open(t, cfg, chess), httptest.NewRecorder()
		if p.ServeHTTP(answer, httptest.NewRequest("GET", "/chess/1/0/0.png", nil)); answer.Code != 200 {
			t.Errorf("status %d: %s", answer.Code, answer.Body)
		}
	})
}
