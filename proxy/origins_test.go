package proxy

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"weak"

	"foretile/config"
	"foretile/test/rig"
	"foretile/upstream"
)

// originPaths are a tile, a style, glyphs and a request that passes through, at a rig.TileServer.
var originPaths = []string{"/data/world/1/1/0.pbf", "/styles/plain/style.json", "/fonts/Blocks%20Regular/0-255.pbf", "/data/world/index.html"}

func originsConfig(t *testing.T, disk, origins string) *config.Config {
	t.Helper()
	cfg, err := config.Parse("test", fmt.Appendf(nil, "cache: {disk: {path: %q}}\norigins: {%s}", disk, origins), nil)
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func openDiscovered(t *testing.T, cfg *config.Config) *Proxy {
	t.Helper()
	p, err := New(cfg, Options{Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { p.Close(context.Background()) })
	rig.Eventually(t, "every origin's layers", p.catalog.Complete)
	return p
}

func answerTo(p *Proxy, path string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	p.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
	return w
}

func TestOriginsChangeUnderLoadAndLeaveNothingBehind(t *testing.T) {
	steady, first, second, disk := rig.StartTileServer(t), rig.StartTileServer(t), rig.StartTileServer(t), t.TempDir()
	withCity := func(city string) *config.Config { return originsConfig(t, disk, "steady: "+steady.URL+city) }
	p := openDiscovered(t, withCity(", city: "+first.URL))

	var clients sync.WaitGroup
	var stop atomic.Bool
	for _, path := range originPaths {
		want := answerTo(p, "/steady"+path).Code
		clients.Go(func() {
			for !stop.Load() {
				if got := answerTo(p, "/steady"+path).Code; got != want {
					t.Errorf("/steady%s: got %d during a reload, and %d before", path, got, want)
					return
				}
				// Between a request's route and its answer, its origin may be closed.
				if got := answerTo(p, "/city"+path); got.Code != want && got.Code != http.StatusNotFound && got.Code != http.StatusServiceUnavailable {
					t.Errorf("/city%s: got %d %.100s", path, got.Code, got.Body)
					return
				}
			}
		})
	}
	var removed []weak.Pointer[upstream.Scope]
	for _, city := range []string{
		", city: " + second.URL, "", ", city: " + first.URL, fmt.Sprintf(", city: {url: %s, upstream: {max_pass_through: 9}}", first.URL), "",
	} {
		if scope := p.catalog.Named("city"); scope != nil {
			rig.Eventually(t, "city's layers", scope.Complete)
			for _, path := range originPaths {
				answerTo(p, "/city"+path)
			}
			removed = append(removed, weak.Make(scope))
		}
		if _, err := p.Reload(withCity(city)); err != nil {
			t.Error(err)
		}
	}
	stop.Store(true)
	clients.Wait()

	rig.Eventually(t, "the removed origins to be freed", func() bool {
		answerTo(p, "/steady"+originPaths[0]+"?v=1") // which replaces the remembered routes
		runtime.GC()
		for _, scope := range removed {
			if scope.Value() != nil {
				return false
			}
		}
		return true
	})
	stacks := make([]byte, 1<<20)
	stacks = stacks[:runtime.Stack(stacks, true)]
	if running := strings.Count(string(stacks), ".keepDiscovering("); running != 1 {
		t.Errorf("%d origins are being discovered, and one is left", running)
	}
}
