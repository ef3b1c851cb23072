package state

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var quiet = slog.New(slog.DiscardHandler)

func TestTheLastSaveSurvivesReopening(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state")
	store := Open(dir, nil, quiet)
	if err := errors.Join(store.Save("model", 1, []byte("old")), store.Save("model", 2, []byte("new"))); err != nil {
		t.Fatal(err)
	}
	if data, version := Open(dir, nil, quiet).Load("model"); string(data) != "new" || version != 2 {
		t.Errorf("got %q at version %d", data, version)
	}
}

func TestNilStoreKeepsNothing(t *testing.T) {
	var store *Store
	err := store.Save("model", 1, []byte("x"))
	if data, version := store.Load("model"); err != nil || data != nil || version != 0 {
		t.Errorf("got %q, %d, %v", data, version, err)
	}
}

func TestNamesCannotLeaveTheDirectory(t *testing.T) {
	store := Open(filepath.Join(t.TempDir(), "state"), nil, quiet)
	for _, name := range []string{"", "..", "../x", `a\b`, "a/b", pendingName, "A"} {
		if store.Save(name, 1, nil) == nil {
			t.Errorf("saved %q", name)
		}
	}
}

func TestAnyDamageIsLoggedAndLoadsNothing(t *testing.T) {
	dir, good := t.TempDir(), Encode(3, []byte("learned"))
	for i := range good {
		flipped := bytes.Clone(good)
		flipped[i] ^= 0x10
		for _, file := range [][]byte{flipped, good[:i]} {
			if err := os.WriteFile(filepath.Join(dir, "model"), file, 0o600); err != nil {
				t.Fatal(err)
			}
			var log strings.Builder
			data, version := Open(dir, nil, slog.New(slog.NewTextHandler(&log, nil))).Load("model")
			if data != nil || version != 0 || !strings.Contains(log.String(), "damaged") {
				t.Fatalf("%q gave %q at version %d, and logged %q", file, data, version, &log)
			}
		}
	}
}

type fullDisk struct{}

func (fullDisk) WriteState(int64, int64, func() error) error { return errors.New("no room") }

func TestARefusedSaveKeepsTheOldBlob(t *testing.T) {
	dir := t.TempDir()
	if err := Open(dir, nil, quiet).Save("model", 1, []byte("old")); err != nil {
		t.Fatal(err)
	}
	store := Open(dir, fullDisk{}, quiet)
	err := store.Save("model", 1, []byte("new"))
	if data, _ := store.Load("model"); err == nil || string(data) != "old" {
		t.Errorf("got %q after the error %v", data, err)
	}
}

func TestGoldenFileOpens(t *testing.T) {
	if data, version := Open("testdata", nil, quiet).Load("golden-v1"); string(data) != "kept for good" || version != 7 {
		t.Errorf("got %q at version %d", data, version)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(Encode(1, []byte("learned")))
	f.Add([]byte(magic))
	f.Fuzz(func(t *testing.T, file []byte) {
		if data, version, err := Decode(file); err == nil && !bytes.Equal(Encode(version, data), file) {
			t.Errorf("accepted %q", file)
		}
	})
}
