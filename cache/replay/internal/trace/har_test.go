package trace

import (
	"bytes"
	"encoding/json"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func har(entries ...string) string {
	return `{"log":{"version":"1.2","pages":[{"id":"page_1"}],"entries":[` + strings.Join(entries, ",") + `],"comment":""}}`
}

// entry is a request for the example tile, with the given members of its response and of itself.
func entry(response, others string) string {
	return `{"startedDateTime":"2026-12-24T23:00:00.123+01:00","time":80.5,"request":{"method":"GET","url":"https://a.tiles.test/5/16/11.png#top"},` +
		`"response":{` + response + `}` + others + `}`
}

var plainEntry = entry(`"status":200,"content":{"size":1234},"bodySize":1234`, "")

func indented(text string) string {
	var out bytes.Buffer
	_ = json.Indent(&out, []byte(text), "", "  ")
	return out.String()
}

var harForms = map[string]string{
	"one line":     har(plainEntry),
	"indented":     indented(har(plainEntry)) + "\n",
	"BOM and CRLF": "\ufeff\r\n" + edit(indented(har(plainEntry)), "\n", "\r\n"),
	"title":        "Slow map, Tuesday\n" + har(plainEntry),
	"gzip":         gzipped(har(plainEntry)),
}

func TestHARAsPeopleSaveIt(t *testing.T) {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(har(plainEntry))
	texts := []string{wide, har(edit(plainEntry, `"size"`, `"text":"`+strings.Repeat("QUJD", maxLine)+`","size"`))}
	for _, text := range harForms {
		texts = append(texts, text)
	}
	start := time.Date(2026, 12, 24, 22, 0, 0, 123e6, time.UTC).UnixNano()
	for _, text := range texts {
		if got, s := read(t, text); len(got) != 1 || got[0].Time != start || got[0].Key.Coord != exampleTile || got[0].Bytes != 1234 {
			t.Errorf("%.40q: %v, %+v", text, got, s)
		}
	}
}

func TestHAREntriesOfEachBrowser(t *testing.T) {
	const (
		firefox    = `,"_securityState":"secure"`
		connected  = `,"serverIPAddress":"192.0.2.1"`
		fullLength = `"status":200,"headers":[{"name":"content-length","value":"5000"}],`
	)
	for name, c := range map[string]struct {
		entry string
		bytes uint32
		why   reason
	}{
		"Chrome, HTTP/2":     {entry: entry(`"status":200,"content":{"size":5000},"bodySize":-1,"_transferSize":5060,"_error":null`, ""), bytes: 5000},
		"Chrome, gzip":       {entry: entry(`"status":200,"content":{"size":5000},"bodySize":129,"_transferSize":284`, ""), bytes: 129},
		"Chrome, 304":        {entry: entry(`"status":304,"content":{"size":5000},"bodySize":0,"_transferSize":174`, ""), bytes: 1234},
		"Chrome, 204":        {entry: entry(`"status":204,"content":{"size":0},"bodySize":-1,"_transferSize":111`, ""), bytes: 0},
		"Chrome, cut short":  {entry: entry(fullLength+`"bodySize":1500,"_error":"net::ERR_ABORTED"`, ""), bytes: 5000},
		"Chrome, cut chunks": {entry: entry(`"status":200,"bodySize":100,"_error":"net::ERR_ABORTED"`, ""), bytes: 1234},
		"Chrome, cached":     {entry: entry(fullLength+`"bodySize":0`, `,"_fromCache":"disk"`), why: notSent},
		"Chrome, worker":     {entry: entry(fullLength+`"_fetchedViaServiceWorker":true`, ""), why: notSent},
		"Chrome, aborted":    {entry: entry(`"status":0,"_transferSize":0,"_error":"net::ERR_ABORTED"`, ""), why: aborted},
		"Playwright, cached": {entry: entry(fullLength+`"bodySize":-142,"_transferSize":0`, connected), why: notSent},
		"Playwright, 304":    {entry: entry(`"status":200,"content":{"size":5000},"bodySize":0,"_transferSize":174`, ""), bytes: 1234},
		"Playwright, failed": {entry: entry(`"status":-1,"bodySize":-1`, ""), why: aborted},
		"Firefox":            {entry: entry(`"status":200,"content":{"size":5000},"headersSize":189,"bodySize":5189`, firefox+connected), bytes: 5000},
		"Firefox, cached":    {entry: entry(fullLength+`"headersSize":0,"bodySize":5000`, firefox), why: notSent},
		"Safari":             {entry: entry(`"status":200,"content":{"size":0},"bodySize":-1`, `,"_fetchType":"Network Load"`), bytes: 1234},
		"Safari, cached":     {entry: entry(fullLength+`"bodySize":0`, `,"_fetchType":"Memory Cache"`), why: notSent},
		"data URL":           {entry: edit(plainEntry, "https://", "data:image/png;base64,"), why: notTile},
		"wrong type":         {entry: entry(`"status":"OK"`, ""), why: badEntry},
	} {
		got, s := read(t, har(plainEntry, c.entry))
		if c.why != accepted && (len(got) != 1 || !slices.Equal(s.Skipped, []Skip{{string(c.why), 1, 2}})) {
			t.Errorf("%s: skipped %v, want %q", name, s.Skipped, c.why)
		}
		if c.why == accepted && (len(got) != 2 || got[1].Bytes != c.bytes) {
			t.Errorf("%s: %v, %+v; want %d bytes", name, got, s, c.bytes)
		}
	}
}

func TestHARIsOneClientInTimeOrder(t *testing.T) {
	got, s := read(t, har(plainEntry, edit(plainEntry, "T23", "T21", "/11", "/1")))
	if len(got) != 2 || got[0].Key.Y != 1 || got[0].Client != got[1].Client || s.Rewinds != 0 {
		t.Errorf("%v, %+v", got, s)
	}
}

func TestHARKeepsSitesApartButNotTheirShards(t *testing.T) {
	for hosts, same := range map[[2]string]bool{
		{"a.tiles.test", "b.tiles.test"}: true, {"a.tiles.test", "tiles.test"}: true,
		{"mt0.maps.test", "mt1.maps.test"}: true, {"base-a.maps.test", "base-c.maps.test"}: true,
		{"a.tiles.test", "a.topo.test"}: false, {"192.0.2.1", "193.0.2.1"}: false,
	} {
		got, _ := read(t, har(edit(plainEntry, "a.tiles.test", hosts[0]), edit(plainEntry, "a.tiles.test", hosts[1])))
		if (got[0].Key == got[1].Key) != same {
			t.Errorf("%v share their tiles: %v", hosts, !same)
		}
	}
}

// endless is one byte for ever.
type endless byte

func (b endless) Read(p []byte) (int, error) {
	return copy(p, bytes.Repeat([]byte{byte(b)}, len(p))), nil
}

func TestUnreadableHARsSayWhy(t *testing.T) {
	whole := har(plainEntry, plainEntry)
	then := func(start string, b endless) io.Reader { return io.MultiReader(strings.NewReader(start), b) }
	for in, want := range map[io.Reader]string{
		strings.NewReader(whole[:len(whole)-40]):    "the file is cut short",
		strings.NewReader(whole[:len(whole)-1]):     "the file is cut short",
		strings.NewReader(edit(whole, "},{", "}{")): "malformed JSON",
		strings.NewReader(whole + whole):            "a file of its own",
		strings.NewReader(`{"log":{"entries":7}}`):  "not a list",
		then(`{"log":{"entries":[`, '['):            "nested over 10,000 deep",
		then(`{"log":{"entries":[{"a":"`, 'A'):      "over 64 MiB",
		then(`{"log":{"entries":[`, ' '):            "over 64 MiB",
	} {
		r := NewReader(in)
		if got := slices.Collect(r.All()); len(got) > 0 || r.Err() == nil || !strings.Contains(r.Err().Error(), want) {
			t.Errorf("read %v, error = %v; want %q", got, r.Err(), want)
		}
	}
}
