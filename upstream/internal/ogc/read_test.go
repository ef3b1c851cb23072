package ogc

import (
	"errors"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"foretile/tile"
)

func TestDocumentsAsTheyAreReallySaved(t *testing.T) {
	clean := strings.Replace(plainWMTS, "<Format>", "<ows:Title>Straße</ows:Title><Format>", 1)
	latin1, _ := charmap.ISO8859_1.NewEncoder().String(clean)
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	for name, body := range map[string]string{
		"BOM and CRLF":        "\uFEFF" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"blank lines first":   "\n\n" + clean,
		"Latin-1":             strings.Replace(latin1, `"1.0"?>`, `"1.0" encoding='ISO-8859-1'?>`, 1),
		"UTF-8 called UTF-16": strings.Replace(clean, `"1.0"?>`, `"1.0" encoding="utf-16"?>`, 1),
		"UTF-16":              utf16,
		"HTML entity, bare &": strings.Replace(clean, "ße</ows:Title>", "&szlig;e</ows:Title><Abstract>a & b</Abstract>", 1),
		"control characters":  strings.Replace(clean, "<Format>", "<Abstract>a\vb\x1f &#11;&#x1F;&#x0b;</Abstract><Format>", 1),
	} {
		x := indexOfOne(t, body)
		if got := xyzURL(x, "", tile.Coord{Z: 2, X: 1, Y: 3}); got != "/t/02/1/3.png" || x.Layer("roads").Title != "Straße" {
			t.Errorf("%s: got %q and %+v", name, got, x.Layers)
		}
		rewritten := x.Rewrite([]byte(body), "http://our.test", "")
		if len(rewritten) != len(body) || !strings.Contains(string(toUTF8(rewritten)), "http://our.test/t/") {
			t.Errorf("%s: rewritten as %q", name, rewritten)
		}
	}
}

func TestAMisdeclaredEncodingSpoilsNoMoreThanItsLetters(t *testing.T) {
	titled := strings.Replace(plainWMTS, "<Format>", "<ows:Title>Straße</ows:Title><Format>", 1)
	for title, body := range map[string]string{
		"Stra\uFFFDe": strings.Replace(titled, "ß", "\xdf", 1),
		"StraÃŸe":     strings.Replace(titled, `"1.0"?>`, `"1.0" encoding="ISO-8859-1"?>`, 1),
	} {
		x := indexOfOne(t, body)
		if got := xyzURL(x, "", tile.Coord{Z: 2, X: 1, Y: 3}); got != "/t/02/1/3.png" || x.Layer("roads").Title != title {
			t.Errorf("got %q and the title %q, want %q", got, x.Layer("roads").Title, title)
		}
	}
}

func TestDocumentLimits(t *testing.T) {
	origin, _ := ParseOrigin(testRoot)
	if _, err := Parse(origin, "/", make([]byte, MaxDocumentSize+1)); !errors.Is(err, ErrTooLarge) {
		t.Error(err)
	}
	for _, body := range []string{"<Capabilities>" + strings.Repeat("<a>", maxDepth), strings.Repeat("[", maxDepth+1)} {
		if _, err := Parse(origin, "/", []byte(body)); err == nil || !strings.Contains(err.Error(), "nested more than 64") {
			t.Errorf("%.20s: %v", body, err)
		}
	}
}

func TestMatricesAreJudgedByTheirNumbers(t *testing.T) {
	for _, c := range []struct{ name, system, matrices, want string }{
		{"ids that are not zooms", "urn:ogc:def:crs:EPSG:6.18:3:3857", matrixXML("1", 3, 256, 1, worldCorner) + matrixXML("0", 2, 256, 1, worldCorner), "/t/0/1/3.png"},
		{"512 px", "EPSG:102100", matrixXML("b", 2, 512, 1, worldCorner), "/t/b/1/3.png"},
		{"no such level", "EPSG:3857", matrixXML("2", 3, 256, 1, worldCorner), ""},
		{"scales for 96 dpi", "EPSG:3857", matrixXML("2", 2, 256, 1.058, worldCorner), ""},
		{"corner in the south", "EPSG:3857", matrixXML("2", 2, 256, 1, "-20037508 -20037508"), ""},
		{"another projection", "EPSG:3395", matrixXML("2", 2, 256, 1, worldCorner), ""},
	} {
		x := indexOfOne(t, capabilities(plainResource, c.system, c.matrices))
		if got := xyzURL(x, "", tile.Coord{Z: 2, X: 1, Y: 3}); got != c.want || len(x.Layers) != 1 {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestALayerThatIsNotUnderstoodIsSkippedWithItsCause(t *testing.T) {
	for cause, body := range map[string]string{
		"unknown placeholder {depth}": capabilities(resource("/t/{Depth}/{TileMatrix}/{TileCol}/{TileRow}.png"), "EPSG:3857", plainMatrices),
		"where the matrix, row":       capabilities(resource("/t/{TileMatrix}/{TileCol}.png"), "EPSG:3857", plainMatrices),
		"impossible number":           capabilities(plainResource, "EPSG:3857", matrixXML("2", 2, 256, 1, "north west")),
		"does not define it":          strings.Replace(plainWMTS, ">set<", ">other<", 1),
		"not in web mercator":         `{"name":"roads","crs":"EPSG:2056","tiles":["/t/{z}/{x}/{y}.png"]}`,
	} {
		x := indexOfOne(t, body)
		if len(x.Layers) != 0 || len(x.Skipped) != 1 || !strings.Contains(x.Skipped[0].Reason, cause) || x.Resolve("/t/02/1/3.png", "").Verdict != NotTile {
			t.Errorf("%s: got %v and %v", cause, x.Layers, x.Skipped)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{plainWMTS, timedWMTS, kvpWMTS, plainWMS, plainTileMap, plainTileJSON, `{"tiles":{"a":{}}}`, "[" + plainTileJSON + "]"} {
		f.Add([]byte(seed))
	}
	origin, _ := ParseOrigin(testRoot + "/gs?map=a&key=hunter22")
	known := indexOfOne(f, plainWMTS)
	f.Fuzz(func(t *testing.T, body []byte) {
		if doc, err := Parse(origin, "/gs/gwc/service/wmts", origin.Scrub(body)); err == nil {
			x := NewIndex(origin, []*Document{doc}, false)
			for _, l := range x.Layers {
				p, _ := x.Default(l)
				for z, tiles := range p.Limits {
					if c := (tile.Coord{Z: uint8(z), X: tiles.MinX, Y: tiles.MinY}); tiles.Contains(c.X, c.Y) {
						if path, _ := locate(p, c); !strings.HasPrefix(path, "/") {
							t.Fatalf("the path %q would change the host", path)
						}
					}
				}
			}
			x.Rewrite(body, "http://proxy.test", "k")
		}
		if _, name := encodingOf(body); !strings.HasPrefix(name, "utf-16") && !strings.Contains(strings.ToLower(string(body)), "gis.test") && string(known.Rewrite(body, "http://proxy.test", "")) != string(body) {
			t.Fatal("a document that does not name the origin was changed")
		}
	})
}
