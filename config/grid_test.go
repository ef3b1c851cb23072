package config

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

// layerWith has the layer's first line on line 3.
func layerWith(lines ...string) string {
	return "layers:\n  a:\n    " + strings.Join(lines, "\n    ") + "\n"
}

func TestGridsThatCannotBeRightNameTheLineAndTheFix(t *testing.T) {
	const url, utm, box = "url: " + xyz, "  crs: EPSG:25832", "  bbox: [200000, 5200000, 1000000, 6200000]"
	const degrees = "grid: WorldCRS84Quad"
	for want, lines := range map[string][]string{
		"4: layers.a.grid: unknown grid: did you mean WorldCRS84Quad?": {url, "grid: WorldCRS84"},
		"4: layers.a.grid: unknown grid: write one of":                 {url, "grid: SECRET"},
		"4: layers.a.grid: this is a coordinate system":                {url, "grid: EPSG:4326"},
		"4: layers.a.grid: a grid is not fetched":                      {url, "grid: https://SECRET/set.json"},
		"4: layers.a.grid: needs crs, bbox":                            {url, "grid: {levels: 3}"},
		"4: layers.a.grid: needs either levels or resolutions":         {url, "grid:", utm, box, "  levels: 2", "  resolutions: [2, 1]"},
		"5: layers.a.grid.crs: write the code":                         {url, "grid:", "  crs: SECRET", box, "  levels: 2"},
		"6: layers.a.grid.bbox: the box is empty or reversed":          {url, "grid:", utm, "  bbox: [9e5, 52e5, 2e5, 62e5]", "  levels: 2"},
		"6: layers.a.grid.bbox: these look like degrees":               {url, "grid:", utm, "  bbox: [5.9, 47.2, 15.1, 55.1]", "  levels: 2"},
		"6: layers.a.grid.bbox: this system is in degrees":             {url, "grid:", "  crs: EPSG:4326", box, "  levels: 2"},
		"6: layers.a.grid.bbox: latitudes end at 90":                   {url, "grid:", "  crs: EPSG:4326", "  bbox: [-90, -180, 90, 180]", "  levels: 2"},
		"6: layers.a.grid.bbox: write four numbers":                    {url, "grid:", utm, "  bbox: [1, 2, 3]", "  levels: 2"},
		"7: layers.a.grid.levels: must be a whole number from 1 to 31": {url, "grid:", utm, box, "  levels: 32"},
		"7: layers.a.grid.resolutions: level 1 is no finer":            {url, "grid:", utm, box, "  resolutions: [10, 20]"},
		"7: layers.a.grid.resolutions: level 1 needs a resolution":     {url, "grid:", utm, box, "  resolutions: [10, 0]"},
		"7: layers.a.grid.resolutions: level 0 has more than":          {url, "grid:", utm, box, "  resolutions: [1e-9]"},
		"7: layers.a.grid.resolutions: one pixel":                      {url, "grid:", utm, box, "  resolutions: [5000000, 2500000]"},
		"7: layers.a.grid.resolutions: write a list of numbers":        {url, "grid:", utm, box, "  resolutions: [10m]"},
		"8: layers.a.grid.origin: write top-left or bottom-left":       {url, "grid:", utm, box, "  levels: 2", "  origin: middle"},
		"8: layers.a.grid.name: this is the name of a standard set":    {url, "grid:", utm, box, "  levels: 2", "  name: WebMercatorQuad"},
		"8: layers.a.zoom: holds no level":                             {url, "grid:", utm, box, "  levels: 2", "zoom: 5-9"},
		"4: layers.a.tile_size: write the pixels":                      {url, "tile_size: 0"},
		"3: layers.a.url: {quadkey} needs a grid":                      {"url: http://t/{quadkey}", degrees},
		"3: layers.a.url: {bbox-epsg-3857} is for web mercator":        {"url: http://t/?b={bbox-epsg-3857}", degrees},
		"3: layers.a.url: the url's SRS or CRS is not the grid's":      {"url: http://t/?srs=EPSG:3857&bbox={bbox}", degrees},
		"4: layers.a.secret_params: item 1 is not in the url's query":  {url + "?key=SECRET", "secret_params: [SECRET]"},
		"4: layers.a.secret_params: item 1 has a placeholder":          {"url: http://t/?q={quadkey}", "secret_params: [q]"},
		"3: layers.a.url: this QGIS source has a login":                {"url: password=SECRET&type=xyz&url=http://t/%7Bq%7D"},
		"3: layers.a.url: the environment variable PREFIX is not set":  {"url: http://t/${PREFIX}/${z}/${x}/${y}"},
	} {
		_, err := Parse("test.yaml", []byte(layerWith(lines...)+"origin: http://gis"), nil)
		if err == nil || !strings.HasPrefix(err.Error(), "test.yaml:"+want) || strings.Contains(err.Error(), "SECRET") || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q\n gave %v\n want %s", lines, err, want)
		}
	}
}

func TestAGridFileIsFoundBesideTheConfig(t *testing.T) {
	document, err := os.ReadFile("../internal/matrixset/testdata/poland.json")
	if err != nil {
		t.Fatal(err)
	}
	load := func(text, gridFile string) (*Config, error) {
		file := rig.TempFile(t, "foretile.yaml", text)
		if err := os.WriteFile(filepath.Join(filepath.Dir(file), "grid.json"), []byte(gridFile), 0o600); err != nil {
			t.Fatal(err)
		}
		return Load(Inputs{File: file, Getenv: environment()})
	}
	text := layerWith("url: "+xyz, "grid: grid.json")
	c, err := load(text+"defaults: {tile_size: 256}", "\ufeff"+strings.ReplaceAll(string(document), "\n", "\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	if set := c.Layers["a"].MatrixSet(); set.Grid.CRS != "EPSG:2180" || set.Grid.TileSize != 512 || set.ID(1) != "EPSG:2180:1" || !strings.Contains(printed(t, c), "grid: grid.json") {
		t.Errorf("got %+v from\n%s", set.Grid, printed(t, c))
	}
	for want, files := range map[string][2]string{
		":5: layers.a.tile_size: the grid's file says that tiles have 512": {text + "    tile_size: 256", string(document)},
		":3: layers.a.url: the ids of the grid's levels are not numbers":   {text + "    zoom_offset: 1", string(document)},
		":4: layers.a.grid: cannot read the file":                          {strings.Replace(text, "grid.json", "other.json", 1), ""},
		":4: layers.a.grid: the file is over 1MiB":                         {text, strings.Repeat(" ", maxFileSize+1)},
		":1: defaults.grid: the file cannot be used: it is not valid JSON": {"defaults: {grid: grid.json}\nlayers:\n  a: " + xyz + "\n  b: " + xyz, "{"},
	} {
		if _, err := load(files[0], files[1]); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if _, _, err := mustParse(t, text).Layers["a"].Template(); err == nil {
		t.Error("a layer whose grid was not read would be served in web mercator")
	}
}

func TestTheKeysOfTemplateLayersAreShownAndReadBack(t *testing.T) {
	c := mustParse(t, `
origin: http://gis
defaults: {grid: WorldCRS84Quad, tile_size: 512px, secret_params: [sig], params: []}
layers:
  found: {ttl: 1h}
  world: "http://t/{z}/{x}/{y}"
  local:
    url: http://t/{z}/{x}/{-y}?sig=1
    grid: {crs: "EPSG:2056", bbox: [2420000, 1030000, 2900000, 1350000], resolutions: [500, 2.5], origin: sw, name: LV95}
`)
	again := mustParse(t, revealed(t, c))
	for name, want := range map[string]string{"world": "WorldCRS84Quad", "local": "LV95"} {
		set := c.Layers[name].MatrixSet()
		if set.Grid.Name != want || set.Grid.TileSize != 512 || !reflect.DeepEqual(set, again.Layers[name].MatrixSet()) || again.Layers[name].Params == nil {
			t.Errorf("%s has %+v, and is shown as\n%s", name, set.Grid, revealed(t, c))
		}
	}
	if found := c.Discovered["found"]; found.Grid != nil || found.TileSize != 0 || found.Params == nil {
		t.Errorf("a discovered layer has %+v", found)
	}
	if plain := mustParse(t, layerWith("url: "+xyz, "params:")).Layers["a"]; plain.Grid != nil || plain.TileSize != 0 || plain.Params != nil {
		t.Errorf("a layer with none of the keys has %+v", plain)
	}
}

func TestPastedURLs(t *testing.T) {
	for written, want := range map[string]string{
		"http://t/${z}/${x}/${y}.png?k=${KEY}":   "http://t/3/1/2.png?k=SECRET",
		"http://t/$${z}/$${x}/$${y}.png":         "http://t/3/1/2.png",
		"http://${S}/${Z}/${X}/${-y}":            "http://host/3/1/5",
		"http://t/${x}/{z}/{x}/{y}":              "http://t/set/3/1/2",
		"http://t/?l=a&amp;q={quadkey}":          "http://t/?l=a&q=021",
		`http://t/{z}/{x}/{y}?c={"1":"#ff0000"}`: "http://t/3/1/2?c=%7B%221%22:%22%23ff0000%22%7D",
		"http-header:referer=&type=xyz&url=http://t/%7Bz%7D/%7Bx%7D/%7By%7D.png%3Fk%3DSECRET%26a%3D1&zmax=19&zmin=0": "http://t/3/1/2.png?k=SECRET&a=1",
	} {
		for _, text := range []string{layerWith("url: " + written), "origin: " + written} {
			c := mustParse(t, text, "KEY", "SECRET", "S", "host", "x", "set")
			for _, layer := range c.Layers {
				template, values, _ := layer.Template()
				if got := template.Expand(tile.Coord{Z: 3, X: 1, Y: 2}, values); got != want {
					t.Errorf("%s gave %s, want %s", text, got, want)
				}
			}
			if len(c.Layers) != 1 || strings.Contains(printed(t, c), "SECRET") {
				t.Errorf("%s is shown as\n%s", text, printed(t, c))
			}
		}
	}
	if c := mustParse(t, `origin: http://t/tilejson.json?colormap={"1":[1,2]}`); c.Origin != "http://t/tilejson.json?colormap=%7B%221%22:%5B1,2%5D%7D" {
		t.Errorf("a server with JSON in its query is %q", c.Origin)
	}
}
