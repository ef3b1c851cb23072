package predict

import (
	"bytes"
	"encoding/binary"
	"flag"
	"fmt"
	"os"
	"testing"
)

var writeGolden = flag.Bool("write-golden", false, "write the fixture of a new version")

// fixtures lists every version that a release has saved.
var fixtures = []struct {
	model   string
	version uint16
}{{"auto", 1}, {"auto", 2}, {"gudc", 1}}

func goldenPath(model string, version uint16) string {
	return fmt.Sprintf("testdata/%s-v%d", model, version)
}

func golden(t testing.TB, model string, version uint16) []byte {
	t.Helper()
	data, err := os.ReadFile(goldenPath(model, version))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func saved(s *site) []byte {
	data, _ := s.Save()
	return data
}

// habit is something that only learning reveals. It returns the guesses that were used.
func habit(s *site, model string, client uint64) uint64 {
	before := s.Counts().Used
	if model == "auto" {
		s.tour(client, 1, 2, 3)
		return s.Counts().Used - before
	}
	s.tour(client)
	for i := range uint32(6) {
		s.look(client, stopOf(i), 1, 1)
	}
	return s.Counts().Used - before
}

func TestASavedModelKnowsWhatItHadLearned(t *testing.T) {
	for _, model := range []string{"auto", "gudc"} {
		taught := newSite(t, model, 2)
		if used := habit(taught, model, 0); used != 0 {
			t.Errorf("%s: a new model had %d guesses used", model, used)
		}
		for client := range uint64(10) {
			habit(taught, model, 1+client)
		}
		data, version := taught.Save()
		if *writeGolden && model == "auto" {
			if err := os.WriteFile(goldenPath(model, version), data, 0o644); err != nil {
				t.Fatal(err)
			}
		}
		for name, data := range map[string][]byte{"saved": data, "golden": golden(t, model, version)} {
			s := newSite(t, model, 2)
			if err := s.Restore(data, version); err != nil || !bytes.Equal(saved(s), data) {
				t.Errorf("%s, %s: not restored as it was: %v", model, name, err)
			}
			if used := habit(s, model, 99); used < 3 {
				t.Errorf("%s, %s: %d guesses were used", model, name, used)
			}
		}
	}
}

func TestVersion1OfAutoOpensWhole(t *testing.T) {
	old, s := golden(t, "auto", 1), newSite(t, "auto", 2)
	if err := s.Restore(old, 1); err != nil {
		t.Fatal(err)
	}
	// Version 2 has the same bytes but for each weight's index, since its tables are twice as long.
	want := bytes.Clone(old)
	for i := range int(binary.BigEndian.Uint16(old)) {
		index := binary.BigEndian.Uint16(old[2+10*i:])
		binary.BigEndian.PutUint16(want[2+10*i:], index/1024*2048+index%1024)
	}
	if data, version := s.Save(); version != 2 || !bytes.Equal(data, want) {
		t.Errorf("saved %d bytes of version %d, which differ from the %d that were read", len(data), version, len(old))
	}
	if used := habit(s, "auto", 99); used < 3 {
		t.Errorf("%d guesses were used", used)
	}
}

func FuzzRestore(f *testing.F) {
	for _, fixture := range fixtures {
		data := golden(f, fixture.model, fixture.version)
		f.Add(data)
		f.Add(data[:len(data)-1])
		f.Add(append(data[:len(data)-24:len(data)-24], bytes.Repeat([]byte{0xff}, 24)...))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, fixture := range fixtures {
			s := newSite(t, fixture.model, 2)
			if fresh := saved(s); s.Restore(data, fixture.version) != nil && !bytes.Equal(saved(s), fresh) {
				t.Errorf("%v: refused data changed the model", fixture)
			}
			habit(s, fixture.model, 1)
		}
	})
}
