package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

// apiDocument has the members of every OGC API document that tests read.
type apiDocument struct {
	ID, DataType, CRS, TileMatrixSetURI   string
	Links                                 []struct{ Href, Rel, Type string }
	ConformsTo, OrderedAxes               []string
	Collections, Tilesets, TileMatrixSets []apiDocument
	Paths                                 map[string]any
	TileMatrixSetLimits                   []apiLimit
	TileMatrices                          []struct {
		PointOfOrigin          [2]float64
		CellSize               float64
		TileWidth, MatrixWidth int
	}
}

type apiLimit struct {
	TileMatrix                                     string
	MinTileRow, MaxTileRow, MinTileCol, MaxTileCol int
}

func getAPI(t *testing.T, url string, headers ...string) (document apiDocument) {
	t.Helper()
	answer := rig.Get(t, url, headers...)
	if err := json.Unmarshal(answer.Body, &document); err != nil || answer.Status != 200 || !strings.Contains(answer.Header.Get("Content-Type"), "json") {
		t.Fatalf("%s gave %d %.200q (%v)", url, answer.Status, answer.Body, err)
	}
	return document
}

// href returns the link whose relation ends so.
func (d apiDocument) href(t *testing.T, rel string) string {
	t.Helper()
	for _, link := range d.Links {
		if link.Rel == rel || strings.HasSuffix(link.Rel, "/"+rel) {
			return link.Href
		}
	}
	t.Fatalf("there is no link %s among %v", rel, d.Links)
	return ""
}

func (d apiDocument) follow(t *testing.T, rel string) apiDocument {
	t.Helper()
	return getAPI(t, d.href(t, rel))
}

func (d apiDocument) tileURL(t *testing.T, z, x, y int) string {
	t.Helper()
	return strings.NewReplacer("{tileMatrix}", fmt.Sprint(z), "{tileCol}", fmt.Sprint(x), "{tileRow}", fmt.Sprint(y)).Replace(d.href(t, "item"))
}

func apiIDs(documents []apiDocument) (ids []string) {
	for _, d := range documents {
		ids = append(ids, d.ID)
	}
	return ids
}

func TestOGCAPILinksLeadToEveryLayerAndGrid(t *testing.T) {
	t.Parallel()
	origin, server := ogcapiOrigin(t), rig.StartGeoServer(t)
	server.Publish(rig.GeoLayer{Name: "a/map", Bounds: tile.World})
	proxy := rig.Serve(t, ogcapiLayers(origin)+"\norigins: {city: "+server.Base+"}")
	dropinAwaitLog(t, proxy, "layers discovered")
	for mount, want := range map[string][]string{"": {"streets", "points", "city/a/map", "city/Straßen 2"}, "/city": {"a/map", "topp:draft"}} {
		landing := getAPI(t, proxy.URL+mount+"/ogcapi?key=good")
		if !slices.Contains(landing.follow(t, "conformance").ConformsTo, "http://www.opengis.net/spec/ogcapi-tiles-1/1.0/conf/core") ||
			landing.follow(t, "service-desc").Paths["/collections"] == nil {
			t.Errorf("%s/ogcapi lacks the core class or its definition", mount)
		}
		collections, sets := landing.follow(t, "data").Collections, apiIDs(landing.follow(t, "tiling-schemes").TileMatrixSets)
		if !slices.Equal(sets, []string{"WebMercatorQuad", "EPSG:4326", "WorldCRS84Quad"}) {
			t.Errorf("%s/ogcapi has the sets %q", mount, sets)
		}
		for _, id := range want {
			at := slices.Index(apiIDs(collections), id)
			if at < 0 {
				t.Fatalf("%s is not among %q", id, apiIDs(collections))
			}
			collection := collections[at].follow(t, "self")
			for _, summary := range collection.follow(t, "tilesets-"+collection.DataType).Tilesets {
				tileset := summary.follow(t, "self")
				set, limits := tileset.follow(t, "tiling-scheme"), tileset.TileMatrixSetLimits
				at := slices.IndexFunc(limits, func(l apiLimit) bool { return l.TileMatrix == "4" })
				if tileset.CRS != set.CRS || !slices.Contains(sets, set.ID) || at < 0 {
					t.Fatalf("%s: the tileset %+v has the set %s in %s", id, tileset, set.ID, set.CRS)
				}
				last := limits[at]
				for url, want := range map[string]int{
					tileset.tileURL(t, 4, last.MinTileCol, last.MinTileRow): 200, tileset.tileURL(t, 4, last.MaxTileCol, last.MaxTileRow): 200,
					tileset.tileURL(t, 4, last.MaxTileCol+1, last.MaxTileRow): 404, tileset.tileURL(t, 4, last.MinTileCol, last.MinTileRow-1): 404,
				} {
					if answer := rig.Get(t, url); answer.Status != want || !strings.HasPrefix(url, proxy.URL+mount+"/ogcapi/") {
						t.Errorf("%s gave %d %.100q, want %d", url, answer.Status, answer.Body, want)
					}
				}
			}
		}
	}
	dropinExpect(t, proxy, "/city/a%2Fmap/5/16/11.png?key=good", "200 MISS")
	for _, collection := range []string{"/ogcapi/collections/city/a/map", "/ogcapi/collections/city%2Fa%2Fmap", "/city/ogcapi/collections/a/map"} {
		getAPI(t, proxy.URL+collection+"?key=good")
		getAPI(t, proxy.URL+collection+"/map/tiles/?f=json&key=good")
		dropinExpect(t, proxy, collection+"/map/tiles/WebMercatorQuad/5/11/16?key=good", "200 HIT")
	}
}

func TestOGCAPITilesAreTheLayersOwn(t *testing.T) {
	t.Parallel()
	origin := ogcapiOrigin(t)
	proxy := serveLayer(t, origin.Template(), "params: [time]", "zoom: 0-10")
	const tiles = "/ogcapi/collections/streets/map/tiles/WebMercatorQuad"
	expectAnswer(t, proxy, "/streets/5/16/11.png", 200, "MISS")
	for _, path := range []string{"/5/11/16", "/5/11/16.png", "/5/11/16?f=png", "/5/11/16?f=image/png&junk=1"} {
		before := proxy.Stats().Requests.FastPath
		if expectAnswer(t, proxy, tiles+path, 200, "HIT"); proxy.Stats().Requests.FastPath != before+1 {
			t.Errorf("%s left the fast path", path)
		}
	}
	expectAnswer(t, proxy, tiles+"/5/11/16?time=1&f=png", 200, "MISS")
	if answer := expectAnswer(t, proxy, tiles+"/5/11/17", 204, "MISS"); len(answer.Body) > 0 || !strings.Contains(answer.Header.Get("Cache-Status"), "fwd-status=404") {
		t.Errorf("a missing tile has the body %q and the headers %v", answer.Body, answer.Header)
	}
	expectAnswer(t, proxy, "/streets/5/17/11.png", 404, "HIT")
	expectAnswer(t, proxy, tiles+"/5/11/17", 204, "HIT")
	for path, status := range map[string]int{
		tiles + "/5/32/0": 404, tiles + "/11/0/0": 404, tiles + "/5/a/0": 400, tiles + "/5/11/16?f=jpeg": 404, tiles + "/5/11/16?f=html": 400, tiles + "/5/11": 404,
		tiles + "_512": 404, "/ogcapi/collections/streets/tiles": 404, "/ogcapi/collections/%3Cb%3E": 404, "/ogcapi/tileMatrixSets/other": 404,
	} {
		if answer := expectAnswer(t, proxy, path, status, ""); answer.Header.Get("Content-Type") != "application/problem+json" || !json.Valid(answer.Body) {
			t.Errorf("%s gave %q", path, answer.Body)
		}
	}
	expectFetched(t, origin, "/5/16/11.png", "/5/16/11.png?time=1", "/5/17/11.png")
	origin.SetFault(rig.FailWith(500))
	expectAnswer(t, proxy, tiles+"/5/0/0", 502, "MISS")
}

func TestOGCAPIHidesAndGuardsLayers(t *testing.T) {
	t.Parallel()
	origin, server := rig.StartOrigin(t), rig.StartGeoServer(t)
	proxy := rig.Serve(t, layerConfig(origin.Template())+"origins: {city: {url: "+server.Base+", defaults: {auth: {keys: [a&b]}}}}")
	dropinAwaitLog(t, proxy, "layers discovered")
	for _, query := range []string{"", "?key=bad", "?key=a%26b", ""} {
		collections, sets := getAPI(t, proxy.URL+"/ogcapi/collections"+query), getAPI(t, proxy.URL+"/ogcapi/tileMatrixSets"+query)
		allowed := query == "?key=a%26b"
		if len(collections.Collections) > 1 != allowed || len(sets.TileMatrixSets) > 1 != allowed {
			t.Errorf("with %q, a client sees %q and %q", query, apiIDs(collections.Collections), apiIDs(sets.TileMatrixSets))
		}
		if self := collections.Collections[0].href(t, "self"); !strings.HasSuffix(self, query) || query == "" && strings.Contains(self, "?") {
			t.Errorf("with %q, a link is %s", query, self)
		}
		if status := proxy.Get("/ogcapi/tileMatrixSets/EPSG:4326" + query).Status; status == 200 != allowed || !allowed && status != 404 {
			t.Errorf("with %q, a hidden layer's set gave %d", query, status)
		}
	}
	server.Forget()
	for _, collection := range []string{"/ogcapi/collections/city/topp:roads", "/city/ogcapi/collections/topp%3Aroads"} {
		for _, path := range []string{"", "/map/tiles", "/map/tiles/EPSG:4326", "/map/tiles/EPSG:4326/3/2/8"} {
			expectAnswer(t, proxy, collection+path, 401, "")
			expectAnswer(t, proxy, collection+path+"?key=bad", 403, "")
			if answer := proxy.Get(collection+path, "Authorization", "Bearer a&b"); answer.Status != 200 || !strings.HasPrefix(answer.Header.Get("Cache-Control"), "private") {
				t.Errorf("%s gave %d %v", collection+path, answer.Status, answer.Header)
			}
		}
	}
	dropinExpect(t, proxy, "/ogcapi/collections/city/topp:roads/map/tiles/EPSG:4326/3/2/9?key=a%26b", "200 MISS")
	if drawn := server.Drawn(); len(drawn) != 2 || strings.Contains(strings.ToLower(drawn[1].URL), "key") {
		t.Errorf("the origin saw %v", drawn)
	}
}

func TestOGCAPILeavesOthersTheirPaths(t *testing.T) {
	t.Parallel()
	origin, server := rig.StartOrigin(t), rig.StartGeoServer(t)
	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		r.URL.Path = strings.Replace(r.URL.Path, "/ogcapi", "/geoserver", 1)
		healthy(w, r)
	})
	server.SetProxyBase(server.URL + "/ogcapi")
	t.Run("a layer named ogcapi", func(t *testing.T) {
		proxy := rig.Serve(t, "layers: {ogcapi: '"+origin.Template()+"'}")
		for _, path := range []string{"/ogcapi/5/16/11.png", "/ogcapi/WebMercatorQuad/5/16/11.png", "/ogcapi.json", "/ogcapi/changes", "/ogcapi", "/ogcapi/collections/ogcapi"} {
			if answer := proxy.Get(path); answer.Status != 200 {
				t.Errorf("%s gave %d %s", path, answer.Status, answer.Body)
			}
		}
	})
	t.Run("an origin at the root", func(t *testing.T) {
		proxy := dropinServe(t, rig.StartGeoServer(t).URL, "")
		const layer = "/ogcapi/collections/topp:roads"
		getAPI(t, proxy.URL+layer)
		for _, path := range []string{layer + "/items", "/ogcapi/collections/other", "/ogcapi/tileMatrixSets/other", "/ogcapi/styles"} {
			dropinExpect(t, proxy, path, "404 BYPASS")
		}
	})
	t.Run("an origin at /ogcapi", func(t *testing.T) {
		proxy := dropinServe(t, server.URL+"/ogcapi", "")
		for _, path := range []string{"/ogcapi", "/ogcapi/collections", "/ogcapi/collections/topp:roads/map/tiles/WebMercatorQuad/5/11/16"} {
			proxy.Get(path)
			if !slices.ContainsFunc(server.Requests(), func(r rig.Request) bool { return r.URL == path }) {
				t.Errorf("%s did not reach the origin", path)
			}
		}
	})
}
