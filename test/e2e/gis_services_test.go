package e2e

import (
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestMapServerMapCacheAndQGISServerKeepTheirOtherServices(t *testing.T) {
	t.Parallel()
	stack := gisStartStack(t)
	const (
		legend   = "&SERVICE=WMS&VERSION=1.3.0&REQUEST=GetLegendGraphic&SLD_VERSION=1.1.0&LAYER=islands&FORMAT=image/png"
		features = "&SERVICE=WFS&VERSION=1.1.0&REQUEST=GetFeature&TYPENAME=islands&MAXFEATURES=1"
		wfs      = "&SERVICE=WFS&VERSION=1.1.0&REQUEST=GetCapabilities"
	)
	info := strings.Replace(gisGetMap, "GetMap", "GetFeatureInfo", 1) + "&QUERY_LAYERS=islands&I=85&J=162&INFO_FORMAT=text/plain"
	for _, c := range []struct {
		origin, request string // the request follows the server's Base
		// state is that of the second answer, which holds the text.
		state, text string
	}{
		{"ms", info, "200 BYPASS", "Island 204"},
		{"qs", info, "200 BYPASS", "Island 204"},
		{"mc", "/wmts/1.0.0/world/default/GoogleMapsCompatible/4/5/8/162/85.0", "200 BYPASS", "Island 204"},
		{"ms", features, "200 BYPASS", "Island 0"},
		{"qs", features, "200 BYPASS", "Island 0"},
		{"ms", legend, "200 HIT", "PNG"},
		{"qs", legend, "200 HIT", "PNG"},
		{"ms", wfs, "200 BYPASS", `href="` + stack.URL + "/ms/cgi-bin/mapserv?"},
		{"qs", wfs, "200 BYPASS", `href="` + stack.URL + "/qs/ows/?"},
		{"qs", "&SERVICE=WMS&REQUEST=GetProjectSettings", "200 BYPASS", `href="` + stack.URL + "/qs/ows/?"},
	} {
		path := "/" + c.origin + stack.base(c.origin) + c.request
		stack.Get(path)
		if body := string(dropinExpect(t, stack.Proxy, path, c.state).Body); !strings.Contains(body, c.text) {
			t.Errorf("%s lacks %s: %.300q", path, c.text, body)
		}
	}
	for origin, found := range map[string]string{
		stack.servers["ms"].Base:                           "layer islands: found in WMS only",
		stack.servers["mc"].Base:                           "layer world: found in the grids WGS84, GoogleMapsCompatible",
		stack.servers["qs"].URL + "/ows/?MAP=roadmaps.qgs": "layer islands: found in the grids EPSG:3857",
	} {
		if result := rig.Run(t, "check", origin); result.Code != 0 || !strings.Contains(result.Stdout, found) {
			t.Errorf("check does not say %q: %+v", found, result)
		}
	}
}
