package area

import (
	"fmt"
	"strings"
	"testing"

	"foretile/internal/geometry"
)

// islands has a hole in its first ring, which is listed after the second.
const islands = `two islands
1
   1.000000E+01   1.000000E+01
   0.8E+02	10
   10 6e1
   10 10
END
south
   -20.5 -20
   -10 -20
   -10 -10
END
!lake
   20 20
   30 20
   20 30
END
END
`

func TestPolyAsPeopleSaveIt(t *testing.T) {
	const want = "[{[[{10 10} {80 10} {10 60} {10 10}] [{20 20} {30 20} {20 30} {20 20}]] true} {[[{-20.5 -20} {-10 -20} {-10 -10} {-20.5 -20}]] true}]"
	forms := savedForms(islands)
	forms["a title that starts as JSON may"] = strings.Replace(islands, "two islands", "none", 1)
	forms["a title of two numbers"] = strings.Replace(islands, "two islands", "2024 05", 1)
	forms["two files joined"] = strings.Replace(islands, "south", "END\nsecond file\nsouth", 1)
	for name, text := range forms {
		object, err := ReadGeoJSON([]byte(text))
		if got, _ := geometry.ParseGeoJSON(object); fmt.Sprint(got) != want {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestABadPolyNamesItsLine(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{"10 6e1", "10,5 60", `line 5 of the Osmosis .poly file: "10,5 60" is neither END nor`},
		{"10 6e1", "10 60 5", "line 5 "},
		{"10 6e1", "NaN 60", "line 5 "},
		{"10 6e1", "1492237 6894699", "line 5 of the Osmosis .poly file: the position"},
		{"two islands\n", "", "line 2 of the Osmosis .poly file: a title line"},
		{"   -10 -10\n", "", "three corners"},
		{"30 20", "90 20", "line 17 of the Osmosis .poly file: the hole"},
		{"20 20", "70 50", "the hole"},
		{"END\nEND\n", "END\n", "ends too soon"},
		{islands, "empty\nEND\n", "no ring"},
		{islands, "many\n" + strings.Repeat("1\n0 0\n1 0\n0 1\nEND\n", geometry.MaxPolyRings+1), "rings; simplify"},
	} {
		if _, err := ReadGeoJSON([]byte(strings.Replace(islands, c.old, c.new, 1))); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %.40q: got %v, want %q", c.new, err, c.want)
		}
	}
}

func TestAnotherFormatIsNamed(t *testing.T) {
	const kml = "<?xml version=\"1.0\"?>\n<kml xmlns=\"http://www.opengis.net/kml/2.2\"><Placemark/></kml>"
	files := map[string]string{
		"\x00\x00\x27\x0a\x00\x00\x00\x00":                  "a shapefile",
		"SQLite format 3\x00\x10\x00":                       "GeoPackage",
		"fgb\x03fgb\x00":                                    "FlatGeobuf",
		"PK\x03\x04\x14\x00":                                "zip archive",
		"\x1f\x8b\x08\x00":                                  "compressed",
		`<gpx version="1.1">`:                               "GPX",
		`<?xml version="1.0"?><osm version="0.6">`:          "OpenStreetMap XML",
		`<a xmlns:gml="http://www.opengis.net/gml/3.2">`:    "GML",
		`{"rings":[[[1,2],[3,4],[5,2]]]}`:                   "Esri JSON",
		`{"type":"Topology","arcs":[]}`:                     "TopoJSON",
		"POLYGON ((10 10, 80 10, 10 60, 10 10))":            "WKT",
		"SRID=4326;MultiPolygon Z(((1 1 0,8 1 0,1 6 0)))":   "WKT",
		"14/8800/5373\n14/8800/5374\n":                      "--tiles",
		"north of Berlin":                                   "neither GeoJSON",
		`{"type":"Feature","properties":{"a":"POINT (1 2)"`: "ends too soon",
	}
	for _, saved := range savedForms(kml) {
		files[saved] = "KML"
	}
	for file, want := range files {
		if _, err := ReadGeoJSON([]byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", file, err, want)
		}
	}
}

// FuzzPoly checks that the proxy accepts whatever a command has read from a file.
func FuzzPoly(f *testing.F) {
	f.Add(islands)
	f.Add("a\r1\r0 0\r180.0000001 0\r0 9e1\rend\rEND")
	f.Fuzz(func(t *testing.T, text string) {
		object, err := ReadGeoJSON([]byte(text))
		if err != nil {
			return
		}
		if _, err := geometry.ParseGeoJSON(object); err != nil {
			t.Fatalf("%s: %v", object, err)
		}
	})
}
