package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// ReferencePMTiles returns the path of a program in the environment of Protomaps' own Python package:
// pmtiles-convert, pmtiles-show, or the python that can import pmtiles. Debian has none, so the test
// skips, in CI too, unless FORETILE_PMTILES names its bin directory.
func ReferencePMTiles(t testing.TB, program string) string {
	t.Helper()
	dir := os.Getenv("FORETILE_PMTILES")
	path, err := exec.LookPath(filepath.Join(dir, program))
	if dir == "" || err != nil {
		t.Skip("needs the Python package pmtiles: set FORETILE_PMTILES to its bin directory, or install micromamba and run .ci/run setup")
	}
	return path
}
