package e2e

import (
	"fmt"
	"image"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

const (
	assembleMapServerPath = "/cgi-bin/mapserv?map=world&"
	assembleAll           = "defaults: {assemble: true}\n"
)

// assembleEurope is a view of MapServer's islands that is between levels 4 and 5, and in one block of either.
var assembleEurope = assembleQuery("islands", tile.Box{West: 500_000, South: 5_300_000, East: 4_500_000, North: 8_300_000}, 480, 360) + "&TRANSPARENT=TRUE"

func assembleMapServer(t *testing.T, config string) (*rig.GISServer, *rig.Proxy) {
	t.Helper()
	t.Parallel()
	server := rig.StartMapServer(t)
	p := dropinServe(t, server.Base, config)
	server.Forget()
	return server, p
}

func TestAnUntiledGetMapIsMadeFromMapServersMetatiles(t *testing.T) {
	server, p := assembleMapServer(t, assembleAll)
	path := assembleMapServerPath + assembleEurope
	explainAgrees(t, p, explainGet(path+"&DPI=96&MAP_RESOLUTION=96&FORMAT_OPTIONS=dpi:96"), "map MISS")
	explainAgrees(t, p, explainGet(path), "map HIT")

	// The tiles are those of our own routes, and where pixels line up they are not touched.
	one := decodeImage(t, dropinExpect(t, p, "/islands/4/8/5.png", "200 HIT").Body)
	crop := decodeImage(t, dropinExpect(t, p, assembleMapServerPath+assembleQuery("islands", assembleBox(4, 8*256+10, 5*256-20, 300, 200), 300, 200)+"&transparent=true", "200 HIT").Body)
	for i := range 246 * 180 {
		if x, y := i%246, i/246; assemblePixel(crop, x, y+20) != assemblePixel(one, x+10, y) {
			t.Fatalf("the map differs from the tile at %d,%d", x, y)
		}
	}
	if drawn := gisDrawn(server); len(drawn) != 1 {
		t.Errorf("MapServer drew %q", drawn)
	}

	inDegrees := func(place string) string {
		return "SERVICE=WMS&REQUEST=GetMap&LAYERS=islands&STYLES=&FORMAT=image/png&TRANSPARENT=TRUE&WIDTH=450&HEIGHT=300&" + place
	}
	for _, query := range []string{
		assembleEurope, strings.NewReplacer("1.3.0", "1.1.1", "CRS=EPSG:3857", "SRS=EPSG:900913", "480", "340", "360", "255").Replace(assembleEurope),
		strings.Replace(assembleEurope, "WIDTH=480&HEIGHT=360", "WIDTH=960&HEIGHT=720&MAP_RESOLUTION=180", 1),
		strings.Replace(assembleEurope, "=islands", "=islands,islands", 1),
		inDegrees("VERSION=1.1.1&SRS=EPSG:4326&BBOX=3.3,11.1,48.3,41.1"), inDegrees("VERSION=1.3.0&CRS=EPSG:4326&BBOX=11.1,3.3,41.1,48.3"),
	} {
		ours := p.Get(assembleMapServerPath + query)
		if ours.Cache() == "BYPASS" {
			t.Errorf("%s: %s", query, ours.Header.Get("Cache-Status"))
		}
		assembleExpectRegistered(t, query, decodeImage(t, rig.Get(t, server.Base+"&"+query).Body), decodeImage(t, ours.Body))
	}
}

func TestAnOpaqueMapHasTheOriginsBackground(t *testing.T) {
	server, p := assembleMapServer(t, "layers: {islands: {assemble: true, getmap: {BGCOLOR: '0x00FF00'}}}")
	for _, background := range []string{"TRANSPARENT=FALSE", "BGCOLOR=0x203040"} {
		query := strings.Replace(assembleEurope, "TRANSPARENT=TRUE", background, 1)
		origins, ours := decodeImage(t, rig.Get(t, server.Base+"&"+query).Body), decodeImage(t, dropinExpect(t, p, assembleMapServerPath+query, "200 MISS").Body)
		if got, want := assembleCommonest(ours), assembleCommonest(origins); got != want {
			t.Errorf("with %s the sea is %s, want %s", background, got, want)
		}
	}
}

func assembleCommonest(picture image.Image) (commonest string) {
	counts := map[string]int{}
	for y := 0; y < picture.Bounds().Dy(); y += 8 {
		for x := 0; x < picture.Bounds().Dx(); x += 8 {
			colour := fmt.Sprint(assemblePixel(picture, x, y))
			if counts[colour]++; counts[colour] > counts[commonest] {
				commonest = colour
			}
		}
	}
	return commonest
}

func TestWhatTilesCannotShowPassesThrough(t *testing.T) {
	server, p := assembleMapServer(t, "layers: {islands: {assemble: true, zoom: 0-6, bounds: [-180, -20, 180, 90]}}")
	small := strings.Replace(assembleEurope, "WIDTH=480&HEIGHT=360", "WIDTH=40&HEIGHT=30", 1)
	for _, c := range [][3]string{
		{"EPSG:3857", "EPSG:25832", "other-crs"}, {"EPSG:3857", "urn:ogc:def:crs:EPSG::3857", "other-crs"},
		{"STYLES=", "STYLES=&SLD_BODY=x", "sld"}, {"STYLES=", "STYLES=&DPI=300", "dpi"}, {"STYLES=", "STYLES=&FORMAT_OPTIONS=antialias:none;dpi:150", "dpi"},
		{"HEIGHT=30", "HEIGHT=60", "stretched"}, {"BBOX=", "BBOX=0,0,400,300&x=", "off-scale"}, {"WIDTH=40", "WIDTH=5000", "too-large"},
		{"image/png", "image/png;+mode=8bit", "map-format"}, {"STYLES=", "STYLES=&ANGLE=30", "not-in-tiles"},
		{"BBOX=", "BBOX=19000000,0,23000000,3000000&x=", "outside-grid"}, {"BBOX=", "BBOX=0,-9000000,400000,-8700000&x=", "outside-limits"},
		{"STYLES=", "STYLES=&BGCOLOR=red", "off-grid"}, {"GetMap", "GetFeatureInfo", "not-a-tile"},
	} {
		server.Forget()
		query := strings.Replace(small, c[0], c[1], 1)
		explainAgrees(t, p, explainGet(assembleMapServerPath+query), "bypass "+c[2])
		if !slices.ContainsFunc(server.Requests(), func(r rig.Request) bool { return strings.HasSuffix(r.URL, query) }) {
			t.Errorf("%s did not reach the origin as it was", query)
		}
	}
	explainAgrees(t, p, explainGet("/cgi-bin/mapserv?map=night&"+small), "bypass other-map")
	explainAgrees(t, p, explainGet(assembleMapServerPath+small, "Authorization", "Basic YTpi"), "bypass credentials")
	explainAgrees(t, p, explainGet("/cgi-bin/mapserv?map=world"+gisGetMap), "tile MISS")
}

func TestAssembleIsOffUnlessAskedFor(t *testing.T) {
	_, p := assembleMapServer(t, "")
	explainAgrees(t, p, explainGet(assembleMapServerPath+assembleEurope), "bypass off-grid")
}

func TestMapProxysTilesMakeMapsInEachOfItsGrids(t *testing.T) {
	t.Parallel()
	server := rig.StartMapProxy(t)
	p := dropinServe(t, server.URL, assembleAll)
	const utm = "SERVICE=WMS&VERSION=1.3.0&REQUEST=GetMap&LAYERS=base&STYLES=&FORMAT=image/png&CRS=EPSG:25832&BBOX=400000,5500000,700000,5700000&WIDTH=300&HEIGHT=200"
	expectFetches := func(path, shape string) {
		t.Helper()
		server.Forget()
		dropinExpect(t, p, path, "200 MISS")
		rig.Eventually(t, "MapProxy to have been asked for "+shape, func() bool { return strings.Contains(fmt.Sprint(server.Requests()), shape) })
	}
	expectFetches("/service?"+utm, "utm32")
	dropinExpect(t, p, "/wms?"+utm, "200 HIT") // MapProxy has that path too
	// Its WMTS would ignore these, so its WMS draws the tiles.
	expectFetches("/service?"+utm+"&FILTER_BY=name", "FILTER_BY=name")
	expectFetches("/service?"+strings.Replace(utm, "=base", "=base,live", 1), "live")
	if listed := string(p.Get("/wms?SERVICE=WMS&REQUEST=GetCapabilities").Body); !strings.Contains(listed, "Test origin") {
		t.Errorf("MapProxy's /wms was hidden by %.300s", listed)
	}
}

func TestMapCachesTilesMakeMapsUnlessItWouldHaveToDrawOthers(t *testing.T) {
	t.Parallel()
	server := rig.StartMapCache(t)
	p := dropinServe(t, server.Base, assembleAll)
	path := "/mapcache?" + strings.Replace(assembleEurope, "islands", "world", 1)
	explainAgrees(t, p, explainGet(path), "map MISS")
	dropinExpect(t, p, "/world/4/8/5.png", "200 HIT")
	explainAgrees(t, p, explainGet(path+"&CQL_FILTER=a"), "bypass not-in-tiles")
	mixed := strings.Replace(path, "=world", "=mixed", 1) + "&MAP=night"
	assembleExpectRegistered(t, "a mixed layer", decodeImage(t, rig.Get(t, server.URL+mixed).Body), decodeImage(t, dropinExpect(t, p, mixed, "200 MISS").Body))
}

func TestAnUntiledGetMapNeedsTheKeyOfEachLayer(t *testing.T) {
	_, p := assembleMapServer(t, "layers: {islands: {assemble: true, auth: {keys: [sesame]}}}")
	path := assembleMapServerPath + assembleEurope
	dropinExpect(t, p, path, "401")
	if answer := dropinExpect(t, p, path+"&key=sesame", "200 MISS"); !strings.HasPrefix(answer.Header.Get("Cache-Control"), "private") {
		t.Errorf("Cache-Control is %q", answer.Header.Get("Cache-Control"))
	}
	dropinExpect(t, p, path, "200 HIT", "Authorization", "Bearer sesame")
}
