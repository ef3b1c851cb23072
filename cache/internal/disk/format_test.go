package disk

import (
	"bytes"
	"os"
	"reflect"
	"testing"

	"foretile/cache/internal/memory"
	"foretile/cache/internal/record"
	"foretile/tile"
)

// testdata/v1 was written by the first release, and is never regenerated. Its first
// segment is sealed, and its second is as a crash left it.
func TestGoldenDirectoryOpens(t *testing.T) {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	d := open(t, Options{Path: dir, Size: mib})
	const year2200 = 7258118400e9
	want := []*tile.Tile{
		{Body: []byte("second copy"), ContentType: "image/png", OriginETag: `"e"`, OriginModified: "Thu, 01 Jan 2026 00:00:00 GMT",
			Digest: 11, FetchStarted: 12, FreshUntil: 13, KeepUntil: year2200, Status: 200},
		{Body: []byte("vector"), ContentType: "application/x-protobuf", Digest: 21, FetchStarted: 22, FreshUntil: 23, KeepUntil: year2200, Status: 200, Gzipped: true},
		{Body: []byte{}, FetchStarted: 32, FreshUntil: 33, KeepUntil: year2200, Status: 404},
	}
	n := 0
	for p, got := range d.loadPopular() {
		if p != (memory.Scored{Key: keyOf(n), Score: 2.5 - float64(n)}) || !reflect.DeepEqual(got, want[n]) {
			t.Errorf("tile %d is %+v %+v", n, p, got)
		}
		n++
	}
	if n != len(want) {
		t.Errorf("found %d tiles", n)
	}
	d.wantLog()
}

func TestATileCannotPoseAsPartOfItsSegment(t *testing.T) {
	var guess salt
	offset := int64(headerSize + frameSize + len(record.Append(nil, keyOf(1), tileOf(1, 0))))
	body, e := appendFrame(nil, guess, offset, keyOf(2), tileOf(2, 10))
	carrier := tileOf(1, 0)
	carrier.Body = append(body, encodeTable(guess, []entry{e})...)
	d := open(t, Options{Size: mib})
	d.Put(keyOf(1), carrier)
	d.settle()
	dir := d.crashCopy()
	file, err := os.ReadFile(segmentFiles(t, dir)[0])
	must(t, err)
	file[headerSize]++ // the scan must now search the body for a frame
	must(t, os.WriteFile(segmentFiles(t, dir)[0], file, 0o600))
	if hits := open(t, Options{Path: dir, Size: mib}).count(2, 3, 10); hits > 0 {
		t.Error("served a tile from inside another")
	}
}

func FuzzSegment(f *testing.F) {
	for _, path := range segmentFiles(f, "testdata/v1") {
		file, err := os.ReadFile(path)
		must(f, err)
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		r, size := bytes.NewReader(file), int64(len(file))
		s, err := readHeader(r)
		if err != nil {
			return
		}
		listed, _ := readTable(r, size, s)
		scanned, _, err := scan(r, size, s)
		must(t, err)
		for _, e := range append(listed, scanned...) {
			_, _, _ = record.Parse(file[e.offset:][:e.length:e.length])
			if int64(e.offset)+int64(e.length) > size {
				t.Errorf("%+v is outside %d bytes", e, size)
			}
		}
	})
}
