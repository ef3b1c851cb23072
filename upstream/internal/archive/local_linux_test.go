package archive

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// A file is in that state for a moment when another is renamed over it. Its name in /proc makes the moment last.
func TestADeletedFileThatStillHasItsNameIsUnchanged(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	path := filepath.Join(t.TempDir(), "a.pmtiles")
	must(os.WriteFile(path, nil, 0o600))
	state, err := readState(path, false)
	must(err)
	file, err := openState(path, state)
	must(err)
	defer file.close()
	file.name = fmt.Sprint("/proc/self/fd/", file.file.Fd())
	time.Sleep(settleTime) // so that the deletion has another time of change
	must(os.Remove(path))
	if file.hasChanged() {
		t.Error("it was taken to have been written to")
	}
}
