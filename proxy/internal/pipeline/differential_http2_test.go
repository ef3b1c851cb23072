package pipeline

import (
	"fmt"
	"hash/crc32"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http2"

	"foretile/test/rig"
)

const scriptedHit = "GET /1/0/0.png"

// http2Seeds are scripts: see scriptedRequest.
func http2Seeds(etag string) []string {
	const hit, post = scriptedHit, "POST " + echoPath
	seeds := []string{
		"GET /roads/1/0/0\naccept-encoding gzip\n\nGET /roads/1/0/0\n\nGET /roads/1/0/0\naccept-encoding br\naccept-encoding gzip\n\nHEAD /roads/1/0/0",
		"GET /guarded/1/0/0\nauthorization Bearer sesame\n\nGET /guarded/1/0/0\n\nGET /guarded/1/0/0\nauthorization Bearer sesamy\n\nGET /guarded/1/0/0?key=sesame",
		"GET " + groupTile + "\nauthorization Bearer sesame\n\nGET " + groupTile + "\nauthorization Bearer wrong\n\nGET " + groupTile,
		"GET " + siteTile + "\n\nGET " + siteTile + "\ncookie a=b\ncookie JSESSIONID=ann\n\nGET " + siteTile + "\ncookie a=b; JSESSIONID=bob\n\nGET " + siteTile,
		"GET " + siteTile + "\nauthorization Basic YW5uOg==\n\nGET /topp:roads/5/16/11.png\n\nGET " + strings.Replace(siteTile, "roads", "staff", 1),
		hit + "\n!table 0\nx y\n\n" + hit + "\nx y\n\n" + hit + "\n!table 100\nx y\n\n" + hit + "\n!table 4096\nx z\n\n" + hit + "\nx y",
		strings.Repeat(hit+"\nif-none-match *\n\n"+hit+"\norigin x\n\nGET /1/1/0.png\n\nGET /guarded/1/0/0\nauthorization Bearer sesame\n\nGET /guarded/1/0/0\n\n", 8) + hit,
	}
	// Each of these goes between two hits, which shows whether it spoils the connection or is taken for its neighbour.
	var odd []string
	for _, method := range []string{"HEAD", "OPTIONS", "POST", "DELETE", "get", "", "CONNECT"} {
		odd = append(odd, method+" /1/0/0.png")
	}
	for _, path := range []string{
		"/nothing", "/1/1/1.png", "/1/0/1.png", "/9/0/0.png", "/default.json", "/WMTSCapabilities.xml", "/tile?L=1&X=0&Y=0", "/1/0/%30.png?%zz", "/1/0/%zz",
		"", "*", "1/0/0.png", "//b/1/0/0.png", "/1/0/0.png#a", "/1/0/0.png?a b", "/1/0/0.png?\x7f", "/1/0/0.png?é", "/1/../1/0/0.png",
		"/1/0/0.png?" + strings.Repeat("a", 9000), "/geoserver", "/geoserver/web/", "/geoserver/wms?SERVICE=WMS&REQUEST=GetCapabilities",
	} {
		odd = append(odd, "GET "+path)
	}
	for _, lines := range []string{
		"if-none-match " + etag, "if-none-match \"a\"\nif-none-match *", "if-modified-since Fri, 01 Jan 2100 00:00:00 GMT", "range bytes=0-9", "pragma no-cache",
		"origin x", "via " + ownVia, "x-forwarded-for 192.0.2.7", "-:authority", "-:authority\nhost b", "-:authority\n:authority u@b",
		"-:method", "-:scheme", "-:path", "-:scheme\n:scheme http", "-:scheme\n:scheme ftp", ":path /1/1/0.png", ":method GET", ":status 200", ":other a", ":protocol websocket",
		"-:path\nx y\n:path /1/0/0.png", "connection close", "keep-alive 5", "proxy-connection a", "transfer-encoding chunked", "upgrade h2c", "te trailers", "te gzip", "te trailers\nte trailers",
		"X y", "x: y", " y", "x a\x00b", "x a\rb", "x \ta ", "x ", "x " + strings.Repeat("x", 9000), strings.Repeat("x y\n", 520) + "x y",
		"!split 1", "!split 5\n!pad 9\n!priority 1", "!pad 255", "!priority 3", "priority u=1, i", "expect 100-continue",
		"content-length 0", "content-length 5", "content-length x", "!data ", "!data abc", "content-length 2\n!data abc", "!trailer x y",
	} {
		odd = append(odd, hit+"\n"+lines)
	}
	for _, lines := range []string{
		"x y", "!data abc", "!data a\n!data \n!data b\n!pad 3", "content-length 3\n!data abc", "content-length 2\n!data abc", "content-length 4\n!data abc",
		"content-length 3", "content-length -1\n!data abc", "content-length 3\ncontent-length 4\n!data abc", "expect 100-continue\n!data abc", "expect other\n!data abc",
		"trailer x\n!data abc\n!trailer x y", "!data abc\n!trailer x y\n!split 2", "!data abc\n!trailer :path /",
		"cookie a=b\ncookie JSESSIONID=ann\n!data " + strings.Repeat("x", 15_000),
	} {
		odd = append(odd, post+"\n"+lines)
	}
	for _, name := range slices.Sorted(maps.Keys(oddAnswers)) {
		odd = append(odd, "GET "+oddPath+name, "HEAD "+oddPath+name)
	}
	odd = append(odd, "OPTIONS *", "OPTIONS /1/0/0.png\norigin x\naccess-control-request-method GET", "CONNECT \n-:path\n-:scheme", "HEAD /nothing", "HEAD /geoserver/web/",
		"HEAD /1/0/0.png\n!data abc", "GET /default.json\n-:authority\nhost b")
	for _, request := range odd {
		seeds = append(seeds, hit+"\n\n"+request+"\n\n"+hit)
	}
	return seeds
}

// FuzzBothPathsAgreeOnHTTP2 plays one script to a server with the fast path and to one without, and compares each stream's answer.
func FuzzBothPathsAgreeOnHTTP2(f *testing.F) {
	origin := startOrigin(f)
	origin.SetSize(20_000) // more than one frame
	pairs := startPairs(f, origin)
	for i, seed := range http2Seeds(pairs[0][1].get("/1/0/0.png").Header().Get("Etag")) {
		f.Add(seed, uint8(0), i%2 == 0, uint16(65535), uint16(4096))
		f.Add(seed, uint8(1), i%2 == 1, uint16(i%3*500), uint16(0))
		f.Add(seed, uint8(2), false, uint16(16384), uint16(100))
	}
	f.Fuzz(func(t *testing.T, script string, mode uint8, overTLS bool, window, tableSize uint16) {
		// Within these bounds a script needs no more than the first window, and no stream is refused.
		if len(script) > 20_000 || strings.Count(script, "\n\n") >= 100 || strings.Count(script, "!data") > 100 {
			return
		}
		pair := pairs[int(mode)%len(pairs)]
		fast, slow := pair[0], pair[1]
		talk := conversation{script, overTLS, []http2.Setting{{ID: http2.SettingInitialWindowSize, Val: uint32(window)}, {ID: http2.SettingHeaderTableSize, Val: uint32(tableSize)}}}
		before := fast.Stats().FastPath
		unmatched, want := talk.playRounds(t, fast), []string(nil)
		// net/http has races of its own, such as between its 400 and a reset, so any answer that it ever gives is right.
		for try := 0; try < 10 && len(unmatched) > 0; try++ {
			want = talk.playRounds(t, slow)
			unmatched = slices.DeleteFunc(unmatched, func(answer string) bool { return slices.Contains(want, answer) })
		}
		if len(unmatched) > 0 {
			label, _, _ := strings.Cut(unmatched[0], "\n")
			want = slices.DeleteFunc(want, func(answer string) bool { return !strings.HasPrefix(answer, label+"\n") })
			t.Fatalf("for %.300q the fast path gave\n%s\nand net/http gave\n%s", script, unmatched[0], strings.Join(want, ""))
		}
		if strings.HasPrefix(script, scriptedHit+"\n\n") && fast.Stats().FastPath == before {
			t.Fatal("the fast path answered no hit")
		}
	})
}

// A conversation is a script, and the connection that it is played on.
type conversation struct {
	script   string
	overTLS  bool
	settings []http2.Setting
}

// playRounds returns a description of every answer, whose first line names its round and stream.
func (talk conversation) playRounds(t *testing.T, s *server) (answers []string) {
	for _, together := range []bool{false, true} {
		s.purgeAll(t)
		for _, round := range []string{"cold", "warm"} {
			requests := parseScript(strings.ReplaceAll(talk.script, ownVia, s.via))
			streams, goAways := talk.play(t, s, requests, together)
			for i, stream := range streams {
				if stream.Reset != "" && requests[i].mayHaveMalformedBody() {
					stream.Reset = "any code" // net/http leaves a short body to the handler, which aborts
				}
				// Of requests that miss together, any may be the one that fetches.
				answer := describeStream(stream, together && round == "cold")
				answers = append(answers, fmt.Sprintf("%s, together=%t, stream %d\n%s", round, together, stream.ID, answer))
			}
			answers = append(answers, fmt.Sprintf("%s, together=%t, the connection\nGOAWAY %v", round, together, goAways))
			if len(goAways) > 0 { // it would cut off the answers to other requests at random
				return answers
			}
		}
	}
	return answers
}

// play sends requests on a new connection: together, or each after the answer to the last.
func (talk conversation) play(t *testing.T, s *server, requests []scriptedRequest, together bool) (streams []*rig.Stream, goAways []http2.ErrCode) {
	address, certificate := s.endpoint(talk.overTLS)
	c := rig.DialHTTP2(t, address, certificate, talk.settings...)
	defer c.Socket.Close()
	c.Ping() // so that the settings have been acknowledged both ways
	for _, request := range requests {
		streams = append(streams, request.write(c))
		if !together {
			c.Await(streams...)
			c.Ping()
		}
		if len(c.GoAways) > 0 {
			break
		}
	}
	c.Await(streams...)
	if len(c.GoAways) > 0 {
		goAways = append(goAways, c.GoAways[0].Code)
	}
	return streams, goAways
}

func describeStream(s *rig.Stream, anyCacheStatus bool) string {
	if s.Reset != "" {
		return "reset with " + s.Reset
	}
	if (s.Status == http.StatusBadRequest || s.Status == http.StatusRequestHeaderFieldsTooLarge) && s.Header.Get("Cache-Control") == "" {
		return fmt.Sprint(s.Status, " from the server, in its own words") // the pipeline's refusals have that header
	}
	var head strings.Builder
	for _, fields := range []http.Header{s.Header, s.Trailer} {
		_ = fields.Write(&head)
		head.WriteString("\r\n")
	}
	text := varyingValue.ReplaceAllString(head.String(), "_")
	if anyCacheStatus || strings.Contains(text, "private, no-cache") {
		text = documentStatus.ReplaceAllString(text, "")
	}
	body := s.Body
	if s.Header.Get("Content-Type") != "image/png" { // a tile has nothing that varies, and is slow to search
		body = varyingValue.ReplaceAll(body, []byte("_"))
	}
	return fmt.Sprintf("%v %d, ended=%t\n%s%d bytes, checksum %x: %.200q", slices.Compact(s.Interim), s.Status, s.Ended, text, len(body), crc32.ChecksumIEEE(body), body)
}
