package e2e

import (
	"image"
	"image/color"
	"reflect"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

// qgisLayer is a layer as a user adds it in QGIS, once from its server and once from the proxy.
type qgisLayer struct {
	origin          string
	direct, proxied qgisSource
}

// qgisSource is a layer's settings, and a URL without its server's address or the origin's name.
type qgisSource struct{ settings, path string }

func (s qgisSource) uri(root string) string {
	return s.settings + "&url=" + strings.NewReplacer("&", "%26", "=", "%3D").Replace(root+s.path)
}

func qgisXYZ(path string) qgisSource { return qgisSource{"type=xyz", path} }

func qgisWMS(layer, path string) qgisSource {
	return qgisSource{"crs=EPSG:3857&format=image/png&styles=&layers=" + layer, path}
}

// qgisTiledWMS has the tile size of QGIS's dialog filled in.
func qgisTiledWMS(layer, path string) qgisSource {
	source := qgisWMS(layer, path)
	source.settings += "&maxWidth=256&maxHeight=256"
	return source
}

func qgisWMTS(layer, set, path string) qgisSource {
	return qgisSource{"crs=EPSG:3857&format=image/png&styles=default&layers=" + layer + "&tileMatrixSet=" + set, path}
}

// qgisLayers returns the layers that QGIS asks for in tiles, and those that it asks for as one picture of the view.
func qgisLayers(stack gisStack) (tiled, untiled []qgisLayer) {
	same := func(origin string, source qgisSource) qgisLayer { return qgisLayer{origin, source, source} }
	tileMode := qgisXYZ(stack.base("ms") + "&mode=tile&tilemode=gmap&layers=islands&tile={x}+{y}+{z}")
	cacheWMTS := qgisWMTS("world", "GoogleMapsCompatible", "/mapcache/wmts/1.0.0/WMTSCapabilities.xml")
	serverWMTS := qgisWMTS("islands", "EPSG:3857", stack.base("qs")+"&SERVICE=WMTS&REQUEST=GetCapabilities")
	getTile := qgisXYZ(stack.base("qs") + "&SERVICE=WMTS&REQUEST=GetTile&VERSION=1.0.0&LAYER=islands&STYLE=default&FORMAT=image/png" +
		"&TILEMATRIXSET=EPSG:3857&TILEMATRIX={z}&TILEROW={y}&TILECOL={x}")
	tiled = []qgisLayer{
		same("ms", tileMode),
		same("ms", qgisTiledWMS("islands", stack.base("ms"))),
		{"ms", tileMode, qgisXYZ("/islands/{z}/{x}/{y}.png?TRANSPARENT=FALSE")},
		same("mc", cacheWMTS),
		same("mc", qgisXYZ("/mapcache/gmaps/world@GoogleMapsCompatible/{z}/{x}/{y}.png")),
		{"mc", cacheWMTS, qgisWMTS("world", "WebMercatorQuad", "/WMTSCapabilities.xml")},
		same("qs", serverWMTS),
		same("qs", qgisTiledWMS("islands", stack.base("qs"))),
		{"qs", getTile, qgisXYZ("/islands/{z}/{x}/{y}.png")},
	}
	return tiled, []qgisLayer{same("ms", qgisWMS("islands", stack.base("ms"))), same("qs", qgisWMS("islands", stack.base("qs")))}
}

// qgisIsWhole reports whether something is drawn in each quarter of a picture, and so in each of its tiles.
func qgisIsWhole(picture image.Image) bool {
	size := picture.Bounds().Size()
	first, varied := map[image.Point]color.Color{}, map[image.Point]bool{}
	for y := range size.Y {
		for x := range size.X {
			quarter := image.Pt(2*x/size.X, 2*y/size.Y)
			if first[quarter] == nil {
				first[quarter] = picture.At(x, y)
			} else if first[quarter] != picture.At(x, y) {
				varied[quarter] = true
			}
		}
	}
	return len(varied) == 4
}

func TestQGISDrawsThreeServersThroughOneProxy(t *testing.T) {
	t.Parallel()
	stack := gisStartStack(t)
	tiled, untiled := qgisLayers(stack)
	var direct, proxied []string
	for _, layer := range slices.Concat(tiled, untiled) {
		direct = append(direct, layer.direct.uri(stack.servers[layer.origin].URL))
		proxied = append(proxied, layer.proxied.uri(stack.URL+"/"+layer.origin))
	}
	want := rig.DrawInQGIS(t, direct...)
	for i, picture := range want {
		if !qgisIsWhole(picture) {
			t.Fatalf("%s is blank, or partly so", direct[i])
		}
	}
	drawThroughProxy := func(uris []string) {
		stack.forget()
		for i, picture := range rig.DrawInQGIS(t, uris...) {
			if !reflect.DeepEqual(picture, want[i]) {
				t.Errorf("%s has other pixels than %s", uris[i], direct[i])
			}
		}
		for _, server := range stack.servers {
			for _, request := range server.Requests() {
				if !strings.Contains(request.Header.Get("Via"), "foretile") {
					t.Errorf("%s went round the proxy", request.URL)
				}
			}
		}
	}

	drawThroughProxy(proxied)
	for name, server := range stack.servers {
		if len(gisDrawn(server)) == 0 {
			t.Errorf("the first QGIS had %s draw nothing", name)
		}
	}

	// Documents are not counted: on a slow machine they expire, or are discovered again, in the meantime.
	drawThroughProxy(proxied[:len(tiled)])
	for name, server := range stack.servers {
		if drawn := gisDrawn(server); len(drawn) > 0 {
			t.Errorf("the second QGIS had %s draw %v", name, drawn)
		}
	}
}
