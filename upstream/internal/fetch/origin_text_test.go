package fetch

import (
	"net/http"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"foretile/config"
)

func wmsException(text string) string {
	return `<?xml version="1.0"?><ServiceExceptionReport><ServiceException code="LayerNotDefined">` + text + `</ServiceException></ServiceExceptionReport>`
}

var exceptionTexts = map[string]string{
	wmsException("\n  no layer &apos;a&apos;\r\n\there\n"): "no layer 'a' here",
	wmsException("<![CDATA[a < b]]>"):                      "a < b",
	wmsException(""):                                       "LayerNotDefined",
	wmsException("a\u202eb\u0085c"):                        "a b c",
	"<?xml version='1.0' encoding='ISO-8859-1'?><ServiceException>Stra\xdfe</ServiceException>":                        "Straße",
	`<o:Exception><o:ExceptionText>one</o:ExceptionText><o:ExceptionText>two</o:ExceptionText></o:Exception>`:          "one two",
	`<TileMapServerError><Message>unknown layer</Message></TileMapServerError>`:                                        "unknown layer",
	`{"error":{"code":400,"message":"Invalid URL","details":["Invalid URL","No such service."]}}`:                      "Invalid URL No such service.",
	`{"version":"1.1.1","exceptions":[{"code":"LayerNotDefined","text":"Could not find layer"}]}`:                      "Could not find layer",
	`{"error":true,"detail":"no \u001b[2J map"}`:                                                                       "no [2J map",
	"<HTML>\n<HEAD><TITLE>MapServer Message</TITLE></HEAD>\n<BODY BGCOLOR=\"#FFFFFF\">\nbad &quot;map&quot;.\n</BODY>": `bad "map".`,
	`<html><head><title>GWC Error</title></head><body><h4>400: Unknown layer</h4></body></html>`:                       "400: Unknown layer",
	`<html><body>Log in</body></html>`: "",
	"\x89PNG\r\n\x1a\n":                "",
}

func TestTheWordsOfAnErrorDocument(t *testing.T) {
	for body, want := range exceptionTexts {
		if got := exceptionText([]byte(body)); got != want {
			t.Errorf("%q: got %q, want %q", body, got, want)
		}
	}
}

func TestAnOriginsWordsLoseWhatMayBeSecret(t *testing.T) {
	const address = "http://ann:pw@gis.test/t/Zx81kQ/geoserver/wms?LAYERS=topp:stats&STYLES=hush&user=bob&sig=a%2Fb%2Bc9d7&0f3e9a&pin=17"
	g := &Getter{settings: &config.LayerSettings{
		Headers:      map[string]string{"Authorization": "Bearer tok-123456789", "Cookie": "id=c00k1e; lang=de", "User-Agent": "find layer"},
		SecretParams: []string{"styles"},
	}}
	for said, want := range map[string]string{
		"GeoServer WMS: Could not find layer topp:stats": "GeoServer WMS: Could not find layer topp:stats",
		"ann and pw, or YW5uOnB3, on the channel":        "REDACTED and REDACTED, or REDACTED, on the channel",
		"no /t/zx81kq/ for Bob with 17, only 170":        "no /t/REDACTED/ for REDACTED with REDACTED, only 170",
		"a/b+c9d7 a%2Fb%2Bc9d7 a%2fb%2bc9d7":             "REDACTED REDACTED REDACTED",
		"tok-1234... c00k1e 0f3e9a hush":                 "REDACTED... REDACTED REDACTED REDACTED",
		strings.Repeat("ü", 400):                         strings.Repeat("ü", maxOriginText) + "…",
	} {
		if got := g.originText([]byte(wmsException(said)), address, &http.Response{}); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func FuzzOriginText(f *testing.F) {
	const secret = "hunter22"
	for body := range exceptionTexts {
		f.Add(body)
	}
	f.Add(wmsException("key=" + secret))
	g := &Getter{settings: &config.LayerSettings{}}
	f.Fuzz(func(t *testing.T, body string) {
		got := g.originText([]byte(body), "http://gis.test/?k="+secret, &http.Response{})
		if strings.Contains(got, secret) || strings.ContainsFunc(got, unicode.IsControl) || !utf8.ValidString(got) || utf8.RuneCountInString(got) > maxOriginText+1 {
			t.Fatalf("got %q", got)
		}
	})
}
