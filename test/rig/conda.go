package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// NewGDAL returns the path of a program, such as gdal_translate, of a GDAL that reads OGC API Tiles.
func NewGDAL(t testing.TB, program string) string {
	t.Helper()
	return condaProgram(t, "a current GDAL", "FORETILE_NEW_GDAL", program)
}

// ReferencePMTiles returns the path of a program in the environment of Protomaps' own Python package:
// pmtiles-convert, pmtiles-show, or the python that can import pmtiles.
func ReferencePMTiles(t testing.TB, program string) string {
	t.Helper()
	return condaProgram(t, "the Python package pmtiles", "FORETILE_PMTILES", program)
}

// condaProgram finds a program that Debian lacks. The test skips, in CI too, unless a variable names its bin directory.
func condaProgram(t testing.TB, what, variable, program string) string {
	t.Helper()
	dir := os.Getenv(variable)
	path, err := exec.LookPath(filepath.Join(dir, program))
	if dir == "" || err != nil {
		t.Skipf("needs %s: set %s to its bin directory, or install micromamba and run .ci/run setup", what, variable)
	}
	return path
}
