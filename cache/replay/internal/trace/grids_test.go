package trace

import (
	"fmt"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"foretile/tile"
)

const getMap = "/wms?REQUEST=GetMap&LAYERS=a&"

// degreeQueries have the boxes that OpenLayers and Leaflet send.
var degreeQueries = map[string]tile.Coord{
	"VERSION=1.1.1&SRS=EPSG%3A4326&BBOX=-180%2C-270%2C180%2C90":                                  {},
	"VERSION=1.3.0&CRS=EPSG:4326&BBOX=-270,-180,90,180":                                          {},
	"VERSION=1.1.1&SRS=EPSG:4326&BBOX=0,-90,180,90":                                              {Z: 1, X: 1},
	"VERSION=1.1.1&SRS=EPSG:4326&BBOX=0,45,11.25,56.25":                                          {Z: 5, X: 16, Y: 3},
	"VERSION=1.3.0&CRS=EPSG:4326&BBOX=45,0,56.25,11.25&WIDTH=512":                                {Z: 5, X: 16, Y: 3},
	"VERSION=1.3.0&CRS=CRS:84&BBOX=0,45,11.25,56.25":                                             {Z: 5, X: 16, Y: 3},
	"crs=urn:ogc:def:crs:EPSG::4326&bbox=45,0,56.25,11.25":                                       {Z: 5, X: 16, Y: 3},
	"srs=epsg:4326&bbox=11.498565673828125,48.09814453125,11.49993896484375,48.099517822265625":  {Z: 18, X: 139445, Y: 30511},
	"srs=EPSG:4326&bbox=0,-85.0511287798066,180,0":                                               {Z: 1, X: 1, Y: 1},
	"srs=EPSG:4326&bbox=11.497192382812502,48.09917756303407,11.498565673828127,48.100094697974": {Z: 18, X: 139444, Y: 91016},
}

func TestWMSInDegrees(t *testing.T) {
	for params, want := range degreeQueries {
		if a, why := parseTileURL(getMap + params); why != accepted || a.coord != want {
			t.Errorf("%s: %v, %q; want %v", params, a.coord, why, want)
		}
	}
	square, _ := parseTileURL(getMap + "SRS=EPSG:4326&BBOX=-180,-90,0,90")
	mercator, _ := parseTileURL(getMap + "SRS=EPSG:4326&BBOX=-180,0,0,85.0511287798066")
	if square.coord != mercator.coord || square == mercator {
		t.Errorf("%+v and %+v must differ only in their variant", square, mercator)
	}
}

var offGridURLs = map[string]string{
	getMap + "SRS=EPSG:25832&BBOX=0,0,256,256":                                    `unsupported CRS "EPSG:25832"`,
	getMap + "CRS=http://www.opengis.net/def/crs/EPSG/0/2056&BBOX=0,0,1,1":        `"def:crs:EPSG:0:2056"`,
	getMap + "SRS=EPSG:3857&BBOX=0,0,1000,1000":                                   `not exactly one tile in CRS "EPSG:3857"`,
	getMap + "SRS=EPSG:4326&BBOX=-180,-90,180,90":                                 `not exactly one tile in CRS "EPSG:4326"`,
	getMap + "SRS=EPSG:4326&BBOX=0,-180,90,-90":                                   "not exactly one tile",
	getMap + "BBOX=0,0,1,1":                                                       "(unnamed)",
	getMap + "BBOX=0,0,1,1&SRS=EPSG:2056?key=secret":                              `"EPSG:2056…"`,
	getMap + "BBOX=0,0,1,1&SRS=http://me:secret@host/":                            `"http:…"`,
	getMap + "BBOX=0,0,1,1&SRS=A%1B[2J%0A":                                        `"A…"`,
	getMap + "BBOX=0,0,1,1&SRS=x" + strings.Repeat("é", 500):                      `é…"`,
	"/wmts?REQUEST=GetTile&TileMatrixSet=NZTM&TileMatrix=L05&TileRow=1&TileCol=2": `matrix set "NZTM"`,
	"/wmts/secret/base/EPSG:25832/L05/1/2.png":                                    `matrix set "EPSG:25832"`,
	"/wmts/secret/L05/1/2.png":                                                    "matrix set (unnamed)",
}

func TestSkippedLinesNameTheirGrid(t *testing.T) {
	for target, want := range offGridURLs {
		_, why := parseTileURL(target)
		if !strings.HasPrefix(string(why), string(unknownGrid)) || !strings.Contains(string(why), want) || strings.Contains(string(why), "secret") {
			t.Errorf("%.80s: %q, want %q", target, why, want)
		}
	}
}

func TestOnlyAFewGridsAreNamed(t *testing.T) {
	var log strings.Builder
	for code := range 100 {
		fmt.Fprintln(&log, edit(nginxLine, "/osm/5/16/11.png", fmt.Sprint(getMap, "BBOX=0,0,1,1&SRS=EPSG:", code+2000)))
	}
	_, s := read(t, log.String())
	if len(s.Skipped) != maxGridReasons+1 || s.Skipped[0] != (Skip{string(otherGrids), 100 - maxGridReasons, maxGridReasons + 1}) {
		t.Errorf("%+v", s.Skipped)
	}
}

func FuzzTileURL(f *testing.F) {
	for params := range degreeQueries {
		f.Add(getMap + params)
	}
	for target := range offGridURLs {
		f.Add(target)
	}
	f.Fuzz(func(t *testing.T, target string) {
		a, why := parseTileURL(target)
		if why == accepted && a.coord.Z > tile.MaxZoom {
			t.Fatalf("%+v", a)
		}
		if text := string(why); len(text) > 150 || !utf8.ValidString(text) || strings.ContainsAny(text, "=&?@") || strings.ContainsFunc(text, unicode.IsControl) {
			t.Fatalf("the reason is not short, plain text: %q", text)
		}
	})
}
