package e2e

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

// spell makes one choice for each <a|b|c> in a pattern.
func spell(random *rand.Rand, pattern string) string {
	var text strings.Builder
	for {
		literal, rest, found := strings.Cut(pattern, "<")
		text.WriteString(literal)
		if !found {
			return text.String()
		}
		list, rest, _ := strings.Cut(rest, ">")
		choices := strings.Split(list, "|")
		text.WriteString(choices[random.IntN(len(choices))])
		pattern = rest
	}
}

// wantNoClientChangesAnothersTile sends random spellings of a few tiles to two proxies, in opposite
// orders. Both must give the picture that the origin gives, and must agree even where it gives none.
func wantNoClientChangesAnothersTile(t *testing.T, originURL, mount string, count int, patterns ...string) {
	random := rand.New(rand.NewPCG(1, 2))
	paths := make([]string, count)
	for i := range paths {
		paths[i] = spell(random, patterns[i%len(patterns)])
	}
	picture := func(answer rig.Answer) []byte {
		if answer.Status != http.StatusOK || !strings.HasPrefix(answer.Header.Get("Content-Type"), "image/") {
			return nil
		}
		return answer.Body
	}
	forwards, backwards := dropinServe(t, originURL+mount, ""), dropinServe(t, originURL+mount, "")
	first, seen, shared := map[string][]byte{}, map[string]bool{}, 0
	for _, path := range paths {
		answer := forwards.Get(path)
		if !seen[path] && answer.Cache() == "HIT" {
			shared++
		}
		first[path], seen[path] = picture(answer), true
	}
	for _, path := range slices.Backward(paths) {
		second, direct := picture(backwards.Get(path)), picture(rig.Get(t, originURL+path))
		if !bytes.Equal(first[path], second) || direct != nil && !bytes.Equal(second, direct) {
			describe := func(body []byte) string { return fmt.Sprintf("%d bytes %q", len(body), rig.PNGLabel(body)) }
			t.Fatalf("%s gave %s in one order, %s in the other, and %s directly", path, describe(first[path]), describe(second), describe(direct))
		}
	}
	t.Logf("%d of %d spellings found another's tile", shared, len(seen))
	if shared < len(seen)/5 {
		t.Errorf("only %d of %d spellings shared an entry, so this test has lost its point", shared, len(seen))
	}
}

func TestNoClientChangesAnothersGeoServerTile(t *testing.T) {
	t.Parallel()
	const (
		scope = "/geoserver<||/topp|/topp/roads>"
		layer = "<topp:roads|topp%3Aroads>"
		more  = "<|||&CQL_FILTER=a%3D1|&cql_filter=a%3D1|&TIME=1|&TIME=1&time=1|&TIME=1&time=2|&env=a+b|&env=a%20b|&TILED=true|&transparent=false>"
		wms   = scope + "</wms|/ows|/gwc/service/wms>?SERVICE=WMS&REQUEST=<GetMap|getmap>&LAYERS=" + layer + "&STYLES=<||night>&WIDTH=256&HEIGHT=256&FORMAT=image/png"
		named = "&<VERSION=1.1.1&SRS|VERSION=1.1.0&srs|VERSION=1.3.0&CRS|VERSION=1.3.0&SRS=EPSG:4326&CRS>="
	)
	wantNoClientChangesAnothersTile(t, rig.StartGeoServer(t).URL, "/geoserver", 2400,
		wms+named+"<EPSG:3857|epsg:3857|EPSG:900913|EPSG:41001|EPSG:3785|EPSG:102113|EPSG:102100|urn:ogc:def:crs:EPSG::3857>&BBOX="+dropinBox+more,
		wms+named+"<EPSG:4326|EPSG:4326|CRS:84|urn:ogc:def:crs:EPSG::4326|urn:ogc:def:crs:OGC:1.3:CRS84>&BBOX=<0,45,22.5,67.5|45,0,67.5,22.5>"+more,
		scope+"/gwc/service/wmts?SERVICE=WMTS&REQUEST=GetTile&LAYER="+layer+"&STYLE=<|plain|night>&FORMAT=<image/png|image/jpeg|png>"+
			"&TILEMATRIXSET=EPSG:900913&TILEMATRIX=EPSG:900913:5&TILEROW=<11|20>&TILECOL=16"+more,
		scope+"/gwc/service/wmts/rest/"+layer+"<|/|/plain|/night>/EPSG:900913/EPSG:900913:5/<11|20>/16?format=image/<png|jpeg>"+more,
		scope+"/gwc/service/tms/1.0.0/"+layer+"@EPSG:900913@png/5/16/<11|20>.png?<||flipY=true|FLIPY=TRUE|flipY=false|STYLES=night>"+more,
		scope+"/gwc/service/gmaps?layers="+layer+"&zoom=5&x=16&y=<11|20><|&format=image/jpeg>"+more)
}

// MapProxy's source takes its colour from the request. Its tile services ignore TIME in a query, and bbox_srs cuts the map under one name.
func TestNoClientChangesAnothersMapProxyTile(t *testing.T) {
	t.Parallel()
	origin := rig.StartMapProxyWith(t, fmt.Sprintf(`
sources:
  drawn: {type: wms, req: {url: %q, layers: a}, forward_req_params: [time], supported_srs: ["EPSG:3857"]}
grids:
  web: {base: GLOBAL_WEBMERCATOR, origin: nw}
caches:
  live: {sources: [drawn], grids: [web], disable_storage: true, meta_size: [1, 1], meta_buffer: 0}
layers:
  - {name: base, title: Base, sources: [live], dimensions: {time: {values: ["2020", "2021"], default: "2020"}}}
services:
  wmts: {kvp: false, restful_template: "/{Layer}/{Time}/{TileMatrixSet}/{TileMatrix}/{TileCol}/{TileRow}.{Format}"}
  tms: {use_grid_names: true}
  wms:
    srs: ["EPSG:4326", "EPSG:3857", "EPSG:900913"]
    bbox_srs: [{srs: "EPSG:3857", bbox: [-2000000, 4000000, 2000000, 7000000]}]`, rig.StartOrigin(t).URL+"/wms"))
	wantNoClientChangesAnothersTile(t, origin.URL, "", 240,
		"/wmts/base/<2020|2021|default>/web/<5|05>/16/<11|20>.png<||?origin=sw>",
		"</tms/1.0.0/base/web/4|/tiles/base/web/5>/16/<11|20>.png?<||origin=nw|origin=sw|ORIGIN=sw><||&TIME=2021|&time=2021|&TIME=2020>",
		"</service|/wms>?SERVICE=WMS&REQUEST=GetMap&LAYERS=base&STYLES=&WIDTH=256&HEIGHT=256&FORMAT=image/png&<VERSION=1.1.1&SRS|VERSION=1.3.0&CRS>="+
			"<EPSG:3857|epsg:3857|EPSG:900913|EPSG:102100>&BBOX=<"+dropinBox+"|1252344.2714243277,5009377.085697312,2504688.5428486555,6261721.357121639>"+
			"<|&TRANSPARENT=false|&TRANSPARENT=true|&layers=base>")
}
