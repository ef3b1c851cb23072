package upstream

import (
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"foretile/test/rig"
)

// skipWithoutLeases is for sandboxes and network file systems, which do not tell whether a file is open for writing.
func skipWithoutLeases(t *testing.T) {
	file, err := os.Open(rig.TempFile(t, "lease", ""))
	must(t, err)
	defer file.Close()
	if _, err := unix.FcntlInt(file.Fd(), unix.F_SETLEASE, unix.F_RDLCK); err != nil {
		t.Skip("needs file leases: ", err)
	}
}

func TestAFileThatIsHalfOverwrittenIsNotAVersion(t *testing.T) {
	skipWithoutLeases(t)
	for _, suffix := range []string{".pmtiles", ".mbtiles"} {
		t.Run(suffix, func(t *testing.T) {
			t.Parallel()
			path, next := rig.TempFile(t, "a"+suffix, string(editionFile(t, suffix, 0))), editionFile(t, suffix, 1)
			w := watchEditions(t, open(t, fmt.Sprintf("origin: %q", path), Options{}))
			w.await(t, 0)
			file, err := os.OpenFile(path, os.O_WRONLY, 0)
			must(t, err)
			_, first := file.Write(next[:len(next)*2/3])
			time.Sleep(700 * time.Millisecond) // the chance to take it for settled
			_, second := file.Write(next[len(next)*2/3:])
			must(t, errors.Join(first, second, file.Close()))
			w.await(t, 1)
		})
	}
}
