package rig

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

// releaseCommit is the release that upgrades are tested from, and speed is compared with.
const releaseCommit = "f8234a491502c47da0ff1f6682338655c7cdc310"

// scripts/test allows a skip that starts with these words.
var errNoHistory = errors.New("needs the git history back to the release " + releaseCommit[:7])

// Release returns the last release, built once from the git history. It skips the test, in
// CI too, in a source archive or a shallow clone. Call RemoveBinary from TestMain.
func Release(t testing.TB) Build {
	t.Helper()
	build, err := buildRelease()
	if errors.Is(err, errNoHistory) {
		t.Skip(err)
	}
	check(t, err)
	return build
}

var buildRelease = sync.OnceValues(func() (Build, error) {
	if exec.Command("git", "-C", Root(), "cat-file", "-e", releaseCommit+"^{commit}").Run() != nil {
		return Build{}, errNoHistory
	}
	archive, err := exec.Command("git", "-C", Root(), "archive", "--format=zip", "-0", releaseCommit).Output()
	if err != nil {
		return Build{}, fmt.Errorf("git archive %s: %w", releaseCommit, err)
	}
	tree, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return Build{}, err
	}
	dir, err := buildDir()
	if err != nil {
		return Build{}, err
	}
	dir = filepath.Join(dir, "release")
	if err := os.CopyFS(dir, tree); err != nil {
		return Build{}, err
	}
	return compile(dir, dir, false)
})
