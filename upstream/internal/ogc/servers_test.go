package ogc

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"foretile/tile"
)

const (
	terrainLayer = `{"format":"quantized-mesh-1.0","version":"1.2.0","tiles":["{z}/{x}/{y}.terrain?v={version}"],"bounds":[5,45,15,55],"available":[[],[],[]]}`
	tegolaIndex  = `{"version":"v0.21","maps":[{"name":"osm","tiles":["http://gis.test/maps/osm/{z}/{x}/{y}.pbf"],"capabilities":"http://gis.test/capabilities/osm.json"}]}`
	tegolaMap    = `{"name":"osm","tiles":["http://gis.test/maps/osm/{z}/{x}/{y}.pbf"],"vector_layers":[{"id":"roads","tiles":["http://gis.test/maps/osm/roads/{z}/{x}/{y}.pbf"]}]}`
	pgIndex      = `{"public.roads":{"id":"public.roads","type":"table","detailurl":"http://gis.test/public.roads.json"}}`
	pgTable      = `{"id":"public.roads","geometrytype":"LineString","properties":[{"name":"ref","type":"text"}],"tileurl":"http://gis.test/public.roads/{z}/{x}/{y}.pbf"}`
	styleList    = `[{"version":8,"id":"plain","url":"http://gis.test/styles/plain/style.json"}]`
)

// arcGISJSON describes a service with three levels, of which the first has an id and a resolution.
func arcGISJSON(members string, wkid, pixels int, corner string, level int, resolution float64) string {
	return fmt.Sprintf(`{%s,"tileInfo":{"rows":%d,"cols":%[2]d,"format":"PNG32","origin":{%s},"spatialReference":{"wkid":%d},
"lods":[{"level":%d,"resolution":%v},{"level":%d,"resolution":%v},{"level":%d,"resolution":%v}]}}`,
		members, pixels, corner, wkid, level, resolution, level+1, resolution/2, level+2, resolution/4)
}

const (
	arcGISCorner  = `"x":-20037508.342787,"y":20037508.342787`
	vectorMembers = `"tiles":["tile/{z}/{y}/{x}.pbf"],"defaultStyles":"resources/styles","tileMap":"tilemap"`
)

var vectorService = arcGISJSON(vectorMembers+`,"maxLOD":1,"fullExtent":{"xmin":"NaN"}`, 102100, 512, arcGISCorner, 0, 78271.516964)

func TestJSONDocumentsAreIdentified(t *testing.T) {
	for body, want := range map[string]Kind{
		terrainLayer: TileJSON, tegolaIndex: Catalog, pgIndex: Catalog, pgTable: TileJSON, styleList: Catalog, mixedStyle: Style,
		`{"tileInfo":{}}`: ArcGIS, `{"tileInfo":null}`: "", `[]`: "", `{}`: "", `["a"]`: "", `[{"url":"/a"}]`: "", `{"maps":[]}`: "", `{"tileurl":"/a.png"}`: "",
	} {
		if got, err := Identify([]byte(body)); got != want || (want == "") != errors.Is(err, ErrNotDocument) {
			t.Errorf("%.40s: got %q, %v", body, got, err)
		}
	}
	if _, err := Identify([]byte(`{"error":{"code":499,"message":"Token Required"}}`)); !errors.Is(err, ErrException) || !strings.Contains(err.Error(), "Token Required") {
		t.Error(err)
	}
}

func TestTerrainHasCesiumsGridAndRows(t *testing.T) {
	for members, want := range map[string]tile.Box{
		``:                          {West: 90, South: -90, East: 180, North: 0},
		`"scheme":"slippyMap",`:     {West: 90, South: 0, East: 180, North: 90},
		`"projection":"EPSG:4326",`: {West: 90, South: -90, East: 180, North: 0},
	} {
		x := indexOf(t, "/dem/layer.json", "/dem/layer.json", "{"+members+terrainLayer[1:])
		r := x.Resolve("/dem/1/3/0.terrain", "v=1.2.0")
		if r.Verdict != Found || r.Pyramid.Grid.Extent(r.Coord) != want {
			t.Errorf("%s: got %+v", members, r)
		}
		if limits := r.Pyramid.Limits; len(limits) != 3 || limits[0].Count() != 2 || limits[1].Count() != 1 {
			t.Errorf("%s: limits %v", members, limits)
		}
	}
	x := indexOf(t, "/dem/layer.json", "/dem/layer.json", `{"projection":"EPSG:3857",`+terrainLayer[1:])
	if r := x.Resolve("/dem/1/1/0.terrain", "v=1.2.0"); r.Coord != (tile.Coord{Z: 1, X: 1, Y: 1}) || !r.Pyramid.Grid.SameTiles(tile.WebMercator) {
		t.Errorf("got %+v", r)
	}
	if x = indexOf(t, "/layer.json", "/layer.json", `{"projection":"EPSG:2056",`+terrainLayer[1:]); len(x.Layers) != 0 || len(x.Skipped) != 1 {
		t.Errorf("got %v and %v", x.Layers, x.Skipped)
	}
}

// Tiles are stored by their place, so one that was stored with its rows read the other way must not be found.
func TestTerrainSharesNoVariantWithTileJSONOfTheSameURL(t *testing.T) {
	variant := func(format string) string {
		x := indexOf(t, "/layer.json", "/layer.json", `{"format":"`+format+`","projection":"EPSG:3857","tiles":["{z}/{x}/{y}.terrain"]}`)
		return x.Resolve("/1/0/0.terrain", "").Pyramid.Variant
	}
	if variant("heightmap-1.0") == variant("other") {
		t.Error(variant("other"))
	}
}

func TestAVectorTileServersURLsLieBelowItsOwn(t *testing.T) {
	const service = "/rest/services/Parcels/VectorTileServer"
	x := indexOf(t, service, service, vectorService)
	r := x.Resolve(service+"/tile/1/0/1.pbf", "")
	if r.Coord != (tile.Coord{Z: 1, X: 1}) || r.Pyramid.Grid.TileSize != 512 || !r.Pyramid.Grid.SameTiles(tile.WebMercator) || r.Pyramid.Limits.Contains(tile.Coord{Z: 2}) {
		t.Errorf("got %+v", r)
	}
	expectReadings(t, x, map[string]string{service + "/tile/1/0/1.pbf": "Parcels " + service + "/tile/1/0/1.pbf", service + "/tilemap/2/0/0/1/1": ""})

	// With a trailing slash the description is sound TileJSON, whose name and variant are in stored keys.
	x = indexOf(t, service+"/", service+"/", vectorService)
	const stored = "tile WebMercatorQuad application%2Fvnd.mapbox-vector-tile   " + service + "/tile/{TileMatrix}/{TileRow}/{TileCol}.pbf"
	if got := x.Resolve(service+"/tile/1/0/1.pbf", "").Pyramid.Variant; strings.ReplaceAll(got, "application/", "application%2F") != stored || layerNames(x) != "VectorTileServer" {
		t.Errorf("got %q of %s", got, layerNames(x))
	}
}

func TestArcGISTilingSchemes(t *testing.T) {
	const service = "/rest/services/Base/MapServer"
	const extent = `"fullExtent":{"xmin":300000,"ymin":5000000,"xmax":400000,"ymax":5100000,"spatialReference":{"wkid":25832}}`
	for _, c := range []struct {
		name, body, tile string
		crs              tile.CRS
		west, north      float64
	}{
		{"levels that are not zooms", arcGISJSON(`"a":1`, 102100, 256, arcGISCorner, 0, 156543.033928/32), "1/32/33", tile.Mercator, tile.HalfWorld / 32, 0},
		{"degrees", arcGISJSON(`"a":1`, 4326, 256, `"x":-400,"y":400`, 0, 0.5), "1/5/6", tile.Geographic, -16, 80},
		{"UTM", arcGISJSON(extent, 25832, 256, `"x":0,"y":6000000`, 4, 1000), "5/7/2", "EPSG:25832", 256000, 5104000},
	} {
		x := indexOf(t, service, service, c.body)
		r := x.Resolve(service+"/tile/"+c.tile, "")
		if got := readAs(x, service+"/tile/"+c.tile); got != "Base "+service+"/tile/"+c.tile {
			t.Fatalf("%s: got %q and %v", c.name, got, x.Skipped)
		}
		box := r.Pyramid.Grid.Extent(r.Coord)
		if r.Pyramid.Grid.CRS != c.crs || math.Abs(box.West-c.west)+math.Abs(box.North-c.north) > 1e-3 || !r.Pyramid.Limits.Contains(r.Coord) || r.Pyramid.Format != "image/png" {
			t.Errorf("%s: got %v in %s, as %s", c.name, box, r.Pyramid.Grid.CRS, r.Pyramid.Format)
		}
	}
	x := indexOf(t, service, service, arcGISJSON(`"a":1`, 25832, 256, `"x":0,"y":6000000`, 0, 1000))
	if len(x.Layers) != 0 || len(x.Skipped) != 1 || !strings.Contains(x.Skipped[0].Reason, "fullExtent") {
		t.Errorf("got %v and %v", x.Layers, x.Skipped)
	}
}

func TestOurTileJSONGetsVectorLayersWithoutTheOriginsURLs(t *testing.T) {
	for want, l := range map[string]*Entry{
		"[map[id:roads]]": indexOf(t, "", "/capabilities", tegolaIndex, "/capabilities/osm.json", tegolaMap).Layer("osm"),
		"[map[fields:map[ref:text] id:public.roads]]": indexOf(t, "", "/index.json", pgIndex, "/public.roads.json", pgTable).Layer("public.roads"),
	} {
		if got := fmt.Sprint(l.TileJSON["vector_layers"]); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestAListInTheOriginsURLKeepsItsOrder(t *testing.T) {
	const bands = "bidx=3&bidx=2&bidx=1"
	index := func(list string) *Index {
		return indexOf(t, "/cog/tilejson.json?url=a.tif&"+list, "/cog/tilejson.json", `{"tiles":["/cog/tiles/{z}/{x}/{y}@1x?url=a.tif&`+list+`"]}`)
	}
	x := index(bands)
	const at = "/cog/tiles/1/0/0@1x"
	expectReadings(t, x, map[string]string{
		at:                                     "cog " + at + "?url=a.tif&" + bands,
		at + "?" + bands + "&url=a.tif":        "cog " + at + "?url=a.tif&" + bands,
		at + "?url=a.tif&bidx=1&bidx=2&bidx=3": "cog " + at + "?url=a.tif&bidx=1&bidx=2&bidx=3",
		at + "?bidx=3":                         "",
		at + "?bidx=3&bidx=2":                  "",
		at + "?url=b.tif&" + bands:             "",
		at + "?url=a.tif&url=b.tif":            "",
		at + "?url=a.tif&URL=b.tif&" + bands:   "",
	})
	if x.origin.Fingerprint() == index("bidx=1&bidx=2&bidx=3").origin.Fingerprint() {
		t.Error("two orders have one fingerprint")
	}
}

func FuzzJSONDocuments(f *testing.F) {
	for _, seed := range []string{terrainLayer, tegolaIndex, tegolaMap, pgIndex, pgTable, styleList, mixedStyle, vectorService, `{"tiles":{},"styles":{"a":1},"fonts":{"b":1}}`} {
		f.Add([]byte(seed))
	}
	origin, _ := ParseOrigin(testRoot + "/a?b=1&b=2")
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, at := range []string{"/a/layer.json", "/a/MapServer", "/a/VectorTileServer"} {
			doc, err := Parse(origin, at, body)
			if err != nil {
				continue
			}
			x := NewIndex(origin, []*Document{doc}, true)
			fetched := append(doc.Children, doc.Guesses...)
			for _, l := range x.Layers {
				p, _ := x.Default(l)
				for z := range p.Limits {
					if c, ok := p.Limits.Middle(z); ok {
						fetched = append(fetched, withQuery(locate(p, c)))
					}
				}
			}
			for _, address := range fetched {
				if !strings.HasPrefix(address, "/") {
					t.Fatalf("the path %q would change the host", address)
				}
			}
		}
	})
}

func TestATerrainsParentIsASecondLayer(t *testing.T) {
	x := indexOf(t, "/dem/layer.json", "/dem/layer.json", `{"parentUrl":"../world",`+terrainLayer[1:], "/world/layer.json", terrainLayer)
	expectReadings(t, x, map[string]string{"/dem/0/1/0.terrain": "layer /dem/0/1/0.terrain", "/world/0/1/0.terrain?v=1.2.0": "world /world/0/1/0.terrain?v=1.2.0"})
	if x.Place("/world/layer.json", "", true) != Advertised {
		t.Error("the parent's document is outside the site")
	}
}
