package protocol

import (
	"fmt"
	"log/slog"
	"runtime"
	"strings"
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
		var route Route
		router.Route(&route, "GET", fmt.Sprint("/tile?L=1&X=0&Y=0&time=", i))
		sources = append(sources, weak.Make(route.Source))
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
	var late Route
	router.recall(&late, old, target)
	if late.Kind != Tile {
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

const keyedLayers = `layers:
  guarded: {url: "http://tiles.test/{z}/{x}/{y}.png", params: [time], auth: {keys: [a]}}
  open: {url: "http://tiles.test/{z}/{x}/{y}.png", params: [key]}`

func TestAllKeysOfATileShareOneRememberedRoute(t *testing.T) {
	router, _ := routerFor(t, keyedLayers)
	var route Route
	router.Route(&route, "GET", "/guarded/1/0/0.png?key=first&time=1")
	key := strings.Repeat("k", 2*maxMemoTarget)
	target := "/guarded/1/0/0.png?key=" + key + "&time=1"
	if allocations := testing.AllocsPerRun(10, func() { router.Route(&route, "GET", target) }); allocations > 0 || route.Key != key {
		t.Errorf("%v allocations, for the key %.20q", allocations, route.Key)
	}
}

func FuzzARememberedRouteIsTheSameForAnyKey(f *testing.F) {
	for _, target := range []string{
		"/guarded/1/0/0.png?key=@", "/open/1/0/0.png?key=@", "/guarded/1/0/0.png?KEY=a&key=@", "/guarded/1/0/0.png?k%65y=a&key=@",
		"/guarded/1/0/0.png?time=key=@&key=b", "/guarded/1/0/0.png?key=%61&key=@", "/tile?key=@&layer=guarded&L=1&X=0&Y=0", "/guarded/1/0/0?key=&key=@",
	} {
		f.Add(target, "a", "b")
		f.Add(target, "a", "b+%2B&time=2")
	}
	router, _ := routerFor(f, keyedLayers)
	f.Fuzz(func(t *testing.T, pattern, first, second string) {
		var got Route
		router.Route(&got, "GET", strings.ReplaceAll(pattern, "@", first))
		target := strings.ReplaceAll(pattern, "@", second)
		router.Route(&got, "GET", target)
		want := router.resolvePublic(router.settings.Load(), target, true)
		if got.Kind != want.Kind || got.Key != want.Key || got.Query != want.Query || got.Kind == Tile && got.Source.Key(got.Coord) != want.Source.Key(want.Coord) {
			t.Errorf("%s is %+v, and without the memo %+v", target, got, want)
		}
	})
}
