package pipeline

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http2"

	"foretile/test/rig"
)

// FuzzBothPathsAgreeOnHTTP2 plays one script to a server with the fast path and to one without, and compares each stream's answer.
func FuzzBothPathsAgreeOnHTTP2(f *testing.F) {
	pairs := startPairs(f, 20_000) // more than one frame
	if status := pairs[0][1].get("/1/0/1.png").Code; status != http.StatusBadGateway {
		f.Fatalf("the tile that should fail gives %d", status)
	}
	random := rand.New(rand.NewPCG(1, 2))
	add := func(script string, picks []byte, mode uint8) {
		f.Add(script, picks, mode, random.IntN(4) == 0 || strings.Contains(script, ":scheme"), []uint16{0, 500, 16384, 65535}[random.IntN(4)], []uint16{0, 100, 4096, 4096}[random.IntN(4)])
	}
	for _, script := range seedScripts(pairs[0][1].get("/1/0/0.png").Header().Get("Etag")) {
		switch {
		case strings.Contains(script, "atlas"):
			add(script, nil, 2)
		case strings.Contains(script, "/geoserver"), strings.Contains(script, "topp:"):
			add(script, nil, 1)
		default:
			add(script, nil, 0)
		}
	}
	for i := range uint8(30) {
		add(scriptedHit, binary.BigEndian.AppendUint64(nil, random.Uint64()), i)
	}
	f.Fuzz(func(t *testing.T, script string, picks []byte, mode uint8, overTLS bool, window, tableSize uint16) {
		script += pickParts(picks)
		// Within these bounds a script needs no more than the first window, and no stream is refused.
		if len(script) > 32_000 || strings.Count(script, "\n\n") >= 100 || strings.Count(script, "!data") > 100 {
			return
		}
		pair := pairs[int(mode)%len(pairs)]
		fast, slow := pair[0], pair[1]
		talk := conversation{script, overTLS, []http2.Setting{{ID: http2.SettingInitialWindowSize, Val: uint32(window)}, {ID: http2.SettingHeaderTableSize, Val: uint32(tableSize)}}}
		before := fast.Stats().FastPath
		unmatched, want := talk.playRounds(t, fast), []string(nil)
		if endedWith(unmatched, http2.ErrCodeProtocol) && strings.Contains(script, "!trailer :") {
			return // after a refused head, the loop takes such trailers for a request that reuses the stream
		}
		if strings.HasPrefix(script, scriptedHit+"\n\n") && endedWith(unmatched) && fast.Stats().FastPath == before {
			t.Fatal("the fast path answered no hit")
		}
		// net/http has races of its own, such as between its 400 and a reset, so any answer that it ever gives is right.
		for try := 0; try < 10 && len(unmatched) > 0; try++ {
			want = talk.playRounds(t, slow)
			unmatched = slices.DeleteFunc(unmatched, func(answer string) bool { return slices.Contains(want, answer) })
		}
		// net/http ends the connection at a further frame of a request that it has refused. The loop goes on.
		excused := endedWith(want, http2.ErrCodeProtocol) && slices.ContainsFunc(parseScript(script), scriptedRequest.mayTakeSeveralFrames)
		if len(unmatched) > 0 && !excused {
			label, _, _ := strings.Cut(unmatched[0], "\n")
			want = slices.DeleteFunc(want, func(answer string) bool { return !strings.HasPrefix(answer, label+"\n") })
			t.Fatalf("for %.400q the fast path gave\n%s\nand net/http gave\n%s", script, unmatched[0], strings.Join(want, ""))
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
				// Of requests that miss together, any may be the one that fetches.
				answer := describeStream(requests[i], stream, together && round == "cold")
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

// endedWith reports whether the last of playRounds' connections got a GOAWAY with the code, or without a code none.
func endedWith(answers []string, code ...http2.ErrCode) bool {
	return strings.HasSuffix(answers[len(answers)-1], fmt.Sprint("GOAWAY ", code))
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

// describeStream leaves out what may differ: clocks, the wording of the server's own errors, and which of two faults is found first.
func describeStream(r scriptedRequest, s *rig.Stream, anyCacheStatus bool) string {
	fromPipeline := s.Header.Get("Cache-Control") != "" || s.Cache() != ""
	switch {
	case r.isTooLarge() && (s.Reset != "" || s.Status == http.StatusRequestHeaderFieldsTooLarge):
		return "refused"
	case r.mayHaveMalformedBody() && (s.Reset != "" || !fromPipeline && (s.Status == http.StatusBadRequest || slices.Contains(r.fields, "*"))):
		return "refused" // with any code, since net/http leaves a short body to the handler
	case s.Reset != "":
		return "reset with " + s.Reset
	case s.Status == http.StatusBadRequest && !fromPipeline:
		return "400 from the server"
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
