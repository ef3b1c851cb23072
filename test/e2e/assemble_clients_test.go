package e2e

import (
	"fmt"
	"image"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

func TestQGISPansOverMapServerWithFewRenders(t *testing.T) {
	server, p := assembleMapServer(t, assembleAll)
	const steps = 12
	var views []rig.QGISView
	for step := range steps {
		west := 300_000 + 170_000*float64(step)
		box := tile.Box{West: west, South: 3_100_000, East: west + 3_200_000, North: 5_500_000}
		views = append(views, rig.QGISView{Layer: qgisWMS("islands", assembleMapServerPath).uri(p.URL), CRS: tile.Mercator, Box: box, Width: 560, Height: 420, Transparent: true})
	}
	inDegrees, own, direct := views[0], views[0], views[0]
	inDegrees.CRS, inDegrees.Box = tile.Geographic, tile.Box{West: 3, South: 10, East: 43, North: 40}
	inDegrees.Layer = strings.Replace(inDegrees.Layer, "EPSG:3857", "EPSG:4326", 1)
	own.Layer, direct.Layer = qgisWMS("islands", "/wms").uri(p.URL), qgisWMS("islands", assembleMapServerPath).uri(server.URL)
	ownInDegrees, directInDegrees := inDegrees, inDegrees
	ownInDegrees.Layer = strings.Replace(own.Layer, "EPSG:3857", "EPSG:4326", 1)
	directInDegrees.Layer = strings.Replace(direct.Layer, "EPSG:3857", "EPSG:4326", 1)
	pictures := rig.DrawViewsInQGIS(t, append(views, inDegrees, own, ownInDegrees, direct, directInDegrees)...)

	// The pan crosses four blocks, the view in degrees is in one more, and two views are direct.
	if drawn := gisDrawn(server); len(drawn) != 4+1+2 {
		t.Errorf("MapServer drew %d pictures: %q", len(drawn), drawn)
	}
	assembleExpectRegistered(t, "the origin's URL", pictures[steps+3], pictures[0])
	assembleExpectRegistered(t, "the origin's URL in degrees", pictures[steps+4], pictures[steps])
	assembleExpectRegistered(t, "/wms", pictures[steps+3], pictures[steps+1])
	assembleExpectRegistered(t, "/wms in degrees", pictures[steps+4], pictures[steps+2])
}

func assembleRun(t *testing.T, program string, args ...string) string {
	t.Helper()
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = t.TempDir(), append(os.Environ(), "NO_PROXY=127.0.0.1", "no_proxy=127.0.0.1")
	return outputOf(t, cmd)
}

func assembleRead(t *testing.T, path string) image.Image {
	t.Helper()
	body, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return decodeImage(t, body)
}

func TestGDALAndOWSLibReadOurWMS(t *testing.T) {
	t.Parallel()
	info, translate, python := rig.Program(t, "GDAL", "gdalinfo"), rig.Program(t, "GDAL", "gdal_translate"), rig.OWSLib(t)
	p := assembleServe(t, assembleOrigin(t, nil), `layers: {globe: {url: "$URL", grid: WorldCRS84Quad, assemble: true, attribution: "A & B"}}`)
	for _, version := range []string{"1.1.1", "1.3.0"} {
		dir, part := t.TempDir(), image.Rect(448, 96, 640, 224)
		_, listed, found := strings.Cut(assembleRun(t, info, fmt.Sprintf("WMS:%s/wms?VERSION=%s", p.URL, version)), "SUBDATASET_1_NAME=")
		if !found {
			t.Fatalf("GDAL lists no layer in version %s", version)
		}
		dataset := strings.Fields(listed)[0] + "&FORMAT=image/png"
		assembleRun(t, translate, append(strings.Fields("-q -of PNG -outsize 192 128 -projwin -22.5 56.25 45 11.25"), dataset, filepath.Join(dir, "gdal.png"))...)
		assembleExpectCrop(t, assembleRead(t, filepath.Join(dir, "gdal.png")), 1, part)

		script := filepath.Join(rig.Root(), "test/e2e/testdata/assemble_owslib.py")
		if said := assembleRun(t, python, script, p.URL+"/wms", version, filepath.Join(dir, "owslib.png")); !strings.Contains(said, "does not reproject") {
			t.Errorf("OWSLib did not read the exception: %s", said)
		}
		assembleExpectCrop(t, assembleRead(t, filepath.Join(dir, "owslib.png")), 1, part)
	}
}

func TestAnArchiveOfLargeTilesHasAWMS(t *testing.T) {
	t.Parallel()
	translate, archive := rig.Program(t, "GDAL", "gdal_translate"), filepath.Join(t.TempDir(), "part.mbtiles")
	whole := assembleBox(5, 4096, 2560, 1024, 512)
	source := assembleServe(t, assembleOrigin(t, nil), `layers: {base: {url: "$URL", assemble: true}}`).Get("/wms?" + assembleQuery("base", whole, 1024, 512))
	options := fmt.Sprintf("-q -of MBTiles -co BLOCKSIZE=512 -a_srs EPSG:3857 -a_ullr %f %f %f %f", whole.West, whole.North, whole.East, whole.South)
	assembleRun(t, translate, append(strings.Fields(options), rig.TempFile(t, "part.png", string(source.Body)), archive)...)
	p := rig.Serve(t, fmt.Sprintf("layers: {part: {url: %q, assemble: true}}", archive))
	assembleExpectCrop(t, decodeImage(t, dropinExpect(t, p, assembleMap("part"), "200 MISS").Body), 5, assemblePart)
}

// assembleOpenLayers draws a WMS at level 5, and gives the colour of the pixel right of and below the map's centre.
const assembleOpenLayers = `
/** @type {(url: string, center: number[]) => Promise<number[]>} */
window.centreOf = (url, center) => new Promise((resolve) => {
  const source = new ol.source.ImageWMS({url, params: {LAYERS: "base"}, crossOrigin: "anonymous"});
  const map = new ol.Map({target: "map", layers: [new ol.layer.Image({source})], view: new ol.View({center, zoom: 5})});
  map.once("rendercomplete", () => resolve([...document.querySelector("#map canvas").getContext("2d").getImageData(400, 300, 1, 1).data]));
});`

func TestOpenLayersDrawsOurWMSAsOneImage(t *testing.T) {
	t.Parallel()
	browser := rig.Browser(t)
	p := assembleServe(t, assembleOrigin(t, nil), `layers: {base: {url: "$URL", assemble: true}}`)
	rig.Visit(browser, t, rig.OpenLayersPage(t, assembleOpenLayers))
	centre, want := assembleBox(5, 4210, 2790, 1, 1), assembleColour(5, 4210, 2790)
	got := rig.Eval[[4]uint8](browser, t, fmt.Sprintf("centreOf(%q, [%f, %f])", p.URL+"/wms", centre.West, centre.North))
	if got != [4]uint8{want.R, want.G, want.B, want.A} {
		t.Errorf("the centre is %v, want %v", got, want)
	}
}
