package follow

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"foretile/cache"
	"foretile/tile"
)

func readAll(r io.Reader) (texts []string, _ error) {
	for messages := newReader(r); ; {
		m, err := messages.next()
		if err != nil {
			return texts, err
		}
		if m.isComment {
			texts = append(texts, ":"+string(m.text))
		} else {
			texts = append(texts, string(m.text))
		}
	}
}

func TestReaderGivesCommentsAndWholeUnnamedEvents(t *testing.T) {
	for stream, want := range map[string][]string{
		"id: 1\ndata: a\n\n: beat\n\n":                {"a", ":beat"},
		"data:a\r\n:x\r\ndata:  b\r\n\r\n":            {":x", "a\n b"},
		"event: other\ndata: a\n\nretry: 5\ndata\n\n": {""},
		"data: a\n\ndata: cut short\n":                {"a"},
	} {
		if got, err := readAll(strings.NewReader(stream)); !slices.Equal(got, want) || !errors.Is(err, io.EOF) {
			t.Errorf("%q gave %q and %v, want %q", stream, got, err, want)
		}
	}
	for _, endless := range []string{strings.Repeat("x", 2*maxEventBytes), strings.Repeat("data: 0123456789\n", maxEventBytes/8)} {
		if _, err := readAll(strings.NewReader(endless)); !errors.Is(err, errTooLong) {
			t.Errorf("an endless event gave %v", err)
		}
	}
}

func FuzzStream(f *testing.F) {
	f.Add(": sources 00\n\nid: 2\ndata: " + eventJSON(2, `{"bbox":[1,2,3,4],"min_zoom":3,"max_zoom":9,"soft":true,"padding":64}`) + "\n\n")
	f.Add("data: " + eventJSON(0, `{"bbox":[170,-90,-170,90]},{"bbox":null},{"bbox":"1,2,3,4","max_zoom":300}`) + "\r\n\r\n")
	f.Fuzz(func(t *testing.T, stream string) {
		texts, _ := readAll(strings.NewReader(stream))
		if byBytes, _ := readAll(iotest.OneByteReader(strings.NewReader(stream))); !slices.Equal(texts, byBytes) {
			t.Fatalf("read at once it is %q, and byte by byte %q", texts, byBytes)
		}
		for _, text := range texts {
			e, _ := parseEvent([]byte(text))
			for what, edits := range e.edits {
				if what.zoom.Min > what.zoom.Max || what.zoom.Max > tile.MaxZoom || what.padding < 0 || what.padding > cache.MaxPadding {
					t.Fatalf("%+v was accepted", what)
				}
				for _, edit := range edits {
					if b := edit.Box; b != nil && !(b.South <= b.North && max(-b.South, b.North) <= 90 && max(-b.West, b.West, -b.East, b.East) <= 180) {
						t.Fatalf("%+v was accepted", b)
					}
				}
			}
		}
	})
}
