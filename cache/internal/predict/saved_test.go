package predict

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"testing"
)

var writeGolden = flag.Bool("write-golden", false, "write the fixtures of a new StateVersion")

func goldenPath(model string) string { return fmt.Sprintf("testdata/%s-v%d", model, StateVersion) }

func golden(t testing.TB, model string) []byte {
	t.Helper()
	data, err := os.ReadFile(goldenPath(model))
	if err != nil {
		t.Fatal(err)
	}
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
		if *writeGolden {
			if err := os.WriteFile(goldenPath(model), taught.Save(), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		for name, data := range map[string][]byte{"saved": taught.Save(), "golden": golden(t, model)} {
			s := newSite(t, model, 2)
			if err := s.Restore(data); err != nil || !bytes.Equal(s.Save(), data) {
				t.Errorf("%s, %s: not restored as it was: %v", model, name, err)
			}
			if used := habit(s, model, 99); used < 3 {
				t.Errorf("%s, %s: %d guesses were used", model, name, used)
			}
		}
	}
}

func FuzzRestore(f *testing.F) {
	for _, model := range []string{"auto", "gudc"} {
		data := golden(f, model)
		f.Add(data)
		f.Add(data[:len(data)-1])
		f.Add(append(data[:len(data)-24:len(data)-24], bytes.Repeat([]byte{0xff}, 24)...))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, model := range []string{"auto", "gudc"} {
			s := newSite(t, model, 2)
			if fresh := s.Save(); s.Restore(data) != nil && !bytes.Equal(s.Save(), fresh) {
				t.Errorf("%s: refused data changed the model", model)
			}
			habit(s, model, 1)
		}
	})
}
