package ogc

import (
	"strings"
	"testing"
)

func TestRewriteChangesOnlyTheOriginsURLs(t *testing.T) {
	x := geoServerIndex(t)
	for text, want := range map[string]string{
		`<a href="http://GIS.test:80/gs/wms?a=1&amp;b={c}//d"/>`:     `<a href="https://p/x/gs/wms?a=1&amp;b={c}//d"/>`,
		`<a at="http://x.test/ns http://gis.test/gs/schemas/a.xsd">`: `<a at="http://x.test/ns https://p/x/gs/schemas/a.xsd">`,
		`{"tiles":["http:\/\/gis.test\/gs\/{z}"]}`:                   `{"tiles":["https:\/\/p\/x\/gs\/{z}"]}`,
		`<a href="http://gis.test:8080/gs/wms"/>`:                    "",
		`<a href="http://gis.test.other.test/gs/wms"/>`:              "",
		`<a href="http://gis.test/gs2"/>`:                            "",
		`<a xmlns:gs="http://gis.test/gs/ns"/>`:                      "",
	} {
		if want == "" {
			want = text
		}
		if got := string(x.Rewrite([]byte(text), "https://p/x", "")); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestRewriteLocation(t *testing.T) {
	x := geoServerIndex(t)
	for location, want := range map[string]string{
		"http://gis.test/gs/web/#top": "https://p/x/gs/web/?key=k#top",
		"//gis.test/gs/web?0":         "https://p/x/gs/web?key=k&0",
		"/gs/web":                     "/x/gs/web?key=k",
		"web/":                        "web/",
		"https://sso.test/gs/login":   "https://sso.test/gs/login",
		"http://gis.test/manager":     "http://gis.test/manager",
	} {
		if got := x.RewriteLocation(location, "https://p/x", "k"); got != want {
			t.Errorf("%s: got %s, want %s", location, got, want)
		}
	}
}

func TestEverySpellingOfAnAmpersandSeparatesParameters(t *testing.T) {
	for _, and := range []string{"&amp;", "&#38;", "&#038;", "&#x26;", "&"} {
		kvp := strings.Replace(kvpWMTS, "/gs/gwc/service/wmts?", "/cgi?map=a"+and+"user=me"+and+"v=2", 1)
		x := indexOf(t, "/caps.xml?user=me", "/caps.xml", kvp)
		got := string(x.Rewrite(x.origin.Scrub([]byte(kvp)), "http://p", ""))
		if want := `"http://p/cgi?map=a` + and + `v=2"`; !strings.Contains(got, want) {
			t.Errorf("%s is not in %s", want, got)
		}
	}
}
