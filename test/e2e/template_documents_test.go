package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"reflect"
	"testing"

	"foretile/test/rig"
)

func TestATerrainTemplateHasALayerJSON(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		w.Header().Set("Content-Type", "application/vnd.quantized-mesh")
		fmt.Fprintf(w, "\x00\x01%-100s", r.URL.Path)
	})
	proxy := rig.Serve(t, fmt.Sprintf(`
prefetch: {model: none}
layers:
  dem: {url: "%[1]s/dem/{z}/{x}/{-y}.terrain", grid: WorldCRS84Quad, zoom: 0-2, bounds: [1, 46, 44, 89], auth: {keys: [dem-key-0123456789]}}
  streets: %[2]q`, origin.URL, origin.Template()))
	dropinExpect(t, proxy, "/streets/layer.json", "404")
	dropinExpect(t, proxy, "/dem/layer.json", "401")

	type tiles struct{ StartX, StartY, EndX, EndY int }
	type layerJSON struct {
		Format, Projection, Scheme string
		Tiles                      []string
		Available                  [][]tiles
	}
	var got layerJSON
	if err := json.Unmarshal(proxy.Get("/dem/layer.json?key=dem-key-0123456789").Body, &got); err != nil {
		t.Fatal(err)
	}
	want := layerJSON{
		"quantized-mesh-1.0", "EPSG:4326", "slippyMap", []string{"{z}/{x}/{y}.terrain?key=dem-key-0123456789"},
		[][]tiles{{{1, 0, 1, 0}}, {{2, 1, 2, 1}}, {{4, 3, 4, 3}}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	// That last tile, as Cesium asks for it.
	const path = "/dem/2/4/0.terrain?key=dem-key-0123456789&v=1.0.0"
	originsWantIn(t, dropinExpect(t, proxy, path, "200 MISS"), "/dem/2/4/3.terrain")
	dropinExpect(t, proxy, path, "200 HIT")
}

func TestMapLibreFindsNoFaultInAVectorTemplatesTileJSON(t *testing.T) {
	t.Parallel()
	origin, styles := rig.StartOrigin(t), rig.StartOrigin(t)
	roads, _ := rig.VectorTile("roads", 64)
	origin.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) { _, _ = w.Write(roads) })
	proxy := serveLayer(t, origin.URL+"/{z}/{x}/{y}.pbf")
	styles.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		w.Header().Set("Access-Control-Allow-Origin", "*")
		fmt.Fprintf(w, `{"version": 8, "sources": {"s": {"type": "vector", "url": "%s/streets.json"}},
			"layers": [{"id": "roads", "type": "line", "source": "s", "source-layer": "roads"}]}`, proxy.URL)
	})
	rig.StartStyleViewer(t).Draw(t, styles.URL+"/style.json") // which fails the test at any error
	if origin.Count() == 0 {
		t.Error("MapLibre asked for no tile")
	}
}
