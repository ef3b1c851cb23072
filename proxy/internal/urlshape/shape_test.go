package urlshape

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func TestShape(t *testing.T) {
	for request, want := range map[string]string{
		"GET /tiles/12/2200/1343.png":                                "GET /tiles/{n}/{n}/{n}.png",
		"GET /v1/tms/1.0.0/roads@EPSG%3A900913@png/5/16/20@2x.png":   "GET /v1/tms/1.0.0/roads@EPSG:900913@png/{n}/{n}/{n}@2x.png",
		"GET /gmaps/world@GoogleMapsCompatible/4/8/5.png":            "GET /gmaps/world@GoogleMapsCompatible/{n}/{n}/{n}.png",
		"GET /fonts/Noto%20Sans/256-511.pbf":                         "GET /fonts/Noto Sans/{n}-{n}.pbf",
		"GET /static/13.4,52.5,12/800x600.png":                       "GET /static/{n},{n},{n}/{n}x{n}.png",
		"GET /wms?BBOX=1,2,3,4&Service=wms&LAYERS=a&REQUEST=GetMap":  "GET /wms?request=GetMap&service=WMS&bbox&layers",
		"GET /wms?request=GetMap&layers=b&bbox=5&bbox=6&service=WMS": "GET /wms?request=GetMap&service=WMS&bbox&layers",
		"GET /wms?request=DescribeFeatureType&styles=":               "GET /wms?request=DescribeFeatureType&styles",
		"POST /wfs?authkey=hunter&request=a+b&1714555800":            "POST /wfs?authkey&request&{id}",
		"hunter /": "OTHER /",
		"GET /web/;jsessionid=hunter/page%3Bjsessionid=hunter":         "GET /web//page",
		"GET /token/hunter/api_key/hunter/key=hunter/x":                "GET /token/{id}/api_key/{id}/{id}/x",
		"GET /3f2b8c1e-9a4d-4f6b-8e2a-7c5d1b0a9f33/tiles":              "GET /{id}/tiles",
		"GET /(S(lit3py55t21z5v55vlm25s55))/map.aspx":                  "GET /{id}/map.aspx",
		"GET /t/qXzLmWpRbTkVnYdH/0?eyJhbGciOiJIUzI1NiJ9=":              "GET /t/{id}/{n}?{id}",
		"GET /a%0Ab%FF%E2%80%AE":                                       "GET /a\ufffdb\ufffd\ufffd",
		"GET " + strings.Repeat("/a", 100):                             "GET " + strings.Repeat("/a", maxSegments) + "/…",
		"GET /" + strings.Repeat("a", maxNameLength+1) + "/WMTSServer": "GET /{id}/WMTSServer",
	} {
		method, target, _ := strings.Cut(request, " ")
		path, query, _ := strings.Cut(target, "?")
		if got := Of(method, path, query); got != want {
			t.Errorf("%s:\n got %s\nwant %s", request, got, want)
		}
	}
}

func FuzzShape(f *testing.F) {
	f.Add("GET", "/a/1/2.png;b", "service=wms&c=d")
	f.Add("", strings.Repeat("/Straße", 100), strings.Repeat("é=1&", 100))
	f.Fuzz(func(t *testing.T, method, path, query string) {
		shape := Of(method, path, query+"&token=one")
		if len(shape) > maxShapeLength+len(ellipsis) || !utf8.ValidString(shape) || strings.ContainsFunc(shape, func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Errorf("%q is too long, or not plain text", shape)
		}
		if other := Of(method, path, query+"&token=two"); other != shape {
			t.Errorf("a value changes the shape from %q to %q", shape, other)
		}
	})
}
