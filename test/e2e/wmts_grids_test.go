package e2e

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

// gridsMapProxy adds the grid sweref to the usual MapProxy. Its system, EPSG:3006, has northing first.
var gridsMapProxy = strings.NewReplacer(
	"grids:\n", "grids:\n  sweref: {srs: 'EPSG:3006', origin: nw, num_levels: 8, bbox: [200000, 6100000, 1000000, 7700000]}\n",
	"geodetic, utm32]", "geodetic, utm32, sweref]",
).Replace(rig.MapProxyConfig)

// gridWindows are places in MapProxy's grids, as gdal_translate's -projwin takes them. Each spans several tiles of level 4.
var gridWindows = map[string]string{
	"geodetic": "-10 60 30 30",
	"utm32":    "400000 5800000 520000 5700000",
	"sweref":   "450000 6800000 620000 6650000",
}

// raster is what GDAL read.
type raster struct {
	Size         [2]int
	GeoTransform [6]float64
	pixels       []byte
}

// readRaster reads a window with gdal_translate, whose GDAL also has the gdalinfo that is used.
func readRaster(t *testing.T, translate, source, window string, options ...string) (r raster) {
	t.Helper()
	dir := t.TempDir()
	run := func(program string, args ...string) []byte {
		var stderr bytes.Buffer
		cmd := exec.Command(program, args...)
		cmd.Dir, cmd.Env, cmd.Stderr = dir, append(os.Environ(), "GDAL_ENABLE_WMS_CACHE=NO", "NO_PROXY=127.0.0.1"), &stderr
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("%s: %v: %s", cmd, err, &stderr)
		}
		return out
	}
	run(translate, slices.Concat(strings.Fields("-q -of ENVI -co INTERLEAVE=BIP -projwin "+window), options, []string{source, "out.raw"})...)
	err := json.Unmarshal(run(filepath.Join(filepath.Dir(translate), "gdalinfo"), "-json", "out.raw"), &r)
	if err == nil {
		r.pixels, err = os.ReadFile(filepath.Join(dir, "out.raw"))
	}
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// readMapProxy reads level 4 of a grid straight from MapProxy's WMTS. GDAL obeys a system's
// axis order only if it is named by a URN, so it gets a copy of the capabilities with those.
func readMapProxy(t *testing.T, translate string, origin *rig.MapProxy, grid, window string) raster {
	t.Helper()
	capabilities := string(rig.Get(t, origin.URL+"/wmts/1.0.0/WMTSCapabilities.xml").Body)
	file := rig.TempFile(t, "capabilities.xml", strings.ReplaceAll(capabilities, "SupportedCRS>EPSG:", "SupportedCRS>urn:ogc:def:crs:EPSG::"))
	return readRaster(t, translate, "WMTS:"+file+",layer=base,zoom_level=4,tilematrixset="+grid, window, "-oo", "EXTENT_METHOD=MOST_PRECISE_TILE_MATRIX")
}

func expectSameRaster(t *testing.T, got, want raster) {
	t.Helper()
	if slices.Min(want.pixels) == slices.Max(want.pixels) || min(want.Size[0], want.Size[1]) < 256 {
		t.Fatalf("the picture to compare with is blank or small: %v", want.Size)
	}
	pixel := want.GeoTransform[1]
	samePlace := slices.EqualFunc(got.GeoTransform[:], want.GeoTransform[:], func(a, b float64) bool { return math.Abs(a-b) < pixel/1e4 })
	if got.Size != want.Size || !samePlace {
		t.Errorf("GDAL read %v pixels at %v, want %v at %v", got.Size, got.GeoTransform, want.Size, want.GeoTransform)
	} else if !bytes.Equal(got.pixels, want.pixels) {
		t.Error("the pixels differ")
	}
}

func TestGDALAndOWSLibReadEveryGridThroughOurWMTS(t *testing.T) {
	t.Parallel()
	origin := rig.StartMapProxyWith(t, gridsMapProxy)
	proxy := dropinServe(t, origin.URL, "")
	theirs, ours := origin.URL+"/wmts/1.0.0/WMTSCapabilities.xml", proxy.URL+"/WMTSCapabilities.xml"
	for grid, window := range gridWindows {
		t.Run("GDAL "+grid, func(t *testing.T) {
			translate, choice := rig.Program(t, "GDAL", "gdal_translate"), ",layer=base,zoom_level=4,tilematrixset="+grid
			want := readMapProxy(t, translate, origin, grid, window)
			expectSameRaster(t, readRaster(t, translate, "WMTS:"+ours+choice, window), want)
		})
	}
	t.Run("GDAL takes web mercator by default", func(t *testing.T) {
		translate, window := rig.Program(t, "GDAL", "gdal_translate"), "0 7000000 4000000 4000000"
		want := readMapProxy(t, translate, origin, "webmercator", window)
		expectSameRaster(t, readRaster(t, translate, "WMTS:"+ours+",layer=base,zoom_level=4", window), want)
	})
	t.Run("OWSLib", func(t *testing.T) {
		cmd := exec.Command(rig.OWSLib(t), "-W", "ignore", "testdata/wmts_grids_owslib.py", theirs, ours)
		cmd.Env = append(os.Environ(), "NO_PROXY=127.0.0.1")
		if out, err := cmd.CombinedOutput(); err != nil || string(out) != "geodetic\nsweref\nutm32\n" {
			t.Errorf("%v: %s", err, out)
		}
	})
}

// ownCapabilities is what tests read of our own WMTS capabilities.
type ownCapabilities struct {
	Layers []struct {
		Identifier string
		Sets       []string `xml:"TileMatrixSetLink>TileMatrixSet"`
	} `xml:"Contents>Layer"`
	Sets []struct {
		Identifier, SupportedCRS string
		TileMatrix               []struct {
			TopLeftCorner          string
			ScaleDenominator       float64
			TileWidth, MatrixWidth int
		}
	} `xml:"Contents>TileMatrixSet"`
}

func getOwnCapabilities(t *testing.T, proxy *rig.Proxy, mount string) (c ownCapabilities) {
	t.Helper()
	if err := xml.Unmarshal(expectAnswer(t, proxy, mount+"/WMTSCapabilities.xml", 200, "").Body, &c); err != nil {
		t.Fatal(err)
	}
	return c
}

func (c ownCapabilities) setsOf(layer string) []string {
	for _, l := range c.Layers {
		if l.Identifier == layer {
			return l.Sets
		}
	}
	return nil
}

// describe gives a set's system, its number of levels, and the corner, scale, tile width and columns of the first.
func (c ownCapabilities) describe(set string) string {
	for _, s := range c.Sets {
		if m := s.TileMatrix[0]; s.Identifier == set {
			return fmt.Sprintf("%s, %d levels, %s, 1:%.0f, %d px x %d", s.SupportedCRS, len(s.TileMatrix), m.TopLeftCorner, m.ScaleDenominator, m.TileWidth, m.MatrixWidth)
		}
	}
	return ""
}

func ownKVP(layer, set string, z, x, y int) string {
	return fmt.Sprintf("/tile?SERVICE=WMTS&REQUEST=GetTile&LAYER=%s&TILEMATRIXSET=%s&TILEMATRIX=%d&TILECOL=%d&TILEROW=%d", layer, set, z, x, y)
}

// ownGridSpellings are the proxy's URLs for the tile 3/8/2 of a raster layer.
func ownGridSpellings(layer, set string) []string {
	return []string{
		ownKVP(layer, set, 3, 8, 2), ownKVP(layer, set, 3, 8, 2) + "&FORMAT=image/png&STYLE=default",
		"/" + layer + "/" + set + "/3/8/2.png", "/" + layer + "/" + strings.ReplaceAll(set, ":", "%3A") + "/3/8/2",
		"/ogcapi/collections/" + layer + "/map/tiles/" + set + "/3/2/8",
	}
}

func TestOtherGridsShareTilesWithTheOriginsOwnURLs(t *testing.T) {
	server, proxy := dropinGeoServer(t, "defaults: {metatile: 1}") // a tile that we cut would lose the origin's label
	capabilities := getOwnCapabilities(t, proxy, "")
	for _, c := range []struct{ layer, set, theirs string }{
		{"topp:roads", "EPSG:4326", "/geoserver/gwc/service/wmts/rest/topp:roads/plain/EPSG:4326/EPSG:4326:3/2/8?format=image/png"},
		{"topp:draft", "WorldCRS84Quad", "/geoserver/wms?SERVICE=WMS&REQUEST=GetMap&VERSION=1.1.1&LAYERS=topp:draft&STYLES=&SRS=EPSG:4326" +
			"&BBOX=0,22.5,22.5,45&WIDTH=256&HEIGHT=256&FORMAT=image/png&TRANSPARENT=TRUE"},
	} {
		if sets := capabilities.setsOf(c.layer); !slices.Equal(sets, []string{"WebMercatorQuad", c.set}) {
			t.Errorf("%s has the sets %q", c.layer, sets)
		}
		spellings := ownGridSpellings(c.layer, c.set)
		dropinExpect(t, proxy, spellings[0], "200 MISS")
		want := rig.PNGLabel(rig.Get(t, server.URL+c.theirs).Body)
		for _, path := range append(spellings, c.theirs) {
			if got := rig.PNGLabel(dropinExpect(t, proxy, path, "200 HIT").Body); got != want || want == "" {
				t.Errorf("%s shows %q, want %q", path, got, want)
			}
		}
		dropinExpect(t, proxy, "/"+c.layer+"/WebMercatorQuad/3/4/2.png", "200 MISS")
		dropinExpect(t, proxy, "/"+c.layer+"/"+c.set+"/3/4/2.png", "200 MISS")
		dropinExpect(t, proxy, "/"+c.layer+"/"+c.set+"/3/4/2.jpg", "200 MISS")
		dropinExpect(t, proxy, "/"+c.layer+"/"+c.set+"/3/4/2.png?time=2020", "200 MISS")
	}
	for set, want := range map[string]string{
		"EPSG:4326":      "urn:ogc:def:crs:EPSG::4326, 19 levels, 90 -180, 1:279541132, 256 px x 2",
		"WorldCRS84Quad": "urn:ogc:def:crs:OGC:1.3:CRS84, 22 levels, -180 90, 1:279541132, 256 px x 2",
	} {
		if got := capabilities.describe(set); got != want {
			t.Errorf("%s is %s, want %s", set, got, want)
		}
	}
	expectException(t, proxy, ownKVP("topp:states", "EPSG:4326", 3, 8, 2), 400, "TileOutOfRange TILECOL")
	expectException(t, proxy, ownKVP("topp:roads", "EPSG:4326", 19, 8, 2), 400, "InvalidParameterValue TILEMATRIX")
	expectException(t, proxy, ownKVP("topp:roads", "WorldCRS84Quad", 3, 8, 2), 400, "InvalidParameterValue TILEMATRIXSET")
	expectException(t, proxy, "/topp:roads/EPSG:4326/3/8/2@2x.png", 400, "InvalidParameterValue")
}

func TestOwnWMTSNegotiatesItsVersionAndKnowsItsMatrices(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template(), "zoom: 2-10")
	const capabilities = "/tile?SERVICE=WMTS&REQUEST=GetCapabilities&AcceptVersions="
	expectException(t, proxy, capabilities+"2.0.0", 400, "VersionNegotiationFailed")
	for _, versions := range []string{"", "1.0.0", "2.0.0,1.0.0", "2.0.0%2C1.0.0"} {
		expectAnswer(t, proxy, capabilities+versions, 200, "")
	}
	for _, z := range []int{11, 30, 31, -1} {
		expectException(t, proxy, ownKVP("streets", "WebMercatorQuad", z, 0, 0), 400, "InvalidParameterValue TILEMATRIX")
		expectException(t, proxy, fmt.Sprintf("/streets/WebMercatorQuad/%d/0/0.png", z), 400, "InvalidParameterValue TILEMATRIX")
	}
	expectException(t, proxy, ownKVP("streets", "WebMercatorQuad", 10, 0, 1024), 400, "TileOutOfRange TILEROW")
	expectFetched(t, origin)
}

func TestEmptyParamsDropJunkOnADiscoveredLayersOwnRoutes(t *testing.T) {
	_, proxy := dropinGeoServer(t, "layers: {'topp:roads': {params: []}}")
	dropinExpect(t, proxy, "/topp:roads/5/16/11.png", "200 MISS")
	dropinExpect(t, proxy, ownKVP("topp:roads", "EPSG:4326", 3, 8, 2), "200 MISS")
	for i, path := range slices.Concat(dropinOwnSpellings("topp:roads"), ownGridSpellings("topp:roads", "EPSG:4326")) {
		dropinExpect(t, proxy, dropinWith(path, fmt.Sprintf("_=%d&env=a&env=b", i)), "200 HIT")
	}
	if label := rig.PNGLabel(dropinExpect(t, proxy, "/topp:roads/5/16/11.png?style=night&_=1", "200 MISS").Body); !strings.Contains(label, "night") {
		t.Errorf("the style was dropped: %s", label)
	}
	dropinExpect(t, proxy, "/topp:mines/5/16/11.png", "200 MISS")
	dropinExpect(t, proxy, "/topp:mines/5/16/11.png?env=a", "200 MISS")
}
