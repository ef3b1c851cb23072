package config

import (
	"path/filepath"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestWhatIsAnArchive(t *testing.T) {
	for given, want := range map[string]string{
		"world.pmtiles":                            "archive world.pmtiles",
		"/data/{a} b?#%@.MBTiles":                  "archive /data/{a} b?#%@.MBTiles",
		`C:\maps\world.mbtiles`:                    `archive C:\maps\world.mbtiles`,
		"file:///data/a%20b.pmtiles":               "archive /data/a b.pmtiles",
		"mbtiles://world.mbtiles":                  "archive world.mbtiles",
		"pmtiles://https://h/w.pmtiles":            "archive https://h/w.pmtiles",
		"https://h/w.pmtiles?sig=a.b":              "archive https://h/w.pmtiles?sig=a.b",
		"http://h/w.pmtiles/{z}/{x}/{y}":           "template",
		"http://h/{z}/{x}/{y}.pmtiles":             "template",
		"http://h/w.pmtiles?z={z}&x={x}&y={y}":     "template",
		"http://h/{z}/{x}/{y}?url=w.mbtiles":       "template",
		"http://h/%7Bz%7D/%7Bx%7D/%7By%7D.pmtiles": "template",
		"http://h/tilejson.json?url=w.pmtiles":     "server",
		"http://h/services/w.mbtiles":              "server",
		"http://h/w.pmtiles/":                      "server",
		"http://maps.pmtiles":                      "server",
	} {
		for _, c := range []*Config{mustParse(t, "origin: '"+given+"'"), mustParse(t, "origins: {o: '"+given+"'}").ForOrigin("o"), mustLoad(t, Inputs{Origin: given})} {
			got := "server"
			if c.Layers["default"] != nil {
				got = "template"
			} else if layer := c.Archives["default"]; layer != nil && c.Origin == "" {
				got = "archive " + layer.URL
			}
			if got != want {
				t.Errorf("%s: got %s, want %s", given, got, want)
			}
		}
	}
}

func mustLoad(t *testing.T, in Inputs) *Config {
	t.Helper()
	in.Getenv = func(string) string { return "" }
	c, err := Load(in)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestAnArchiveIsFoundBesideTheConfig(t *testing.T) {
	file := rig.TempFile(t, "foretile.yaml", `
defaults: {tile_size: 512, grid: WorldCRS84Quad, params: [time], zoom_offset: 1, metatile: 4}
origins: {o: c.pmtiles}
layers:
  grid: a.pmtiles
  b: {url: maps/b.mbtiles, tile_size: 1024}
  web: https://h/w.pmtiles
`)
	c, dir := mustLoad(t, Inputs{File: file, Origin: "d.pmtiles"}), filepath.Dir(file)
	for layer, want := range map[*LayerSettings]string{
		c.Archives["grid"]: filepath.Join(dir, "a.pmtiles"), c.Archives["b"]: filepath.Join(dir, "maps", "b.mbtiles"),
		c.Origins["o"].Archives["default"]: filepath.Join(dir, "c.pmtiles"), c.Archives["default"]: "d.pmtiles", c.Archives["web"]: "https://h/w.pmtiles",
	} {
		if layer.URL != want || layer.IsMBTiles() != (layer.TileSize == 1024) || layer.Params != nil || layer.Grid != nil || layer.TileSize == 512 {
			t.Errorf("%s became %+v", want, layer)
		}
	}
}

func TestAnArchiveIsPrintedWithoutSecrets(t *testing.T) {
	var shown strings.Builder
	c := mustParse(t, `layers: {a: "a@2x?.pmtiles", b: "https://me:SECRET@h/w.pmtiles?k=SECRET", c: "me:SECRET@h/w.pmtiles"}`)
	if err := c.Print(&shown); err != nil || !strings.Contains(shown.String(), "url: a@2x?.pmtiles") || strings.Contains(shown.String(), "SECRET") {
		t.Errorf("%v\n%s", err, &shown)
	}
}

func TestAnArchiveThatCannotBeRightNamesTheFix(t *testing.T) {
	const file = "url: w.pmtiles"
	for text, want := range map[string]string{
		layerWith("url: https://h/w.mbtiles?SECRET"):                    "3: layers.a.url: MBTiles can only be read from a local file",
		layerWith("url: s3://SECRET/w.pmtiles"):                         "3: layers.a.url: an archive is read from a path, or",
		layerWith("url: https://h/w.pmtiles#SECRET"):                    "3: layers.a.url: what follows #",
		layerWith("url: https://h/w.pmtiles?k=1", "secret_params: [q]"): "4: layers.a.secret_params: item 1 is not in the url's query",
		layerWith(file, "grid: WorldCRS84Quad"):                         "4: layers.a.grid: PMTiles and MBTiles are always in WebMercatorQuad",
		layerWith(file, "zoom_offset: 1"):                               "4: layers.a.zoom_offset: an archive's levels cannot be shifted",
		layerWith(file, "params: [time]"):                               "4: layers.a.params: an archive has one map",
		layerWith(file, "metatile: 4"):                                  "4: layers.a.metatile: only a WMS",
		"origin: a.pmtiles\nlayers: {default: b.pmtiles}":               "1: origin: an archive here is the url of the layer default",
	} {
		_, err := Parse("test.yaml", []byte(text), nil)
		if err == nil || !strings.HasPrefix(err.Error(), "test.yaml:"+want) || strings.Contains(err.Error(), "SECRET") || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q\n gave %v\n want %s", text, err, want)
		}
	}
}
