package directory

import (
	"encoding/hex"
	"os"
	"strings"
	"testing"
	"time"
)

func TestTemporaryNamesAreLeftAlone(t *testing.T) {
	s := newScene(t)
	s.write("20260101/120000.000.tiles~", a+"\n")
	s.write(".list.Xa81bc", b+"\n")
	s.expect()
	s.rename("20260101/120000.000.tiles~", "20260101/120000.000.tiles")
	s.expect(a)
	s.expectRest()
}

func TestMissingDirectoryIsReadOnceItAppears(t *testing.T) {
	s := newScene(t)
	s.write("list", a+"\n")
	s.expect(a)
	away := s.dir + ".away"
	s.must(os.Rename(s.dir, away))
	if err := s.poll(); err == nil || !strings.Contains(err.Error(), "does not exist") {
		t.Errorf("without the directory: %v", err)
	}
	s.must(os.WriteFile(s.dir, nil, 0o644))
	if err := s.poll(); err == nil || !strings.Contains(err.Error(), "not a directory") {
		t.Errorf("with a file in its place: %v", err)
	}
	s.must(os.Remove(s.dir))
	s.must(os.Rename(away, s.dir))
	s.append("list", b+"\n")
	s.expect(b)
}

func TestManyFilesHaveASmallPosition(t *testing.T) {
	s := newScene(t)
	s.write("osm2pgsql", strings.Repeat(c+"\n", 10))
	s.pollFor(time.Second)
	s.expect(s.writeDays(4, 300)...)
	if s.purges != 2 || len(s.position) > 1+5*44+maxTracked*65 {
		t.Errorf("%d purges, and a position of %d bytes", s.purges, len(s.position))
	}
	s.expectRest()

	s.append("osm2pgsql", a+"\n") // the oldest file, but the largest
	s.expect(a)
	s.must(os.Remove(s.path(dayFile(1, 5))))
	s.must(os.RemoveAll(s.path("20260101")))
	s.expectRest()
	s.write(dayFile(1, 200), b+"\n") // which leaves its folder's stamp as it was
	s.expectWithin(10*time.Second, b)
	s.expectRest()
}

func TestFileThatFallsWithinASummaryHasTheFolderReadAgain(t *testing.T) {
	s := newScene(t)
	tiles := s.writeDays(1, 300)
	s.expect(tiles...)
	for _, f := range s.tree.folders {
		f.summary.Until = time.Now().Add(time.Hour).UnixNano() // as if the clock had been set back since
	}
	s.write("20260101/new", a+"\n")
	if purged := strings.Join(s.pollFor(time.Second), " "); !strings.Contains(purged, a) {
		t.Errorf("%s was not purged", a)
	}
	s.expectRest()
}

func TestDepthIsLimited(t *testing.T) {
	s := newScene(t)
	s.write(strings.Repeat("d/", maxDepth)+"list", a+"\n")
	s.write(strings.Repeat("d/", maxDepth+1)+"list", b+"\n")
	if err := s.poll(); err == nil || !strings.Contains(err.Error(), "16 deep") || len(s.purged) != 1 || s.purged[0] != a {
		t.Errorf("purged %q, with the error %v", s.purged, err)
	}
}

// goldenPosition is of version 1. Never change it.
const goldenPosition = "01" + "0000000000000001" + "0000000000000002" + "0000000000000003" + "0000000000000004" + "0000000000000005" + "00000001" +
	"0000000000000006" + "0000000000000007" + "0000000000000008" + "0000000000000009" + "000000000000000a" + "000000000000000b" +
	"000000000000000c" + "000000000000000d" + "01"

func TestPositionOfVersion1(t *testing.T) {
	stored, _ := hex.DecodeString(goldenPosition)
	restored := newTree("", nil)
	if err := restored.restore(stored); err != nil {
		t.Fatal(err)
	}
	want := progress{stamp: stamp{Inode: 6, Size: 7, Modified: 8, Changed: 9}, Born: 10, Sample: 11, Offset: 12, Lines: 13, Finished: true}
	if f := restored.folders[1]; f.stamp.Inode != 2 || f.summary != (summary{Until: 3, Count: 4, Digest: 5}) || f.files[0].progress != want {
		t.Errorf("restored %+v, with %+v", f, f.files[0])
	}
	if again := hex.EncodeToString(restored.position()); again != goldenPosition {
		t.Errorf("it is written as %s", again)
	}
	for _, bad := range [][]byte{stored[:len(stored)-1], stored[:9], {2}} {
		if fresh := newTree("", nil); fresh.restore(bad) == nil || len(fresh.folders) > 0 {
			t.Errorf("%x was accepted", bad)
		}
	}
}

func FuzzRestore(f *testing.F) {
	stored, _ := hex.DecodeString(goldenPosition)
	f.Add(stored)
	f.Fuzz(func(t *testing.T, position []byte) {
		restored := newTree("", nil)
		if restored.restore(position) == nil && len(restored.position()) != max(len(position), 1) {
			t.Errorf("%x became %x", position, restored.position())
		}
	})
}
