package protocol

import (
	"encoding/xml"
	"net/http"
	"testing"

	"foretile/internal/query"
	"foretile/proxy/internal/assemble"
)

const plainGetMap = "REQUEST=GetMap&LAYERS=a&CRS=EPSG:3857&BBOX=0,0,4000,3000&WIDTH=400&HEIGHT=300&FORMAT=image/png"

func TestTheResolutionIsTakenOutOfAGetMapsParameters(t *testing.T) {
	for params, want := range map[string]struct {
		rest                string
		retina, isForScreen bool
	}{
		"TIME=1&TILED=true": {"TIME=1", false, true},
		"DPI=96&MAP_RESOLUTION=96&FORMAT_OPTIONS=dpi:96": {"", false, true},
		"format_options=antialias:text;DPI:180":          {"FORMAT_OPTIONS=antialias:text", true, true},
		"DPI=144":                                        {"", true, true},
		"DPI=150":                                        {"", false, false},
		"DPI=96&MAP_RESOLUTION=300":                      {"", false, false},
		"DPI=96&MAP_RESOLUTION=192":                      {"", true, false},
		"DPI=high":                                       {"", false, false},
	} {
		g, _ := readGetMap(query.Parse(plainGetMap + "&" + params))
		if retina, isForScreen := g.density(); g.params.String() != want.rest || retina != want.retina || isForScreen != want.isForScreen {
			t.Errorf("%s leaves %q, with retina %v and isForScreen %v", params, g.params.String(), retina, isForScreen)
		}
	}
}

func TestWMSVersionsAreNegotiated(t *testing.T) {
	for params, want := range map[string]WMSVersion{
		"": wms130, "VERSION=1.3.0": wms130, "VERSION=2.0.0": wms130, "VERSION=1.10.0": wms130, "VERSION=1.2.0": wms111, "WMTVER=1.0.0": wms111,
	} {
		if got := wmsVersionOf(query.Parse(params)); got != want {
			t.Errorf("%q gets version %s", params, got)
		}
	}
}

func FuzzOwnWMS(f *testing.F) {
	router, _ := routerFor(f, `
defaults: {assemble: true}
layers:
  a: {url: "http://tiles.test/{z}/{x}/{y}.png", params: [time, style]}
  b: {url: "http://tiles.test/{z}/{x}/{y}.png", grid: WorldCRS84Quad, zoom: 9-12, bounds: [170, -20, -170, 20]}`)
	f.Add(plainGetMap + "&STYLES=x&TIME=1&BGCOLOR=0x001122&FORMAT_OPTIONS=dpi:96;a:b")
	f.Add("request=getmap&version=1.1.1&layers=b,b&styles=,&srs=CRS:84&bbox=-1e15,1e-9,179,2e-9&width=1&height=4096&format=image/jpeg&transparent=true")
	f.Fuzz(func(t *testing.T, rawQuery string) {
		var r Route
		switch router.Route(&r, http.MethodGet, "/wms?"+rawQuery); r.Kind {
		case Map:
			if m := r.Map; len(m.Layers) == 0 || m.TileCount() < 0 || m.TileCount() > 1024 || max(m.Width, m.Height) > assemble.MaxSide {
				t.Errorf("the map is %+v", m)
			}
		case Refused:
			if err := xml.Unmarshal([]byte(r.Refusal.Body), new(struct{})); err != nil || r.Refusal.Message() == "" {
				t.Errorf("%v: %s", err, r.Refusal.Body)
			}
		}
	})
}
