package e2e

import (
	"context"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"foretile/test/rig"
)

var exportSuffixes = []string{".pmtiles", ".mbtiles"}

// exportTo runs an export of the layer streets that must succeed.
func exportTo(t *testing.T, p *rig.Proxy, path string, flags ...string) (*rig.Exported, rig.Result) {
	t.Helper()
	result := purgeVerb(t, p, "export", append([]string{path}, flags...)...)
	if result.Code != 0 {
		t.Fatalf("export %v: %+v", flags, result)
	}
	return rig.ReadExported(t, path), result
}

// exportOverOld returns the path of a file that a failed export must leave as it is, and alone in its directory.
func exportOverOld(t *testing.T, suffix string) string {
	t.Helper()
	path := rig.TempFile(t, "old"+suffix, "the old archive")
	t.Cleanup(func() {
		files, _ := os.ReadDir(filepath.Dir(path))
		if old, _ := os.ReadFile(path); string(old) != "the old archive" || len(files) != 1 {
			t.Errorf("the old file starts with %.20q, and its directory holds %v", old, files)
		}
	})
	return path
}

// exportRun is an export in the background.
type exportRun struct {
	*rig.Process
	t *testing.T
}

// exportUntilHeld starts an export of levels 0 to 3, and returns once that waits for level 3. release lets it go on.
func exportUntilHeld(t *testing.T, p *rig.Proxy, origin *rig.Origin, path string) (_ exportRun, release func()) {
	t.Helper()
	release = exportHoldLevel(t, origin, "/3/")
	origin.Forget()
	args := []string{"export", path, "--admin", p.Admin, "--layer", "streets", "--zoom", "0-3"}
	process := rig.StartDaemon(t, exec.Command(rig.Binary(t), args...))
	process.Await("level 3", func() bool {
		asked := slices.ContainsFunc(origin.Requests(), func(r rig.Request) bool { return strings.HasPrefix(r.URL, "/3/") })
		return asked && strings.Contains(process.Output(), "exporting 85 tiles")
	})
	return exportRun{process, t}, release
}

func exportHoldLevel(t *testing.T, origin *rig.Origin, prefix string) (release func()) {
	held, release := context.WithCancel(t.Context())
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if strings.HasPrefix(r.URL.Path, prefix) {
			<-held.Done()
		}
		healthy(w, r)
	})
	return release
}

// expectFailure waits for the export to end by itself.
func (r exportRun) expectFailure(cause string) {
	r.t.Helper()
	if code := r.End(syscall.Signal(0)); code != 1 || !strings.Contains(r.Output(), "was not written: "+cause) {
		r.t.Errorf("the export exited %d, and not because %s: %s", code, cause, r.Output())
	}
}
