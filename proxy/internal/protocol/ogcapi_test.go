package protocol

import (
	"bytes"
	"encoding/json"
	"testing"
)

func FuzzOGCAPIPath(f *testing.F) {
	router, _ := routerFor(f, `
layers:
  map: {url: "http://tiles.test/{z}/{x}/{y}.pbf", bounds: [170, -20, -170, 20], auth: {keys: [sesame]}}
  tiles: {url: "http://tiles.test/{z}/{x}/{y}.png", grid: WorldCRS84Quad, zoom: 2-5, params: [time]}`)
	for _, seed := range []string{
		"", "/", "/api", "/collections/", "/collections//", "/collections/map", "/collections/map/tiles", "/collections/map/map", "/collections/tiles/map/tiles/",
		"/collections/%6Dap/tiles/WebMercatorQuad?key=sesame", "/collections/map/tiles/WebMercatorQuad/1/0/1?f=mvt", "/tileMatrixSets/WorldCRS84Quad", "/tileMatrixSets//",
		"/collections/tiles/map/tiles/WorldCRS84Quad/2/3/7.png?time=%&f=", "/collections/tiles/map/tiles/WorldCRS84Quad/300/-1/@2x", "/tileMatrixSets",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, rest string) {
		var r Route
		router.Route(&r, "GET", ogcapiRoot+rest)
		switch r.Kind {
		case Tile:
			if !r.Source.Limits.Contains(r.Coord) || r.Auth != r.Source.Settings.Auth {
				t.Fatalf("the tile %v is outside its layer, or escapes its auth", r.Coord)
			}
		case OGCAPI:
			var body bytes.Buffer
			all := router.catalog.Layers()
			listing := Listing{BaseURL: "http://proxy.test", All: all, Visible: r.APIDocument.Reveals(all)}
			if err := r.APIDocument.Write(&body, listing); err != nil || !json.Valid(body.Bytes()) {
				t.Fatalf("%v: %s", err, &body)
			}
			if bytes.Contains(body.Bytes(), []byte("/collections/map")) && r.Auth == nil {
				t.Fatal("a guarded layer is described with no auth")
			}
		}
	})
}
