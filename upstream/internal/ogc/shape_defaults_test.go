package ogc

import (
	"strings"
	"testing"
)

func TestAShapeThatLeavesAChoiceToTheOriginHasItsDefaultInTheKey(t *testing.T) {
	index := func(day, usualStyle, otherStyle string) *Index {
		layer := `<Style isDefault="true"><ows:Identifier>` + usualStyle + `</ows:Identifier></Style><Style><ows:Identifier>` + otherStyle + `</ows:Identifier></Style>
<Dimension><ows:Identifier>Time</ows:Identifier><Default>` + day + `</Default></Dimension>` +
			resource("/mc/wmts/1.0.0/roads/{Style}/{Time}/{TileMatrixSet}/{TileMatrix}/{TileRow}/{TileCol}.png")
		return indexOf(t, "/mc", "/mc/wmts", withGetTile(capabilities(layer, "EPSG:3857", unpaddedMatrices), "/mc/wmts?"))
	}
	monday, tuesday, restyled := index("2026-01-05", "default", "dark"), index("2026-01-06", "default", "dark"), index("2026-01-05", "dark", "default")
	getTile := "/mc/wmts?" + roadsGetTile + "image/jpeg"
	for target, follows := range map[string]struct{ day, style bool }{
		"/mc/gmaps/roads@set/3/1/2.png":   {true, true},
		"/mc/ve?layer=roads@set&tile=021": {true, true},
		getTile:                           {true, false},
		getTile + "&TIME=2020-01-01":      {false, false},
		strings.Replace(getTile, "STYLE=default", "TIME=2020-01-01", 1): {false, true},
		"/mc/wmts/1.0.0/roads/dark/2020-01-01/set/3/2/1.jpg":            {false, false},
		"/mc/wmts/1.0.0/roads/dark/default/set/3/2/1.jpg":               {true, false},
	} {
		first := resolveTarget(monday, target)
		differsIn := func(x *Index) bool { return resolveTarget(x, target).Pyramid.Variant != first.Pyramid.Variant }
		if !first.Pyramid.Unadvertised || differsIn(tuesday) != follows.day || differsIn(restyled) != follows.style {
			t.Errorf("%s is %q; a new day changes that: %v; a new style: %v", target, first.Pyramid.Variant, differsIn(tuesday), differsIn(restyled))
		}
	}
}
