package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// NewGDAL returns the path of a program, such as gdal_translate, of a GDAL that reads OGC API Tiles.
// Debian has none, so the test skips, in CI too, unless FORETILE_NEW_GDAL names its bin directory.
func NewGDAL(t testing.TB, program string) string {
	t.Helper()
	dir := os.Getenv("FORETILE_NEW_GDAL")
	path, err := exec.LookPath(filepath.Join(dir, program))
	if dir == "" || err != nil {
		t.Skip("needs a current GDAL: set FORETILE_NEW_GDAL to its bin directory, or install micromamba and run .ci/run setup")
	}
	return path
}
