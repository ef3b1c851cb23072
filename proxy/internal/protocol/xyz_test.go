package protocol

import (
	"net/http"
	"testing"
)

func TestTileJSONOfAnotherGridIsRefusedBehindTheLayersAuth(t *testing.T) {
	router, _ := routerFor(t, `
layers:
  flat: "http://tiles.test/{z}/{x}/{y}.png"
  globe: {url: "http://tiles.test/{z}/{x}/{y}.png", grid: WorldCRS84Quad, auth: {keys: [sesame]}}`)
	route := func(target string) (r Route) {
		router.Route(&r, http.MethodGet, target)
		return r
	}
	for range 3 { // and from the memo
		r := route("/globe.json?key=sesame")
		if r.Kind != Refused || r.Refusal != noTileJSON || r.UnknownLayer {
			t.Errorf("a layer in degrees gets %+v", r)
		}
		if r.Auth == nil || r.LayerName != "globe" || r.Key != "sesame" {
			t.Errorf("the refusal is not tied to the layer's auth: %+v", r)
		}
	}
	if r := route("/flat.json"); r.Kind != TileJSON {
		t.Errorf("a layer in web mercator gets %+v", r)
	}
	if r := route("/absent.json"); r.Kind != Refused || r.Refusal != noSuchLayer || !r.UnknownLayer {
		t.Errorf("an unknown layer gets %+v", r)
	}
}
