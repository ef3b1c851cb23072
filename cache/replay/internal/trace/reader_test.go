package trace

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/text/encoding/unicode"

	"foretile/tile"
)

const (
	header     = "time_ms,client,layer,z,x,y,bytes\n"
	cleanCSV   = header + "1000,7,base,5,16,11,1234\n1002,8,roads,6,33,22,0\n"
	accessLine = `{"time":"2026-12-24T23:00:00.123Z","client":"00aa","method":"GET","status":200,"bytes":1234,"ms":0.02,"cache":"HIT","layer":"streets","variant":"0badf00d","z":5,"x":16,"y":11}`
	nginxLine  = `10.0.0.1 - - [24/Dec/2026:23:00:00 +0100] "GET /osm/5/16/11.png HTTP/1.1" 200 1234 "-" "Firefox"`
)

var exampleTile = tile.Coord{Z: 5, X: 16, Y: 11}

func read(t *testing.T, text string) ([]Request, Summary) {
	t.Helper()
	r := NewReader(strings.NewReader(text))
	requests := slices.Collect(r.All())
	if r.Err() != nil {
		t.Fatal(r.Err())
	}
	return requests, r.Summary()
}

func gzipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return out.String()
}

func utf16(order unicode.Endianness) string {
	text, _ := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(cleanCSV)
	return text
}

var savedForms = map[string]string{
	"clean":          cleanCSV,
	"BOM and CRLF":   "\ufeff" + strings.ReplaceAll(cleanCSV, "\n", "\r\n"),
	"CR":             strings.ReplaceAll(cleanCSV, "\n", "\r"),
	"no last LF":     strings.TrimSpace(cleanCSV),
	"UTF-16LE":       utf16(unicode.LittleEndian),
	"UTF-16BE":       utf16(unicode.BigEndian),
	"gzipped UTF-16": gzipped(utf16(unicode.LittleEndian)),
	"gzip":           gzipped(cleanCSV[:40]) + gzipped(cleanCSV[40:]),
	"semicolons":     strings.ReplaceAll(cleanCSV, ",", " ; "),
	"tabs":           strings.ReplaceAll(cleanCSV, ",", "\t"),
	"blank rows":     strings.ReplaceAll(cleanCSV, "\n", "\n\n,,,,,,\n"),
	"title":          "Tile requests, March\n" + cleanCSV,
	"joined":         header + "1000,7,base,5,16,11,1234\n\ufeff" + header + "1002,8,roads,6,33,22,0,\n",
	"spreadsheet":    `Note,"Bytes",Y,X,Z,Layer,Client,Time (ms)` + "\n" + `"a, ""b""",1234.0,11,16,5,"base",7,1e3` + "\n,0,22,33,6.00,roads,8.0,1002.0\n",
}

func TestCSVAsPeopleSaveIt(t *testing.T) {
	want := []Request{
		{Time: 1000e6, Client: 7, Key: tile.Key{Set: SetID("base", ""), Coord: exampleTile}, Bytes: 1234},
		{Time: 1002e6, Client: 8, Key: tile.Key{Set: SetID("roads", ""), Coord: tile.Coord{Z: 6, X: 33, Y: 22}}},
	}
	for name, text := range savedForms {
		r := NewReader(iotest.OneByteReader(strings.NewReader(text)))
		if got := slices.Collect(r.All()); !slices.Equal(got, want) || r.Err() != nil {
			t.Errorf("%s: %v, %v, %+v", name, got, r.Err(), r.Summary())
		}
	}
}

func TestUTF16WithoutAMarkGivesNoRequests(t *testing.T) {
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, plain := range []string{cleanCSV, accessLine + "\n", nginxLine + "\n"} {
			text, _ := unicode.UTF16(order, unicode.IgnoreBOM).NewEncoder().String(plain)
			if requests, s := read(t, text); len(requests) > 0 || len(s.Skipped) == 0 {
				t.Errorf("%.30q: read %v, and skipped %v", text, requests, s.Skipped)
			}
		}
	}
}

func TestSkippedLinesAreCountedWithTheirReason(t *testing.T) {
	for line, want := range map[string]reason{
		"1,1,base,5,16":                                   badColumns,
		"1,1,base,5,16,11,1,234":                          badColumns,
		"noon,1,base,5,16,11,1":                           badTime,
		"NaN,1,base,5,16,11,1":                            badTime,
		"1,1,base,31,16,11,1":                             badAddress,
		"1,1,base,5,-1,11,1":                              badAddress,
		"1,1,base,5,16,11,15.000":                         badSize,
		"1,1,base,5,16,11,4294967296":                     badSize,
		strings.Repeat("x", 5*maxLine):                    tooLong,
		accessLine[:len(accessLine)-2]:                    badLogLine,
		`{"status":200,"path":"/a\"b"}`:                   notTile,
		strings.Replace(accessLine, "HIT", "BYPASS", 1):   bypassed,
		strings.Replace(nginxLine, "GET", "HEAD", 1):      notGet,
		strings.Replace(nginxLine, "200", "502", 1):       notServed,
		strings.Replace(nginxLine, "Dec", "Dez", 1):       badTime,
		strings.Replace(nginxLine, "5/16/11", "index", 1): notTile,
	} {
		requests, s := read(t, header+line+"\r\n"+line+"\n1,1,base,5,16,11,1\n")
		if len(requests) != 1 || !slices.Equal(s.Skipped, []Skip{{string(want), 2, 2}}) {
			t.Errorf("%.60s: %d requests, skipped %v; want %q", line, len(requests), s.Skipped, want)
		}
	}
}

func TestUnreadableFilesSayWhy(t *testing.T) {
	zipped := gzipped(cleanCSV)
	for text, want := range map[string]string{
		"title\ntime,client,layer,z,x,y,size\n":                     "line 2: the CSV header lacks time_ms and bytes",
		"x," + header:                                               "two columns named x",
		"#Fields: date time cs-uri-stem sc-bytes\n":                 "line 1: the CloudFront log lacks sc-status",
		"#Fields: time cs-uri-stem sc-status sc-bytes\n":            "lacks timestamp(ms), or date and time",
		"#Software: Microsoft Internet Information Services 10.0\n": "IIS log",
		"PAR1\x15\x04":         "Parquet",
		"PK\x03\x04....":       "zip archive",
		zipped[:len(zipped)-6]: "unexpected EOF",
	} {
		r := NewReader(strings.NewReader(text))
		if _ = slices.Collect(r.All()); r.Err() == nil || !strings.Contains(r.Err().Error(), want) {
			t.Errorf("error = %v, want %q", r.Err(), want)
		}
	}
}

func TestAccessLog(t *testing.T) {
	revalidated := strings.NewReplacer("200", "304", "1234", "0", "00aa", "00bb").Replace(accessLine)
	got, s := read(t, accessLine+"\n"+revalidated)
	want := Request{
		Time: time.Date(2026, 12, 24, 23, 0, 0, 123e6, time.UTC).UnixNano(),
		Key:  tile.Key{Set: SetID("streets", "0badf00d"), Coord: exampleTile}, Bytes: 1234,
	}
	if len(got) != 2 || got[0].Client == got[1].Client || s.WholeSeconds {
		t.Fatalf("%v, %+v", got, s)
	}
	for _, request := range got {
		if request.Client = 0; request != want {
			t.Errorf("got %v, want %v", request, want)
		}
	}
}

func TestServerLogsAgree(t *testing.T) {
	want, s := read(t, nginxLine)
	if len(want) != 1 || want[0].Key.Coord != exampleTile || want[0].Bytes != 1234 || !s.WholeSeconds ||
		want[0].Time != time.Date(2026, 12, 24, 22, 0, 0, 0, time.UTC).UnixNano() {
		t.Fatalf("%v, %+v", want, s)
	}
	for name, line := range map[string]string{
		"Apache vhost": "b.example.org:443 " + nginxLine,
		"Varnish":      strings.Replace(nginxLine, "/osm", "http://a.example.org/osm", 1),
		"forwarded":    strings.Replace(nginxLine, "10.0.0.1", "::1", 1) + ` "10.0.0.1, 10.9.9.9"`,
		"more fields":  nginxLine + ` "0.013" HIT`,
		"ISO time":     strings.Replace(nginxLine, "24/Dec/2026:23:00:00 +0100", "2026-12-24T23:00:00+01:00", 1),
		"with a key":   strings.Replace(nginxLine, ".png", ".png?Key=abc&", 1),
	} {
		if got, s := read(t, line); !slices.Equal(got, want) {
			t.Errorf("%s: %v, %+v; want %v", name, got, s, want)
		}
	}
	if other, _ := read(t, strings.Replace(nginxLine, "Firefox", "QGIS", 1)); other[0].Client == want[0].Client {
		t.Error("two user agents are one client")
	}
}

var exampleURLs = []string{
	"/5/16/11", "/osm/5/16/11@2x.png", "/data/v3/5/16/11.vector.pbf", "/tile.aspx?L=5&x=16&Y=11&",
	"/wmts/base/webmercator/05/16/11.png", "/tms/1.0.0/base/webmercator/4/16/20.png",
	"/service?SERVICE=WMTS&REQUEST=GetTile&LAYER=base&TileMatrix=EPSG%3A900913%3A5&TILEROW=11&TILECOL=16&FORMAT=image/png;%20mode=8bit",
	"/gwc/service/wmts/rest/topp:states//EPSG:900913/EPSG%3A900913%3A5/11/16?format=image/png",
	"/gwc/service/tms/1.0.0/topp:states@EPSG:900913@png/5/16/20.png",
	"/gwc/service/tms/1.0.0/topp:states@EPSG:900913@png/5/16/11.png?flipY=true",
	"/gwc/service/gmaps?layers=topp:states&zoom=5&x=16&y=11", "/arcgis/rest/services/World/MapServer/tile/5/11/16",
	"/wms?REQUEST=GetMap&LAYERS=base&BBOX=0%2C5009377.0857%2C1252344.2714%2C6261721.3571",
}

func TestTileURLs(t *testing.T) {
	for _, target := range exampleURLs {
		if a, why := parseTileURL(target); why != accepted || a.coord != exampleTile {
			t.Errorf("%s: %+v, %v", target, a, why)
		}
	}
	for _, target := range []string{
		"", "/", "/16/11.png", "/blog/2024/01/15", "/osm/5/16/11.png/status", "/wms?REQUEST=GetMap&BBOX=0,0,1000,1000",
		"/wms?REQUEST=GetMap&BBOX=NaN,0,0,Inf", "/wmts?REQUEST=GetFeatureInfo&TILEMATRIX=5&TILEROW=11&TILECOL=16",
	} {
		if a, why := parseTileURL(target); why == accepted {
			t.Errorf("%s was read as %+v", target, a)
		}
	}
	same := func(first, second string) bool {
		a, _ := parseTileURL(first)
		b, _ := parseTileURL(second)
		return a == b
	}
	if !same("/a/1/1/1?b=2&TIME=1", "/a/1/1/1?time=1&b=2") || same("/a/1/1/1?time=1", "/a/1/1/1?time=2") || same("/a/1/1/1.png", "/a/1/1/1@2x.png") {
		t.Error("variants must depend on the values of parameters and on scale, and not on order")
	}
}

func TestTimeNeverGoesBack(t *testing.T) {
	text := header
	for _, ms := range []int{9_000_000, 8_999_000, 9_000_500, 100, 150} {
		text += fmt.Sprintf("%d,1,base,0,0,0,1\n", ms)
	}
	requests, s := read(t, text)
	for i, ms := range []int64{9_000_000, 9_000_000, 9_000_500, 9_000_500, 9_000_550} {
		if requests[i].Time != ms*1e6 || s.Rewinds != 1 {
			t.Errorf("request %d is at %d, want %d ms; %d rewinds", i, requests[i].Time, ms, s.Rewinds)
		}
	}
}

func FuzzReader(f *testing.F) {
	for _, text := range savedForms {
		f.Add(text)
	}
	for _, target := range exampleURLs {
		f.Add(accessLine + "\n" + strings.Replace(nginxLine, "/osm/5/16/11.png", target, 1))
	}
	for _, forms := range []map[string]string{caddyForms, traefikForms, cloudFrontForms, harForms} {
		for _, text := range forms {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		r := NewReader(strings.NewReader(text))
		count, now := 0, int64(0)
		for request := range r.All() {
			if request.Time < now || request.Key.Z > tile.MaxZoom {
				t.Fatalf("%+v after time %d", request, now)
			}
			count, now = count+1, request.Time
		}
		if got := r.Summary().Requests; got != count {
			t.Fatalf("summary has %d requests of %d", got, count)
		}
	})
}

func BenchmarkReader(b *testing.B) {
	const lines = 100_000
	for name, line := range map[string]string{
		"csv": "123456,77,base,14,8400,5400,15000", "access": accessLine, "nginx": nginxLine,
		"wms":   strings.Replace(nginxLine, "/osm/5/16/11.png", exampleURLs[len(exampleURLs)-1], 1),
		"caddy": caddyJSON, "traefik": traefikJSON, "cloudfront": cloudFrontRow,
	} {
		text := header + strings.Repeat(line+"\n", lines)
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				for range NewReader(strings.NewReader(text)).All() {
				}
			}
			b.ReportMetric(float64(b.N)*lines/b.Elapsed().Seconds(), "lines/s")
		})
	}
}
