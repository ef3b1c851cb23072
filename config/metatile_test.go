package config

import (
	"strings"
	"testing"
)

const getMapURL = "url: http://wms/?request=GetMap&width=256&height=256&format=image/png&bbox={bbox}"

func TestBlockFillsInWhatIsNotWritten(t *testing.T) {
	for lines, want := range map[string][2]int{
		"metatile: 8":               {8, 64},
		"metatile: 8x8":             {8, 64},
		"metatile: 2 2":             {2, 64},
		"gutter: 80px":              {4, 80},
		"metatile: 1":               {1, 0},
		"metatile: off":             {1, 0},
		"metatile: 1|gutter: 16":    {1, 16},
		"metatile: 4|gutter: 0":     {4, 0},
		"metatile: 16|gutter: 512 ": {16, 512},
	} {
		config := mustParse(t, layerWith(append(strings.Split(lines, "|"), getMapURL)...))
		for _, read := range []*Config{config, mustParse(t, revealed(t, config))} {
			if size, gutter := read.Layers["a"].Block(); [2]int{size, gutter} != want || !read.Layers["a"].SetsBlock() {
				t.Errorf("%s gave %d and %d, want %v", lines, size, gutter, want)
			}
		}
	}
}

func TestAWMSSettingThatCannotBeRightNamesTheFix(t *testing.T) {
	discovered := func(settings string) string { return "origin: http://wms/\nlayers: {a: {" + settings + "}}" }
	for text, want := range map[string]string{
		layerWith(getMapURL, "metatile: 17"):                                                "from 1 (off) to 16",
		layerWith(getMapURL, "metatile: 4x2"):                                               "square block",
		layerWith(getMapURL, "gutter: -1"):                                                  "from 0 to 512",
		layerWith(getMapURL, "transparent: true"):                                           "write the parameters into the url",
		layerWith("url: http://tiles/{z}/{x}/{y}.png", "metatile: 4"):                       "layers.a.metatile: only a WMS GetMap or an ArcGIS export",
		layerWith("url: http://wms/?format=png&bbox={bbox}", "gutter: 4"):                   "layers.a.gutter: the url does not give a tile's size",
		layerWith("url: http://wms/?format=jpgpng&size=256,256&bbox={bbox}", "metatile: 4"): "only PNG and JPEG",
		discovered("getmap: {bbox: '1,2,3,4'}"):                                             "foretile sets this parameter itself",
		discovered("getmap: {crs: 'EPSG:25832'}"):                                           "set grid instead",
		discovered("getmap: {layers: secret}"):                                              "can draw other layers",
		discovered("getmap: {version: 1.2}"):                                                "write 1.1.1 or 1.3.0",
		discovered("getmap: [a, b]"):                                                        "expected lines of Name: value",
	} {
		if _, err := Parse("test", []byte(text), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestADiscoveredLayerKeepsItsWMSSettings(t *testing.T) {
	config := mustParse(t, `
origin: http://wms/
defaults: {tile_size: 512, getmap: {time: "2020", env: a}}
layers:
  a: {format: "image/png; mode=8bit", getmap: {Styles: night, ENV: "", authkey: SECRET}}
  b: {grid: WorldCRS84Quad}`)
	if strings.Contains(printed(t, config), "SECRET") {
		t.Error("a key in getmap is printed")
	}
	for _, read := range []*Config{config, mustParse(t, revealed(t, config))} {
		a, b := read.Discovered["a"], read.Discovered["b"]
		if a.WrittenFormat() != "image/png; mode=8bit" || a.Grid != nil || a.GetMap["STYLES"] != "night" || a.GetMap["TIME"] != "2020" {
			t.Errorf("a is %+v", a)
		}
		if b.Grid == nil || b.Grid.Name != "WorldCRS84Quad" || b.Grid.TileSize != 256 {
			t.Errorf("b has the grid %+v", b.Grid)
		}
	}
	if _, kept := config.Discovered["a"].GetMap["ENV"]; kept {
		t.Error(`"" did not remove a parameter of defaults`)
	}
}
