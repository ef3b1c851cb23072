package e2e

import (
	"bytes"
	"net/http"
	"strings"
	"testing"

	"foretile/test/rig"
)

// gisTile is a server's own URL for a tile.
type gisTile struct{ layer, path string }

// gisExpectCached checks that each tile is fetched once, comes as the server gives it, and goes with a purge of its layer.
// The tiles must not share cache entries.
func gisExpectCached(t *testing.T, server *rig.GISServer, tiles ...gisTile) {
	t.Helper()
	proxy := dropinServe(t, server.Base, "")
	want := map[gisTile]rig.Answer{}
	for _, tile := range tiles {
		want[tile] = rig.Get(t, server.URL+tile.path)
		if kind := http.DetectContentType(want[tile].Body); kind != "image/png" && kind != "image/jpeg" {
			t.Fatalf("%s gives no picture directly: %.200q", tile.path, want[tile].Body)
		}
	}
	expect := func(tile gisTile, state string, fetches int) {
		t.Helper()
		server.Forget()
		got := dropinExpect(t, proxy, tile.path, state)
		if kind := got.Header.Get("Content-Type"); !bytes.Equal(got.Body, want[tile].Body) || kind != want[tile].Header.Get("Content-Type") {
			t.Errorf("%s: the %s is %d bytes of %s, and not the server's answer", tile.path, state, len(got.Body), kind)
		}
		if drawn := gisDrawn(server); len(drawn) != fetches {
			t.Errorf("%s: the %s had the server draw %v", tile.path, state, drawn)
		}
	}
	for _, tile := range tiles {
		expect(tile, "200 MISS", 1)
	}
	for _, tile := range tiles {
		expect(tile, "200 HIT", 0)
	}
	for _, tile := range tiles {
		proxy.Get(tile.path) // an earlier purge may have taken it
		if result := rig.Run(t, "purge", "--admin", proxy.Admin, "--layer", tile.layer); result.Code != 0 {
			t.Fatalf("purging %s: %+v", tile.layer, result)
		}
		expect(tile, "200 MISS", 1)
	}
}

// gisGetMapWithGutter asks for that tile and 32 px around it, as OpenLayers does.
const gisGetMapWithGutter = "&SERVICE=WMS&VERSION=1.3.0&REQUEST=GetMap&LAYERS=islands&STYLES=&CRS=EPSG:3857&FORMAT=image/png" +
	"&WIDTH=320&HEIGHT=320&BBOX=-313086.06785608194,4696291.01784123,2817774.6107047372,7827151.696402048"

const gisMapServer = "/cgi-bin/mapserv?map="

func TestMapServerSecondMapfileIsCachedApart(t *testing.T) {
	t.Parallel()
	server := rig.StartMapServer(t)
	world, night := gisMapServer+"world"+gisGetMap, gisMapServer+"night"+gisGetMap
	if bytes.Equal(rig.Get(t, server.URL+world).Body, rig.Get(t, server.URL+night).Body) {
		t.Fatal("the two mapfiles draw alike")
	}
	gisExpectCached(t, server, gisTile{"islands", world}, gisTile{"islands", night})
}

func TestMapServerGetMapWithAGutterIsCached(t *testing.T) {
	t.Parallel()
	gisExpectCached(t, rig.StartMapServer(t),
		gisTile{"islands", gisMapServer + "world" + gisGetMap},
		gisTile{"islands", gisMapServer + "world" + gisGetMapWithGutter})
}

func TestMapServerTileModeIsCached(t *testing.T) {
	t.Parallel()
	gisExpectCached(t, rig.StartMapServer(t),
		gisTile{"islands", gisMapServer + "world&mode=tile&tilemode=gmap&tile=8+5+4&layers=islands"},
		gisTile{"islands", gisMapServer + "world&mode=tile&tilemode=gmap&tile=9%205%204&layers=islands"},
		gisTile{"islands", gisMapServer + "night&mode=tile&tilemode=gmap&tile=8+5+4&layers=islands"},
		gisTile{"islands", gisMapServer + "world&mode=tile&tilemode=ve&tile=1220&layers=islands"})
}

func TestMapCacheServicesAreCached(t *testing.T) {
	t.Parallel()
	gisExpectCached(t, rig.StartMapCache(t),
		gisTile{"world", "/mapcache/gmaps/world@GoogleMapsCompatible/4/8/5.png"},
		gisTile{"world", "/mapcache/ve?LAYER=world@GoogleMapsCompatible&tile=1203"},
		gisTile{"world", "/mapcache/tms/1.0.0/world/2/4/2.png"},
		gisTile{"world", "/mapcache/tms/1.0.0/world@GoogleMapsCompatible/4/8/11.png"},
		gisTile{"world", "/mapcache/wmts/1.0.0/world/default/GoogleMapsCompatible/4/4/9.png"},
		gisTile{"world", "/mapcache/wms?" + strings.Replace(gisGetMap[1:], "islands", "world", 1)})
}

// The tile 4/8/5 has sea in it, and is PNG. The tile 8/133/83 is all land, and is JPEG.
func TestMapCacheMixedFormatsAreCachedAsPNG(t *testing.T) {
	t.Parallel()
	server := rig.StartMapCache(t)
	const land = "/mapcache/wmts/1.0.0/mixed/default/world/GoogleMapsCompatible/8/83/133.png"
	if kind := rig.Get(t, server.URL+land).Header.Get("Content-Type"); kind != "image/jpeg" {
		t.Fatalf("the opaque tile is %s", kind)
	}
	gisExpectCached(t, server,
		gisTile{"mixed", land},
		gisTile{"mixed", "/mapcache/wmts/1.0.0/mixed/default/world/GoogleMapsCompatible/4/5/8.png"},
		gisTile{"mixed", "/mapcache/wmts/1.0.0/mixed/default/night/GoogleMapsCompatible/4/5/8.png"},
		gisTile{"mixed", "/mapcache/tms/1.0.0/mixed@GoogleMapsCompatible/4/9/10.png"})
}
