package ogc

import (
	"strings"
	"testing"

	"foretile/internal/query"
	"foretile/tile"
)

func TestDoubleDPIKeepsTheOperatorsResolutionAndOptions(t *testing.T) {
	for given, want := range map[string]string{
		"": "DPI=181&MAP_RESOLUTION=144&FORMAT_OPTIONS=dpi:180",
		"map_resolution=96&dpi=96&format_options=antialias:none;DPI:96": "DPI=192&MAP_RESOLUTION=192&FORMAT_OPTIONS=antialias:none%3Bdpi:192",
		"dpi=high": "DPI=181&MAP_RESOLUTION=144&FORMAT_OPTIONS=dpi:180",
	} {
		if got := withDoubleDPI(query.Parse(given)).String(); got != want {
			t.Errorf("%q gave %s, want %s", given, got, want)
		}
	}
}

func TestASettingThatCannotBeObeyedIsNamed(t *testing.T) {
	withMap := indexOf(t, "/gs/wms?map=day", "/gs/wms", plainWMS)
	tilesOnly := indexOfOne(t, plainWMTS)
	for _, c := range []struct {
		index    *Index
		settings MapSettings
		want     string
	}{
		{tilesOnly, MapSettings{Format: "jpg"}, "format is none of those that the origin lists for the layer: image/png"},
		{tilesOnly, MapSettings{Grid: tile.WorldCRS84Quad}, "need a WMS"},
		{withMap, MapSettings{Params: query.Parse("MAP=night")}, "another value in the origin's URL"},
	} {
		chosen, err := c.index.WithSettings(c.index.Layer("roads"), c.settings)
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v, want %q", c.settings, err, c.want)
		}
		if p, ok := c.index.Default(chosen); !ok || p.Format != "image/png" || strings.Contains(p.Address, "night") {
			t.Errorf("%+v: the layer is now %+v", c.settings, p)
		}
	}
}

func TestJPEGIsNotCutFromAWMSThatHasNoPNG(t *testing.T) {
	x := indexOf(t, "/gs/wms", "/gs/wms", strings.Replace(plainWMS, "image/png", "image/jpeg", 1))
	if p, ok := x.Default(x.Layer("roads")); !ok || p.Format != "image/jpeg" || p.CanBeCut() {
		t.Errorf("got %+v", p)
	}
}
