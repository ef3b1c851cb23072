package e2e

import (
	"fmt"
	"image/color"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

// ogcapiOrigin lacks the tile 5/17/11, and has a vector tile with a point in its middle at each .pbf and below /bare.
func ogcapiOrigin(t *testing.T) *rig.Origin {
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		switch {
		case strings.Contains(r.URL.Path, "/5/17/11"):
			http.NotFound(w, r)
		case strings.HasSuffix(r.URL.Path, ".pbf"), strings.HasPrefix(r.URL.Path, "/bare/"):
			w.Header().Set("Content-Type", "application/x-protobuf")
			_, _ = w.Write(rig.PointTile(strings.TrimPrefix(r.URL.Path, "/bare"), map[string]any{}))
		default:
			healthy(w, r)
		}
	})
	return origin
}

// ogcapiLayers have limits, a key, and a first level that is not 0.
func ogcapiLayers(origin *rig.Origin) string {
	return fmt.Sprintf(`
prefetch: {model: none}
defaults: {auth: {keys: [good]}}
layers:
  streets: {url: "%[1]s/{z}/{x}/{y}.png", bounds: [-20, 30, 40, 60], zoom: 3-5}
  points: {url: "%[1]s/{z}/{x}/{y}.pbf", zoom: 3-5}
  bare: {url: "%[1]s/bare/{z}/{x}/{y}", format: pbf, zoom: 3-5}`, origin.URL)
}

// ogcapiColours returns those of the tiles 5/16/10, 5/17/10, 5/16/11 and 5/17/11, of which the last is missing.
func ogcapiColours(t *testing.T, origin *rig.Origin) (colours [4][4]uint8) {
	for i := range 3 {
		c := color.RGBAModel.Convert(decodeTilePNG(t, origin.Body(fmt.Sprintf("/5/%d/%d.png", 16+i%2, 10+i/2))).At(0, 0)).(color.RGBA)
		colours[i] = [4]uint8{c.R, c.G, c.B, c.A}
	}
	return colours
}

func TestOGCAPIIsReadByGDAL(t *testing.T) {
	t.Parallel()
	translate := rig.NewGDAL(t, "gdal_translate")
	origin := ogcapiOrigin(t)
	proxy := rig.Serve(t, ogcapiLayers(origin))
	first, last := tile.WebMercator.Extent(tile.Coord{Z: 5, X: 16, Y: 10}), tile.WebMercator.Extent(tile.Coord{Z: 5, X: 17, Y: 11})
	window := fmt.Sprintf("%f %f %f %f", first.West, first.North, last.East, last.South)
	got := readRaster(t, translate, "OGCAPI:"+proxy.URL+"/ogcapi/collections/streets?key=good", window, "-oo", "CACHE=NO")
	if got.Size[0] < 512 || got.Size[0] > 513 || got.Size[1] < 512 || got.Size[1] > 513 {
		t.Fatalf("GDAL read %v pixels for two tiles by two", got.Size)
	}
	for i, want := range ogcapiColours(t, origin) {
		for _, inset := range []int{2, 253} {
			x, y := i%2*256+inset, i/2*256+inset
			if pixel := [4]uint8(got.pixels[4*(y*got.Size[0]+x):]); pixel != want {
				t.Errorf("the pixel %d,%d is %v, want %v", x, y, pixel, want)
			}
		}
	}
	// GDAL would take the collection's box in degrees for metres.
	for _, layer := range []string{"points", "bare"} {
		ogrinfo := exec.Command(rig.NewGDAL(t, "ogrinfo"), strings.Fields("-q --config NO_PROXY 127.0.0.1 -oo MINX=1 -oo MINY=5100000 -oo MAXX=1200000 -oo MAXY=6200000")...)
		ogrinfo.Args = append(ogrinfo.Args, "OGCAPI:"+proxy.URL+"/ogcapi/collections/"+layer+"?key=good", "Zoom level 5")
		if out, err := ogrinfo.CombinedOutput(); err != nil || !strings.Contains(string(out), "POINT (626172.13") || !strings.Contains(string(out), " 5635549.22") {
			t.Errorf("%s: ogrinfo found no point in the middle of 5/16/11 (%v): %s", layer, err, out)
		}
	}
}

func TestOGCAPIGivesGDALEveryGridOfMapProxy(t *testing.T) {
	t.Parallel()
	translate := rig.NewGDAL(t, "gdal_translate")
	origin := rig.StartMapProxyWith(t, gridsMapProxy)
	proxy := rig.Serve(t, "prefetch: {model: none}\norigins: {city: "+origin.URL+"}")
	dropinAwaitLog(t, proxy, "layers discovered")
	for grid, window := range gridWindows {
		t.Run(grid, func(t *testing.T) {
			want := readMapProxy(t, translate, origin, grid, window)
			got := readRaster(t, translate, "OGCAPI:"+proxy.URL+"/city/ogcapi/collections/base", window, "-oo", "CACHE=NO", "-oo", "TILEMATRIX=4", "-oo", "TILEMATRIXSET="+grid)
			expectSameRaster(t, got, want)
		})
	}
}

// ogcapiScript defines draw, which shows a layer on 512 by 512 pixels, and gives the colour at the middle of each quarter.
const ogcapiScript = `
Object.assign(document.getElementById("map").style, {width: "512px", height: "512px"});
async function draw(layer, view) {
	const map = new ol.Map({target: "map", layers: [layer], view: new ol.View(view), controls: [], pixelRatio: 1});
	const source = layer.getSource();
	while (source.getState() === "loading") await new Promise(done => setTimeout(done, 10));
	if (source.getState() === "error") throw new Error("the tileset was refused");
	await new Promise(done => { map.once("rendercomplete", done); map.render() });
	const canvas = new OffscreenCanvas(512, 512).getContext("2d"), drawn = map.getViewport().querySelector("canvas");
	canvas.setTransform(new DOMMatrix(drawn.style.transform));
	canvas.drawImage(drawn, 0, 0);
	map.setTarget(null);
	return [0, 1, 2, 3].map(i => [...canvas.getImageData(128 + 256 * (i % 2), 128 + 256 * (i >> 1), 1, 1).data]);
}
const raster = (url, view) => draw(new ol.layer.Tile({source: new ol.source.OGCMapTile({url, crossOrigin: "anonymous", transition: 0})}), view);
// Each point is drawn in a red that tells its tile's column, and a green that tells its row.
const vector = (url, view) => draw(new ol.layer.VectorTile({
	source: new ol.source.OGCVectorTile({url, format: new ol.format.MVT(), transition: 0}),
	style: point => {
		const [, , x, y] = point.get("layer").split(/[/.]/);
		return new ol.style.Style({image: new ol.style.Circle({radius: 8, fill: new ol.style.Fill({color: [+x, +y, 0]})})});
	},
}), view);`

func TestOGCAPIIsReadByOpenLayers(t *testing.T) {
	t.Parallel()
	browser, origin, server := rig.Browser(t), ogcapiOrigin(t), rig.StartGeoServer(t)
	proxy := rig.Serve(t, ogcapiLayers(origin)+"\norigins: {city: "+server.Base+"}")
	dropinAwaitLog(t, proxy, "layers discovered")
	rig.Visit(browser, t, rig.OpenLayersPage(t, ogcapiScript))
	draw := func(kind, tileset, view string) [4][4]uint8 {
		return rig.Eval[[4][4]uint8](browser, t, fmt.Sprintf("%s(%q, %s)", kind, proxy.URL+"/ogcapi/collections/"+tileset+"?key=good", view))
	}

	corner := tile.WebMercator.Extent(tile.Coord{Z: 5, X: 17, Y: 11})
	view := fmt.Sprintf("{center: [%f, %f], zoom: 5}", corner.West, corner.North)
	if got, want := draw("raster", "streets/map/tiles/WebMercatorQuad", view), ogcapiColours(t, origin); got != want {
		t.Errorf("the raster map has the colours %v, want %v", got, want)
	}
	for _, layer := range []string{"points", "bare"} {
		if got, want := draw("vector", layer+"/tiles/WebMercatorQuad", view), [4][4]uint8{{16, 10, 0, 255}, {17, 10, 0, 255}, {16, 11, 0, 255}}; got != want {
			t.Errorf("the vector map of %s has the colours %v, want %v", layer, got, want)
		}
	}

	// In this grid, latitude comes first.
	got := draw("raster", "city/topp:roads/map/tiles/EPSG:4326", `{projection: "EPSG:4326", center: [22.5, 22.5], resolution: 22.5 / 256}`)
	for i := range got {
		direct := rig.Get(t, fmt.Sprintf("%s/gwc/service/wmts/rest/topp:roads/plain/EPSG:4326/EPSG:4326:3/%d/%d?format=image/png", server.Base, 2+i/2, 8+i%2))
		if want := color.RGBAModel.Convert(decodeTilePNG(t, direct.Body).At(0, 0)); want != (color.RGBA{got[i][0], got[i][1], got[i][2], got[i][3]}) {
			t.Errorf("quarter %d of the map in degrees is %v, want %v", i, got[i], want)
		}
	}
}
