package trace

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// Each of these logs has one request, which began at 22:00:00 UTC and took two seconds.
const (
	loggedURL  = "/osm/5/16/11.png?time=a%2Cb&key=secret"
	caddyBody  = `"request":{"remote_ip":"10.0.0.1","remote_port":"47268","client_ip":"10.0.0.1","proto":"HTTP/1.1","method":"GET","host":"tiles.test","uri":"` + loggedURL + `","headers":{"User-Agent":["Firefox"],"Accept":["*/*"]}},"bytes_read":0,"user_id":"","duration":2.000000000,"size":1234,"status":200,"resp_headers":{"Content-Type":["image/png"]}}`
	caddyJSON  = `{"level":"info","ts":1798149602.0,"logger":"http.log.access","msg":"handled request",` + caddyBody
	traefikCLF = `10.0.0.1 - - [24/Dec/2026:22:00:00 +0000] "GET ` + loggedURL + ` HTTP/1.1" 200 1234 "-" "Firefox" 2 "t@file" "http://10.1.1.1:80" 2000ms`

	traefikJSON = `{"ClientAddr":"10.0.0.1:47038","ClientHost":"10.0.0.1","DownstreamContentSize":1234,"DownstreamStatus":200,"Duration":2000000000,"RequestMethod":"GET","RequestPath":"/osm/5/16/11.png?time=a%2Cb\u0026key=secret","StartUTC":"2026-12-24T22:00:00Z","level":"info","msg":"","request_User-Agent":"Firefox","time":"2026-12-24T22:00:02Z"}`

	cloudFrontRow = "2026-12-24\t22:00:02\tFRA56-P1\t1634\t10.0.0.1\tGET\td1.cloudfront.net\t/osm/5/16/11.png\t200\t-\tFirefox\ttime=a%252Cb&key=secret\t-\tHit\tid==\ttiles.test\thttps\t90\t2.000\t-\tTLSv1.3\tTLS_AES_128_GCM_SHA256\tHit\tHTTP/2.0\t-\t-\t50123\t0.002\tHit\timage/png\t1234\t-\t-"

	cloudFrontJSON = `{"timestamp(ms)":"1798149602000","c-ip":"10.0.0.1","cs-method":"GET","cs-uri-stem":"/osm/5/16/11.png","cs-uri-query":"time=a%252Cb\u0026key=secret","cs(User-Agent)":"Firefox","sc-status":"200","sc-bytes":"1234","time-taken":"2.000"}`
	chosenFields   = "sc-status cs-uri-query timestamp(ms) time-taken cs(User-Agent) c-ip sc-bytes cs-uri-stem\n200 time=a%252Cb 1798149602000 2.000 Firefox 10.0.0.1 1234 /osm/5/16/11.png"
)

func edit(text string, oldNew ...string) string { return strings.NewReplacer(oldNew...).Replace(text) }

var caddyForms = map[string]string{
	"default":          caddyJSON,
	"unix_milli_float": edit(caddyJSON, "1798149602.0", "1798149602000.0"),
	"unix_nano":        edit(caddyJSON, "1798149602.0", "1798149602000000000"),
	"iso8601":          edit(caddyJSON, "1798149602.0", `"2026-12-24T23:00:02.000+0100"`),
	"rfc3339":          edit(caddyJSON, "1798149602.0", `"2026-12-24T22:00:02Z"`),
	"wall_milli":       edit(caddyJSON, "1798149602.0", `"2026/12/24 22:00:02.000"`),
	"common_log":       edit(caddyJSON, "1798149602.0", `"24/Dec/2026:22:00:02 +0000"`),
	"duration in ns":   edit(caddyJSON, "2.000000000", "2000000000"),
	"duration in ms":   edit(caddyJSON, "2.000000000", "2000"),
	"duration as text": edit(caddyJSON, "2.000000000", `"2s"`),
	"remote_addr":      edit(caddyJSON, `"remote_ip":"10.0.0.1"`, `"remote_addr":"10.0.0.1:47268"`, `"client_ip":"10.0.0.1",`, ""),
	"trusted proxy":    edit(caddyJSON, `"remote_ip":"10.0.0.1"`, `"remote_ip":"::1"`, `"Accept":["*/*"]`, `"X-Forwarded-For":["10.6.6.6, 10.0.0.1"]`),
	"other proxy":      edit(caddyJSON, "10.0.0.1", "::1", `"Accept":["*/*"]`, `"X-Forwarded-For":["10.0.0.1"]`),
	"client hung up":   edit(caddyJSON, "1234", "100", `"Content-Type":["image/png"]`, `"Content-Length":["1234"]`),
	"console":          "2026/12/24 22:00:02.000\t\x1b[34mINFO\x1b[0m\thttp.log.access\thandled request\t{" + edit(caddyBody, `":`, `": `),
	"console, unix":    "1.798149602e+09\tinfo\thttp.log.access\thandled request\t{" + caddyBody,
	"journalctl":       "Dec 24 23:00:02 host caddy[71]: " + caddyJSON,
	"debug line too":   edit(caddyJSON, `"size":1234,`, "", "handled request", "upstream roundtrip") + "\n" + caddyJSON,
}

var traefikForms = map[string]string{
	"common":          traefikCLF,
	"common, proxies": edit(traefikCLF, "10.0.0.1", "10.0.0.1, 10.9.9.9"),
	"JSON":            traefikJSON,
	"JSON, proxies":   edit(traefikJSON, `Host":"10.0.0.1`, `Host":"10.0.0.1, 10.9.9.9`),
	"no StartUTC":     edit(traefikJSON, `"StartUTC":"2026-12-24T22:00:00Z",`, ""),
	"client hung up":  edit(traefikJSON, "1234", `100,"downstream_Content-Length":"1234"`),
	"docker compose":  "traefik-1  | " + traefikJSON,
}

var cloudFrontHeader = "#Version: 1.0\n#Fields: " + strings.Join(defaultCloudFrontFields, " ") + "\n"

var cloudFrontForms = map[string]string{
	"W3C":           cloudFrontHeader + cloudFrontRow,
	"title":         "Filtered by sc-status\n" + cloudFrontHeader + cloudFrontRow,
	"no header":     cloudFrontRow,
	"with its id":   "1798149602\tE2ABCDEF\t" + cloudFrontRow,
	"no length":     cloudFrontHeader + edit(cloudFrontRow, "1634", "1234", "1234", "-"),
	"forwarded":     cloudFrontHeader + edit(cloudFrontRow, "10.0.0.1", "::1", "2.000\t-", "2.000\t10.0.0.1,%2010.9.9.9"),
	"signed":        cloudFrontHeader + edit(cloudFrontRow, "key=secret", "Expires=1&Signature=abc~&Key-Pair-Id=K1"),
	"escaped once":  cloudFrontHeader + edit(cloudFrontRow, "%252C", "%2C"),
	"a name in URL": cloudFrontHeader + edit(cloudFrontRow, "secret", "cs-uri-stem"),
	"new fields":    cloudFrontHeader + "#Fields: " + chosenFields,
	"plain":         chosenFields,
	"plain, tabs":   edit(chosenFields, " ", "\t"),
	"plain, commas": edit(chosenFields, " ", ","),
	"JSON":          cloudFrontJSON,
	"JSON, numbers": edit(cloudFrontJSON, `"1798149602000"`, "1798149602000", `"200"`, "200"),
	"JSON, date":    edit(cloudFrontJSON, `"timestamp(ms)":"1798149602000"`, `"date":"2026-12-24","time":"22:00:02"`),
}

func TestOtherServersAgreeWithNginx(t *testing.T) {
	want, _ := read(t, edit(nginxLine, "/osm/5/16/11.png", loggedURL))
	for server, forms := range map[string]map[string]string{"Caddy": caddyForms, "Traefik": traefikForms, "CloudFront": cloudFrontForms} {
		for name, text := range forms {
			for _, saved := range []string{text, gzipped("\ufeff\r\n" + edit(text+"\n", "\n", "\r\n\r\n"))} {
				if got, s := read(t, saved); len(got) != 1 || got[0] != want[0] {
					t.Errorf("%s, %s: %v, %+v; want %v", server, name, got, s, want)
				}
			}
		}
	}
}

func TestOtherServersSkippedLines(t *testing.T) {
	for text, want := range map[string]reason{
		`{"level":"info","ts":1798149602.5,"msg":"serving","tls":{"on":false}}`: otherMessage,
		"2026/12/24 22:00:02.000\tINFO\tadmin\tstarted\t{\"on\": true}":         otherMessage,
		caddyJSON[:len(caddyJSON)-9]:                                            badLogLine,
		edit(caddyJSON, `"status":200`, `"status":0`):                           aborted,
		edit(caddyJSON, "1798149602.0", `"Thursday"`):                           badTime,
		edit(traefikJSON, `Status":200`, `Status":499`):                         notServed,
		edit(cloudFrontJSON, `"sc-status":"200",`, ""):                          "the CloudFront log lacks sc-status",
		edit(chosenFields, "1798149602000", "1.79815E+12"):                      badTime,
		cloudFrontHeader + edit(cloudFrontRow, "\t200\t", "\t000\t"):            aborted,
		cloudFrontHeader + cloudFrontRow[:120]:                                  badColumns,
	} {
		if got, s := read(t, text); len(got) > 0 || len(s.Skipped) != 1 || s.Skipped[0].Reason != string(want) {
			t.Errorf("%.70q: read %v, and skipped %v; want %q", text, got, s.Skipped, want)
		}
	}
}

func TestRequestsAreInTheOrderThatTheyBegan(t *testing.T) {
	// The request for row 1 begins first and ends last.
	for name, text := range map[string]string{
		"Caddy":          edit(caddyJSON, "602.0", "601.5", "2.000000000", "0.5") + "\n" + edit(caddyJSON, "/11", "/1"),
		"Traefik JSON":   edit(traefikJSON, "00:00Z", "00:01Z") + "\n" + edit(traefikJSON, "/11", "/1"),
		"Traefik common": edit(traefikCLF, "00:00 ", "00:01 ") + "\n" + edit(traefikCLF, "/11", "/1"),
		"CloudFront":     edit(cloudFrontRow, "2.000", "0.998") + "\n" + edit(cloudFrontRow, "/11", "/1"),
	} {
		if got, _ := read(t, text); len(got) != 2 || got[0].Key.Y != 1 || got[1].Time-got[0].Time != int64(time.Second) {
			t.Errorf("%s: %v", name, got)
		}
	}
}

func TestALogOfWholeSecondsStaysOne(t *testing.T) {
	_, coarse := read(t, edit(cloudFrontRow, "2.000", "0.013"))
	_, fine := read(t, edit(cloudFrontJSON, "2.000", "0.013"))
	if !coarse.WholeSeconds || fine.WholeSeconds {
		t.Errorf("with date and time: %+v; with timestamp(ms): %+v", coarse, fine)
	}
}

func TestA304HasTheSizeOfAnEarlierAnswerOnALaterLine(t *testing.T) {
	got, s := read(t, edit(cloudFrontRow, "22:00:02", "23:00:00", "\t200\t", "\t304\t", "1234", "-")+"\n"+cloudFrontRow)
	if len(got) != 2 || got[1].Bytes != 1234 || s.Rewinds != 0 {
		t.Errorf("%v, %+v", got, s)
	}
}

func TestMoreRequestsThanARunAreSorted(t *testing.T) {
	const count = 2*runLength + 1000
	var s sorter
	defer s.close()
	var want, got []Request
	for i := range count {
		request := Request{Time: int64(i) * 7919 % count, Client: uint64(i), Bytes: uint32(i)}
		request.Key.Set, request.Key.Coord = SetID(fmt.Sprint(i%3), ""), exampleTile
		want = append(want, request)
		if err := s.add(request); err != nil {
			t.Fatal(err)
		}
	}
	slices.SortFunc(want, func(a, b Request) int { return cmp.Compare(a.Time, b.Time) })
	err := s.drain(func(request Request) bool { got = append(got, request); return true })
	if err != nil || s.runs != 2 || !slices.Equal(got, want) {
		t.Errorf("%d requests from %d runs, not as added and in order: %v", len(got), s.runs, err)
	}
}
