package area

import (
	"encoding/json"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"foretile/internal/geometry"
	"foretile/internal/textfile"
)

// savedForms returns a text as editors on several systems would save it.
func savedForms(text string) map[string]string {
	utf16 := func(order unicode.Endianness) string {
		encoded, _ := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(text)
		return encoded
	}
	return map[string]string{
		"clean": text, "BOM": textfile.ByteOrderMark + text, "DOS end mark": text + "\x1a",
		"CRLF": strings.ReplaceAll(text, "\n", "\r\n"), "CR": strings.ReplaceAll(text, "\n", "\r"),
		"blank lines": "\n" + strings.ReplaceAll(text, "\n", " \n\t\n"), "no last newline": strings.TrimSpace(text),
		"UTF-16LE": utf16(unicode.LittleEndian), "UTF-16BE": utf16(unicode.BigEndian),
	}
}

func TestTileListAsPeopleSaveIt(t *testing.T) {
	forms := savedForms("14/8800/5373\n0/0/0\n")
	forms["heading"] = "Expired tiles\nz/x/y\n14/8800/5373 # Berlin\n0/0/0\n"
	forms["spreadsheet"] = "\"14/8800/5373\";;\n;;\n\"0/0/0\";;\n"
	for name, text := range forms {
		if list, err := ReadTileList([]byte(text)); fmt.Sprint(list) != "[14/8800/5373 0/0/0]" {
			t.Errorf("%s: got %v, %v", name, list, err)
		}
	}
	if list, err := ReadTileList([]byte("\r\n")); list == nil || len(list) > 0 {
		t.Errorf("an empty file must choose no tiles, not all: got %#v, %v", list, err)
	}
}

const triangle = `{"type": "Polygon",
"coordinates": [[[10, 10], [80, 10], [10, 60], [10, 10]]]}
`

func TestGeoJSONAsPeopleSaveIt(t *testing.T) {
	feature := `{"type":"Feature","properties":{"type":5},"geometry":` + triangle + `}`
	forms := savedForms(triangle)
	forms["feature"] = feature
	forms["collection"] = `{"type":"FeatureCollection","crs":{"properties":{"name":"urn:ogc:def:crs:OGC:1.3:CRS84"}},
		"features":[{"type":"Feature","geometry":null},` + feature + `]}`
	forms["sequence"] = "\x1e" + feature + "\n\x1e" + feature
	forms["open, clockwise, with heights"] = `{"type":"MultiPolygon","coordinates":[[[[10,10,1],[10,60,2],[80,10,3]]]]}`
	forms["Latin-1 properties"] = `{"type":"Feature","properties":{"name":"Stra` + "\xdf" + `e"},"geometry":` + triangle + `}`
	for name, text := range forms {
		object, err := ReadGeoJSON([]byte(text))
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		want := "[{[[{10 10} {80 10} {10 60} {10 10}]] true}]"
		switch name {
		case "sequence":
			want = "[{[[{10 10} {80 10} {10 60} {10 10}]] true} {[[{10 10} {80 10} {10 60} {10 10}]] true}]"
		case "open, clockwise, with heights":
			want = "[{[[{10 10} {10 60} {80 10} {10 10}]] true}]"
		}
		if got, err := geometry.ParseGeoJSON(object); fmt.Sprint(got) != want {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestBadInputNamesItsCause(t *testing.T) {
	list := func(text string) error { _, err := ReadTileList([]byte(text)); return err }
	geo := func(text string) error { _, err := ReadGeoJSON([]byte(text)); return err }
	member := func(text string) error {
		var s Selector
		err := json.Unmarshal([]byte("{"+text+"}"), &s)
		if err == nil && s.GeoJSON != nil {
			_, err = geometry.ParseGeoJSON(s.GeoJSON)
		}
		return err
	}
	for _, test := range []struct {
		read        func(string) error
		input, want string
	}{
		{list, "1/0/0\r\n\r\nnonsense", `line 3: "nonsense" is not a tile`},
		{list, "nonsense\n", "line 1"},
		{list, "1,0,0\n1/0/0", "line 1"},
		{list, "1/0/0/0", "not a tile"},
		{list, "1/-1/0", "not a tile"},
		{list, "4/16/16", "end at 15"},
		{list, "31/0/0", "deepest"},
		{list, "\x1f\x8b\x08", "compressed"},
		{list, strings.Repeat("0/0/0\n", maxListed+1), "split it"},
		{geo, "", "no geometry"},
		{geo, `{"type":"FeatureCollection","features":[]}`, "no geometry"},
		{geo, "{\n\n,", "line 3"},
		{geo, `{"type":"Polygon"`, "ends too soon"},
		{geo, `[1,2]`, "not GeoJSON"},
		{geo, `{"type":"Topology"}`, `"Topology" is not`},
		{geo, `{"type":"Polygon","coordinates":[[1,2],[3,4],[5,6]]}`, "nesting"},
		{geo, `{"type":"Polygon","coordinates":[[[1,2],[3,4]]]}`, "three corners"},
		{geo, `{"type":"Point","coordinates":[1,null]}`, "numbers"},
		{geo, `{"type":"FeatureCollection","features":[` + triangle + `,{"type":"Point","coordinates":[1492237,6894699]}]}`, "feature 2: the position"},
		{geo, `{"type":"Point","coordinates":[1,2],"crs":{"properties":{"name":"EPSG:3857"}}}`, "EPSG:3857"},
		{geo, strings.Repeat(`{"type":"GeometryCollection","geometries":[`, 20) + strings.Repeat("]}", 20), "nested"},
		{member, `"bbox":[0,10,1,5]`, "south, 10, is greater"},
		{member, `"bbox":[0,0,181,5]`, "east, 181, is out of range"},
		{member, `"bbox":[0,-91,1,5]`, "out of range"},
		{member, `"bbox":[]`, "four numbers"},
		{member, `"bbox":[0,null,1,1]`, "not a number"},
		{member, `"bbox":"NaN,0,1,1"`, "not a number"},
		{member, `"zoom":"9-3"`, "write 3-9"},
		{member, `"zoom":""`, "neither"},
		{member, `"zoom":-1`, "neither"},
		{member, `"zoom":31`, "out of range"},
		{member, `"tiles":"1/0/0"`, "array"},
		{member, `"tiles":["1/0/0","1/0"]`, "entry 2"},
		{member, `"geojson":null`, "no type"},
	} {
		if err := test.read(test.input); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%.80q: got %v, want %q", test.input, err, test.want)
		}
	}
}

func TestARemarkAfterATileIsPassedOverUnlessItIsAmbiguous(t *testing.T) {
	list, err := ReadTileList([]byte("tile,note\n14/8800/5373,new bridge\n\"3/1/2\";\"a, b\"\n"))
	if err != nil || len(list) != 2 || list[0].Y != 5373 || list[1].Y != 2 {
		t.Errorf("got %v, %v", list, err)
	}
	for _, line := range []string{"14/8800/5,373", "3/1/2, 3/1/3", "3/1/2\tand 3/1/3"} {
		if list, err := ReadTileList([]byte(line)); err == nil {
			t.Errorf("%q was read as %v", line, list)
		}
	}
}

func TestUTF16WithoutAMarkIsRefused(t *testing.T) {
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		encoder := unicode.UTF16(order, unicode.IgnoreBOM).NewEncoder()
		list, _ := encoder.Bytes([]byte("14/8800/5373\n0/0/0\n"))
		shape, _ := encoder.Bytes([]byte(triangle))
		_, listErr := ReadTileList(list)
		_, shapeErr := ReadGeoJSON(shape)
		for _, err := range []error{listErr, shapeErr} {
			if err == nil || !strings.Contains(err.Error(), "save it as UTF-8") {
				t.Errorf("got %v", err)
			}
		}
	}
}

func TestHugeInputsAreRefusedBeforeTheyAreDecoded(t *testing.T) {
	const entries = 2_100_000
	parse := func(text []byte) error { _, err := geometry.ParseGeoJSON(text); return err }
	for _, c := range []struct {
		start, entry, end, want string
		read                    func([]byte) error
	}{
		{`{"features":[`, "{},", `{}],"type":"FeatureCollection"}`, "feature 1: not GeoJSON", parse},
		{`{"type":"GeometryCollection","geometries":[`, "{},", "{}]}", "geometry 1: not GeoJSON", parse},
		{`{"type":"MultiLineString","coordinates":[`, "[],", "[]]}", "positions", parse},
		{`{"type":"Point","coordinates":[`, "0,", "0]}", "positions", parse},
		{"[", `"",`, `""]`, "tiles; split it", new(TileList).UnmarshalJSON},
	} {
		text := []byte(c.start + strings.Repeat(c.entry, entries) + c.end)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := c.read(text)
		runtime.ReadMemStats(&after)
		if took := after.TotalAlloc - before.TotalAlloc; err == nil || !strings.Contains(err.Error(), c.want) || took > 1<<20 {
			t.Errorf("%s gave %v, and took %d bytes", c.start, err, took)
		}
	}
}
