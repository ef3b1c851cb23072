package config

import (
	"strings"
	"testing"

	"foretile/tile"
)

const noSuffix = "url: http://martin/roads/{z}/{x}/{y}"

func TestTileFormat(t *testing.T) {
	for _, c := range []struct {
		lines     []string
		format    tile.Format
		extension string
	}{
		{[]string{noSuffix}, "", ""},
		{[]string{noSuffix, "format: pbf"}, tile.Vector, "pbf"},
		{[]string{noSuffix, "format: .MVT"}, tile.Vector, "pbf"},
		{[]string{noSuffix, "format: application/x-protobuf"}, tile.Vector, "pbf"},
		{[]string{noSuffix + ".php", "format: image/jpeg"}, tile.JPEG, "jpg"},
		{[]string{noSuffix + ".mvt", "format: pbf"}, tile.Vector, "mvt"},
		{[]string{noSuffix + "?format=image/png"}, tile.PNG, "png"},
	} {
		config := mustParse(t, layerWith(c.lines...))
		for _, read := range []*Config{config, mustParse(t, revealed(t, config))} {
			if format, extension := read.Layers["a"].TileFormat(); format != c.format || extension != c.extension {
				t.Errorf("%q gave %q and %q, want %q and %q", c.lines, format, extension, c.format, c.extension)
			}
		}
	}
}

func TestAFormatThatCannotBeRightNamesTheLineAndTheFix(t *testing.T) {
	for text, want := range map[string]string{
		layerWith(noSuffix, "format: SECRET"):      "4: layers.a.format: write pbf for vector tiles",
		layerWith(noSuffix, "format: text/html"):   "4: layers.a.format: write pbf for vector tiles",
		layerWith(noSuffix+".png", "format: jpeg"): "4: layers.a.format: the url asks for png",
		"defaults:\n  format: pbf\n":               "2: defaults.format: ",
	} {
		_, err := Parse("test.yaml", []byte(text+"origin: http://gis"), nil)
		if err == nil || !strings.HasPrefix(err.Error(), "test.yaml:"+want) || strings.Contains(err.Error(), "SECRET") || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q\n gave %v\n want %s", text, err, want)
		}
	}
}
