package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"foretile/test/rig"
)

const archiveLand = `{"type": "FeatureCollection", "features": [
	{"type": "Feature", "properties": {"name": "A"}, "geometry": {"type": "Polygon", "coordinates": [[[-90, 20], [-30, 20], [-30, 60], [-90, 60], [-90, 20]]]}},
	{"type": "Feature", "properties": {"name": "B"}, "geometry": {"type": "Polygon", "coordinates": [[[10, -40], [44.9, -40], [30, -10], [10, -40]]]}}]}`

// These print every tile of an archive as JSON, read by code that is not ours.
const (
	archiveDumpMBTiles = `import base64, json, sqlite3, sys
rows = sqlite3.connect(sys.argv[1]).execute("SELECT zoom_level, tile_column, tile_row, tile_data FROM tiles")
print(json.dumps({f"{z}/{x}/{2**z - 1 - y}": base64.b64encode(body).decode() for z, x, y, body in rows if 0 <= x < 2**z and 0 <= y < 2**z}))`
	archiveDumpPMTiles = `import base64, json, sys
from pmtiles.reader import MmapSource, all_tiles
print(json.dumps({"%d/%d/%d" % at: base64.b64encode(body).decode() for at, body in all_tiles(MmapSource(open(sys.argv[1], "rb")))}))`
)

func archiveTool(t *testing.T, dir, program string, args ...string) []byte {
	t.Helper()
	var problems bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &problems
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &problems)
	}
	return out
}

// archiveByGDAL returns a directory with land.geojson, and Debian's GDAL's vector.mbtiles and raster.mbtiles of it.
func archiveByGDAL(t *testing.T) string {
	dir := filepath.Dir(rig.TempFile(t, "land.geojson", archiveLand))
	for _, line := range []string{
		"ogr2ogr -f MBTiles -dsco MAXZOOM=4 -dsco NAME=Land vector.mbtiles land.geojson",
		"gdal_rasterize -q -burn 200 -burn 0 -burn 0 -burn 255 -ot Byte -ts 1600 1200 -co PHOTOMETRIC=RGB -co ALPHA=YES land.geojson land.tif",
		"gdal_translate -q -of MBTiles land.tif raster.mbtiles",
		"gdaladdo -q raster.mbtiles 2 4 8",
	} {
		words := strings.Fields(line)
		archiveTool(t, dir, rig.Program(t, "GDAL", words[0]), words[1:]...)
	}
	return dir
}

// archiveServe waits until each layer is open.
func archiveServe(t *testing.T, config string, layers []string, flags ...string) *rig.Proxy {
	t.Helper()
	proxy := rig.Serve(t, "prefetch: {model: none}\n"+config, flags...)
	archiveAwaitOpen(t, proxy, layers...)
	return proxy
}

func archiveAwaitOpen(t *testing.T, proxy *rig.Proxy, layers ...string) {
	t.Helper()
	for _, layer := range layers {
		rig.Eventually(t, "the layer "+layer, func() bool { return proxy.Get("/"+layer+".json").Status == http.StatusOK })
	}
}

func archiveExpectTiles(t *testing.T, proxy *rig.Proxy, layer string, dump []byte) int {
	t.Helper()
	var tiles map[string][]byte
	if err := json.Unmarshal(dump, &tiles); err != nil || len(tiles) < 10 {
		t.Fatalf("%s has %d tiles: %v", layer, len(tiles), err)
	}
	for at, want := range tiles {
		got := proxy.Get("/"+layer+"/"+at, "Accept-Encoding", "gzip")
		if !bytes.Equal(got.Body, want) || (got.Header.Get("Content-Encoding") == "gzip") != (want[0] == 0x1f) {
			t.Fatalf("%s/%s gave %d with %d bytes, want %d: %v", layer, at, got.Status, len(got.Body), len(want), got.Header)
		}
	}
	return len(tiles)
}

func TestGDALsMBTilesAreServedByteForByteAndReadBack(t *testing.T) {
	t.Parallel()
	dir, python := archiveByGDAL(t), rig.Program(t, "Python", "python3")
	layers := []string{"vector", "raster"}
	proxy := archiveServe(t, fmt.Sprintf("layers: {vector: '%s/vector.mbtiles', raster: '%[1]s/raster.mbtiles'}", dir), layers)
	for _, layer := range layers {
		archiveExpectTiles(t, proxy, layer, archiveTool(t, dir, python, "-c", archiveDumpMBTiles, layer+".mbtiles"))
	}
	for path, want := range map[string]string{
		proxy.URL + "/vector.json":               `"bounds":[-90,-40,44.9,60]`,
		proxy.URL + "/vector.json?":              `"id":"land"`,
		proxy.URL + "/WMTSCapabilities.xml":      ">Land<",
		proxy.URL + "/ogcapi/collections/vector": "tilesets-vector",
		proxy.Admin + "/api/layers":              `"title":"Land"`,
	} {
		if got := strings.ReplaceAll(string(rig.Get(t, path).Body), `": `, `":`); !strings.Contains(got, want) {
			t.Errorf("%s lacks %s:\n%s", path, want, got)
		}
	}
	// The second place is in the sea.
	wmts := "WMTS:" + proxy.URL + "/WMTSCapabilities.xml,layer=raster"
	for place, want := range map[string]string{"-60 40": "200 0 0 255", "-80 -30": "0 0 0 0"} {
		args := append([]string{"--config", "GDAL_ENABLE_WMS_CACHE", "NO", "-valonly", "-wgs84", wmts}, strings.Fields(place)...)
		if got := strings.Join(strings.Fields(string(archiveTool(t, dir, rig.Program(t, "GDAL", "gdallocationinfo"), args...))), " "); got != want {
			t.Errorf("GDAL reads %s at %s, want %s", got, place, want)
		}
	}
	if got := archiveTool(t, dir, rig.Program(t, "GDAL", "ogrinfo"), "-ro", "-al", "MVT:"+proxy.URL+"/vector/0/0/0.pbf"); !bytes.Contains(got, []byte("name (String) = B")) {
		t.Errorf("GDAL reads a vector tile as\n%s", got)
	}

	viewer := rig.StartStyleViewer(t)
	for source, layer := range map[string]string{
		"raster": `"type": "raster"`,
		"vector": `"type": "fill", "source-layer": "land", "paint": {"fill-color": "#c80000"}`,
	} {
		style := fmt.Sprintf(`data:application/json,{"version": 8, "sources": {"s": {"type": %q, "url": "%s/%[1]s.json"}}, "layers": [{"id": "l", "source": "s", %[3]s}]}`, source, proxy.URL, layer)
		drawn := viewer.Draw(t, strings.ReplaceAll(style, "#", "%23"))
		if land, sea := drawn.RGBAAt(256, 256), drawn.RGBAAt(20, 20); land.R < 195 || land.G > 5 || sea.A != 0 {
			t.Errorf("MapLibre draws the %s layer's land as %v, and its sea as %v", source, land, sea)
		}
	}
}

func TestOthersPMTilesAreServedByteForByteFromAFileAndFromNginx(t *testing.T) {
	t.Parallel()
	python, ogr2ogr := rig.ReferencePMTiles(t, "python"), rig.NewGDAL(t, "ogr2ogr")
	dir := archiveByGDAL(t)
	archiveTool(t, dir, ogr2ogr, "-f", "PMTiles", "-dsco", "MAXZOOM=6", "gdal.pmtiles", "land.geojson")
	archiveTool(t, dir, rig.ReferencePMTiles(t, "pmtiles-convert"), "raster.mbtiles", "raster.pmtiles")
	archiveTool(t, dir, rig.ReferencePMTiles(t, "pmtiles-convert"), "vector.mbtiles", "vector.pmtiles")
	nginx := rig.StartFileServer(t, dir)
	config, layers := "layers:\n", []string{}
	for _, name := range []string{"gdal", "raster", "vector"} {
		config += fmt.Sprintf("  %s: %s/%[1]s.pmtiles\n  web-%[1]s: %[3]s/%[1]s.pmtiles\n", name, dir, nginx.URL)
		layers = append(layers, name, "web-"+name)
	}
	proxy := archiveServe(t, config, layers)
	for _, layer := range layers {
		archiveExpectTiles(t, proxy, layer, archiveTool(t, dir, python, "-c", archiveDumpPMTiles, strings.TrimPrefix(layer, "web-")+".pmtiles"))
		if described := proxy.Get("/" + layer + ".json").Body; bytes.Contains(described, []byte(`"id":"land"`)) == strings.HasSuffix(layer, "raster") {
			t.Errorf("%s is described as %s", layer, described)
		}
	}
	for _, request := range nginx.Requests() {
		if !strings.HasPrefix(request, "206 bytes=") && !strings.HasPrefix(request, "404 -") {
			t.Errorf("nginx answered %s", request)
		}
	}
}

// The reference writer makes leaves only for many tiles, so only some of them are compared.
func TestTheReferenceWritersLeavesAreRead(t *testing.T) {
	t.Parallel()
	const write = `import base64, json, random
from pmtiles.tile import Compression, TileType, tileid_to_zxy
from pmtiles.writer import write
random.seed(1)
some = {}
with write("leaves.pmtiles") as writer:
    for id in sorted(random.sample(range(300000), 30000)):
        body = b"\x1a\x00" + bytes([0x1a, 3, 0x0a, 1, id % 128]) * random.randrange(1, 9)
        writer.write_tile(id, body)
        if id % 100 == 0:
            some["%d/%d/%d" % tileid_to_zxy(id)] = base64.b64encode(body).decode()
    header = dict.fromkeys(["min_lon_e7", "min_lat_e7", "max_lon_e7", "max_lat_e7", "center_zoom", "center_lon_e7", "center_lat_e7"], 0)
    writer.finalize(header | {"tile_type": TileType.MVT, "tile_compression": Compression.NONE}, {})
print(json.dumps(some))`
	dir := t.TempDir()
	some := archiveTool(t, dir, rig.ReferencePMTiles(t, "python"), "-c", write)
	const leavesLength = 48
	if data, _ := os.ReadFile(filepath.Join(dir, "leaves.pmtiles")); data[leavesLength]|data[leavesLength+1] == 0 {
		t.Fatal("the archive has no leaves")
	}
	nginx := rig.StartFileServer(t, dir)
	proxy := archiveServe(t, "origin: "+nginx.URL+"/leaves.pmtiles", []string{"default"})
	tiles := archiveExpectTiles(t, proxy, "default", some)
	ranges := 0
	for _, request := range nginx.Requests() {
		if !strings.Contains(request, "bytes=0-") { // which polls
			ranges++
		}
	}
	const leaves, toOpen = 8, 6 // the rig's own, the file's end and four tiles
	if ranges > tiles+leaves+toOpen {
		t.Errorf("%d tiles took %d requests", tiles, ranges)
	}
}
