package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Missing ends a test that lacks an outside part. It skips, unless
// FORETILE_REQUIRE_TOOLS is set, as it is in CI.
func Missing(t testing.TB, part string) {
	t.Helper()
	if os.Getenv("FORETILE_REQUIRE_TOOLS") != "" {
		t.Fatalf("needs %s, and FORETILE_REQUIRE_TOOLS forbids skipping", part)
	}
	t.Skipf("needs %s", part)
}

// Program returns the path of the first of the named programs that is installed.
func Program(t testing.TB, part string, names ...string) string {
	t.Helper()
	for _, name := range names {
		for _, candidate := range []string{name, filepath.Join("/usr/sbin", name)} {
			if path, err := exec.LookPath(candidate); err == nil {
				return path
			}
		}
	}
	Missing(t, part)
	return ""
}

// Root returns the project's top directory.
func Root() string { return root }

// root is found from where the program started, since -trimpath leaves no source path in it.
var root = func() string {
	start, _ := os.Getwd()
	for dir := start; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	return start
}()

// Shared returns the path of public test data kept beside the project, and skips
// the test, in CI too, if it is not there.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(), "..", "shared", name)
	if _, err := os.Stat(path); err != nil {
		t.Skipf("needs the public test data ../shared/%s", name)
	}
	return path
}

// TempFile writes text to a file of that name in a new directory, and returns its path.
func TempFile(t testing.TB, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	writeText(t, path, text)
	return path
}

func writeText(t testing.TB, path, text string) {
	t.Helper()
	check(t, os.WriteFile(path, []byte(text), 0o600))
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
