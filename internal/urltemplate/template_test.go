package urltemplate

import (
	"net/url"
	"os"
	"strings"
	"testing"

	"foretile/internal/matrixset"
	"foretile/tile"
)

func expand(t *testing.T, text string, set matrixset.Set, c tile.Coord) string {
	t.Helper()
	template, err := Parse(text)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	values, err := template.Values(set, 0)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	values.Subdomains = []string{"a", "b", "c"}
	return template.Expand(c, values)
}

func TestTemplatesOfOtherTools(t *testing.T) {
	const box = "0,0,20037508.342789244,20037508.342789244"
	for at, cases := range map[tile.Coord]map[string]string{
		{Z: 5, X: 17, Y: 11}: {
			"http://t/{TileMatrix}/{TileRow}/{TileCol}.png":         "http://t/5/11/17.png",
			"http://t/EPSG:3857:{tileMatrix}/{tileRow}/{tileCol}":   "http://t/EPSG:3857:5/11/17",
			"http://{subDomain}.t/{level}/{row}/{col}":              "http://b.t/5/11/17",
			"tms[19]:http://{switch:one,Two,3}.t/{zoom}/{x}/{y}":    "http://Two.t/5/17/11",
			"tms[1,19]:http://t/{zoom+1}/{z-2}/{17-zoom}/{x}/{!y}":  "http://t/6/3/12/17/4",
			"tms:http://t/{quad}":                                   "http://t/12023",
			"http://{a-c}.t{1-4}/{z}/{x}/{-y}":                      "http://b.t1/5/17/20",
			"http://t/{z}/{reverseX}/{reverseY}":                    "http://t/5/14/20",
			"http://t/{prefix}/{z}/{x}/{y}{ratio}":                  "http://t/1b/5/17/11",
			"http://t/{q}?for={usage}":                              "http://t/12023?for=view",
			"http://t/{ z }/{ x }/{ y }":                            "http://t/5/17/11",
			"http://${s}.t/${z}/${x}/${y}.png":                      "http://b.t/5/17/11.png",
			"http://t/us${z}/{x}/{y}":                               "http://t/us$5/17/11",
			"http://t/%7Blevel%7D/%7Brow%7D/%7Bcol%7D":              "http://t/5/11/17",
			"http://t/%7Bz%7D/%7Bx%7D/%7By%7D?c=%7B%221%22:2%7D":    "http://t/5/17/11?c=%7B%221%22:2%7D",
			`http://t/{z}/{x}/{y}?colormap={"1":[255,0,0]}&b=[1]`:   "http://t/5/17/11?colormap=%7B%221%22:%5B255,0,0%5D%7D&b=[1]",
			`http://t/{z}/{x}/{y}?c={"a": {"b": "#f00"}}&ids={1,2}`: "http://t/5/17/11?c=%7B%22a%22:%20%7B%22b%22:%20%22%23f00%22%7D%7D&ids=%7B1,2%7D",
			`http://t/?at={"z":{z},"x":{x},"y":{y}}`:                "http://t/?at=%7B%22z%22:5,%22x%22:17,%22y%22:11%7D",
		},
		{Z: 1, X: 1}: {
			"wms:http://t/?SRS={proj}&WIDTH={width}&HEIGHT={height}&BBOX={bbox}":            "http://t/?SRS=EPSG:3857&WIDTH=256&HEIGHT=256&BBOX=" + box,
			"wms[18]:http://t/?bboxSR={wkid}&bbox={w},{s},{e},{n}":                          "http://t/?bboxSR=3857&bbox=" + box,
			"http://t/?b={bbox-epsg-3857}":                                                  "http://t/?b=" + box,
			"http://t/?b={westProjected},{southProjected},{eastProjected},{northProjected}": "http://t/?b=" + box,
			"http://t/?b={westDegrees},{southDegrees},{eastDegrees}&n={northProjected}":     "http://t/?b=0,0,180&n=20037508.342789244",
		},
	} {
		for text, want := range cases {
			if got := expand(t, text, matrixset.Set{Grid: tile.WebMercator}, at); got != want || !IsTemplate(text) {
				t.Errorf("%s gave %s, want %s; IsTemplate says %t", text, got, want, IsTemplate(text))
			}
		}
	}
}

func TestAServersURLIsNoTemplate(t *testing.T) {
	for _, text := range []string{
		"http://gis/geoserver", `http://t/tilejson.json?colormap={"1":[255,0,0]}`, `http://t/?a={"b":{"x":1}}&c={}&d={1,2}&e={0:"a"}`,
		"http://t/?colormap=%7B%221%22%3A2%7D", "http://t/?name=%7Bcity%7D",
	} {
		if IsTemplate(text) {
			t.Errorf("%s was taken for a template", text)
		}
	}
}

func TestPlaceholdersThatCannotBeFilledSayWhatToWrite(t *testing.T) {
	for placeholder, want := range map[string]string{
		"{Style}":                "{Style}: write the style's identifier",
		"{TileMatrixSet}":        "write the set's identifier",
		"{Time}":                 "list it in params",
		"{apikey}":               "write your key in its place",
		"{accessToken}":          "write your key in its place",
		"{header(X-Key,SECRET)}": "give the header in the layer's headers",
		"{reverseZ}":             "maximumLevel",
		"{switch:a/SECRET@b}":    "as in {switch:a,b,c}",
		"{c-a}":                  "as in {switch:a,b,c}",
		"{1-9999}":               "up to 100",
		"{id}":                   "write its value in its place",
		`{"a":"SECRET"}`:         "write %7B",
		`?a={"SECRET":1`:         "a { with no }",
	} {
		_, err := Parse("http://t/{z}/{x}/{y}/" + placeholder)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%s gave %v, want %q", placeholder, err, want)
		}
	}
}

func TestNoPlaceholderLetsARequestChooseTheHost(t *testing.T) {
	for name, usual := range spellings {
		if _, err := Parse("http://t{" + name + "}/{z}/{x}/{y}"); (err == nil) != (usual == "s") {
			t.Errorf("{%s} in the host gave %v", name, err)
		}
	}
}

func TestABoxFollowsTheAxisOrderOfItsWMS(t *testing.T) {
	const eastFirst, northFirst = "0,-90,180,90", "-90,0,90,180"
	for query, want := range map[string]string{
		"VERSION=1.1.1&SRS=EPSG:4326":   eastFirst,
		"VERSION=1.3.0&CRS=EPSG:4326":   northFirst,
		"version=1.3.0&crs=EPSG%3A4326": northFirst,
		"VERSION=1.3.0&CRS={proj}":      northFirst,
		"REQUEST=GetMap&CRS=EPSG:4326":  northFirst,
		"VERSION=1.3.0&CRS=CRS:84":      eastFirst,
		"bboxSR=4326":                   eastFirst,
	} {
		if got := expand(t, "http://t/?"+query+"&BBOX={bbox}", matrixset.Set{Grid: tile.WorldCRS84Quad}, tile.Coord{X: 1}); !strings.HasSuffix(got, "BBOX="+want) {
			t.Errorf("got %s, want the box %s", got, want)
		}
	}
	// The first two are not among the systems that discovery knows.
	for system, want := range map[string]string{"EPSG:3763": "1000,2000,3000,4000", "EPSG:2462": "2000,1000,4000,3000", "EPSG:2180": "2000,1000,4000,3000"} {
		set, err := matrixset.Spec{CRS: system, BBox: tile.Box{West: 1000, South: 2000, East: 3000, North: 4000}, Levels: 1}.Build()
		if err != nil {
			t.Fatal(err)
		}
		if got := expand(t, "http://t/?VERSION=1.3.0&CRS={proj}&BBOX={bbox}", set, tile.Coord{}); !strings.HasSuffix(got, "BBOX="+want) {
			t.Errorf("got %s, want the box %s", got, want)
		}
	}
}

// FuzzPastedTemplate checks that an accepted template can be filled in any grid that it fits.
func FuzzPastedTemplate(f *testing.F) {
	for _, seed := range []string{
		"tms[1,19]:http://{switch:a,b}.t/{17-zoom+1}/{x}/{!y}", `http://{a-c}/${z}/${x}/${y}?c={"a":[{z}]}`, "wms:http://t?version=1.3.0&crs={proj}&b={w},{s},{e},{n}",
		"http://t/%7Bq%7D", "http://t/{westDegrees}/{bbox}",
	} {
		f.Add(seed, int8(1))
	}
	utm, _ := matrixset.WellKnown("UTM31WGS84Quad")
	f.Fuzz(func(t *testing.T, text string, offset int8) {
		template, err := Parse(text)
		if err != nil {
			return
		}
		if !IsTemplate(text) {
			t.Error("a template was not recognised as one")
		}
		for _, set := range []matrixset.Set{{Grid: tile.WebMercator}, {Grid: tile.WorldCRS84Quad}, utm} {
			if values, err := template.Values(set, int(offset)); err == nil && strings.ContainsAny(template.Expand(tile.Coord{Z: 3, X: 1, Y: 2}, values), "{} ") {
				t.Errorf("a brace or a space is left in %s", template.Expand(tile.Coord{Z: 3, X: 1, Y: 2}, values))
			}
		}
	})
}

func TestTemplateMistakesAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"http://a/{z}/{x}":             "needs {z}, {x} and {y}",
		"http://a/{z}/{x}/{why}":       "unknown placeholder {why}",
		"http://a/{z}/{x}/{y":          "a { with no }",
		"http://a/z}/{x}/{y}":          "a } with no {",
		"a/{z}/{x}/{y}":                "must start with http",
		"http://a{x}/{z}/{x}/{y}":      "must not choose the server",
		"http://a:80{z}/{z}/{x}/{y}":   "must not choose the server",
		"http://a:b/{z}/{x}/{y}?k=key": "malformed",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", text, err, want)
		}
	}
}

// FuzzTemplate checks that no tile of an accepted template is on another server.
func FuzzTemplate(f *testing.F) {
	for _, seed := range []string{
		"https://{s}.a/{Z}/{X}/{-y}{r}.png", "http://a/%7Bz%7D/%7Bx%7D/%7By%7D", "http://a?b={bbox}", "http://a{q}", "http://a{r}/{q}", "http://{r}a/{q}",
	} {
		f.Add(seed, uint32(12345), uint8(17))
	}
	f.Fuzz(func(t *testing.T, text string, n uint32, z uint8) {
		template, err := Parse(text)
		if err != nil {
			return
		}
		z %= tile.MaxZoom + 1
		values := Values{Subdomains: []string{"a"}}
		first, _ := url.Parse(template.Expand(tile.Coord{Z: 1}, values))
		values.Retina = n%2 == 1
		if other, err := url.Parse(template.Expand(tile.Coord{X: n % (1 << z), Y: n / 7 % (1 << z), Z: z}, values)); err == nil && other.Host != first.Host {
			t.Fatalf("tiles are at both %s and %s", first.Host, other.Host)
		}
	})
}

func TestRowsOfASetThatStartsAtTheBottom(t *testing.T) {
	poland, err := os.ReadFile("../matrixset/testdata/poland.json")
	if err != nil {
		t.Fatal(err)
	}
	fromBottom := strings.NewReplacer(`"tileWidth"`, `"cornerOfOrigin": "bottomLeft", "tileWidth"`, "850000", "0")
	set, err := matrixset.ParseJSON([]byte(fromBottom.Replace(string(poland))))
	if err != nil {
		t.Fatal(err)
	}
	got := expand(t, "http://t/{TileMatrix}/{TileRow}/{y}/{-y}?{bbox}", set, tile.Coord{Z: 1, Y: 4})
	if want := "http://t/EPSG:2180:1/0/4/0?100000,0,304800,204800"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
