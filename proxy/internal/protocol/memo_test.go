package protocol

import (
	"fmt"
	"log/slog"
	"runtime"
	"testing"
	"weak"

	"foretile/config"
	"foretile/upstream"
)

func newRouter(t *testing.T) (*Router, *config.Config) {
	return routerFor(t, `layers: {default: {url: "http://tiles.test/{z}/{x}/{y}.png", params: [time]}}`)
}

func routerFor(t testing.TB, configText string) (*Router, *config.Config) {
	cfg, err := config.Parse("test", []byte(configText), nil)
	if err != nil {
		t.Fatal(err)
	}
	catalog, err := upstream.Open(cfg, upstream.Options{Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(catalog.Close)
	router := NewRouter(catalog)
	router.Reload(cfg)
	return router, cfg
}

func TestRememberedRoutesDoNotKeepOldLayersAlive(t *testing.T) {
	router, cfg := newRouter(t)
	var sources []weak.Pointer[upstream.Source]
	for i := range 20 {
		if err := router.catalog.Reload(cfg); err != nil {
			t.Fatal(err)
		}
		if i%2 == 0 { // otherwise only the layers change, as after a discovery
			router.Reload(cfg)
		}
		sources = append(sources, weak.Make(router.recall(router.settings.Load(), fmt.Sprint("/tile?L=1&X=0&Y=0&time=", i)).Source))
	}
	runtime.GC()
	for i, source := range sources {
		if alive, current := source.Value() != nil, i == len(sources)-1; alive != current {
			t.Errorf("the source of reload %d: alive is %v", i, alive)
		}
	}
	runtime.KeepAlive(router)
}

func TestARequestFromBeforeAReloadLeavesTheMemoAlone(t *testing.T) {
	router, cfg := newRouter(t)
	const target = "/tile?L=1&X=0&Y=0"
	old := router.settings.Load()
	router.Reload(cfg)
	router.Route(new(Route), "GET", target)
	remembered := router.memo.Load()
	if late := router.recall(old, target); late.Kind != Tile {
		t.Errorf("the late request got %+v", late)
	}
	if router.memo.Load() != remembered {
		t.Error("the routes were forgotten")
	}
}

func TestMadeUpVariantsDoNotPileUpInTheMemo(t *testing.T) {
	router, _ := newRouter(t)
	for i := range minMemoEntries {
		router.Route(new(Route), "GET", fmt.Sprint("/1/0/0.png?time=", i))
	}
	routes, memo := 0, router.memo.Load()
	for i := range memo.buckets {
		for way := range memo.buckets[i] {
			if memo.buckets[i][way].Load() != nil {
				routes++
			}
		}
	}
	if routes == 0 || routes > minMemoEntries/entriesPerVariant+1 {
		t.Errorf("the memo keeps %d sources alive", routes)
	}
}
