package ogc

import (
	"strings"
	"testing"
)

// A mapfile that was copied from another often keeps that one's ows_onlineresource.
func TestTilesComeFromTheMapThatWasAskedFor(t *testing.T) {
	const getMap = "&REQUEST=GetMap&VERSION=1.1.1&LAYERS=roads&SRS=EPSG:3857&BBOX=0,0,20037508.34,20037508.34&WIDTH=256&HEIGHT=256&FORMAT=image/png"
	x := indexOf(t, "/ms?map=night", "/ms", strings.Replace(plainWMS, "/gs/wms?", "/ms?map=world&amp;", 1))
	variants := map[string]bool{}
	for _, name := range []string{"night", "world"} {
		found := x.Resolve("/ms", "map="+name+getMap)
		if found.Verdict != Found {
			t.Fatalf("map=%s: %+v", name, found)
		}
		if fetched := found.Pyramid.URLs(x.origin.URL)(found.Coord); strings.Count(fetched, "map=") != 1 || !strings.Contains(fetched, "map="+name) {
			t.Errorf("map=%s is fetched from %s", name, fetched)
		}
		variants[found.Pyramid.Variant] = true
	}
	if len(variants) != 2 {
		t.Error("the two maps share their tiles")
	}
}
