package e2e

import (
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestWhatBacksTheREADMEExists(t *testing.T) {
	t.Parallel()
	project, exists := os.DirFS(rig.Root()), map[string]bool{}
	declaration := regexp.MustCompile(`(?m)^func ((?:Test|Benchmark)\w+)\(`)
	err := fs.WalkDir(project, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if strings.HasPrefix(entry.Name(), ".") && entry.IsDir() && path != "." {
			return fs.SkipDir
		}
		exists[path] = true
		if strings.HasSuffix(path, "_test.go") {
			for _, match := range declaration.FindAllStringSubmatch(deployRead(t, path), -1) {
				exists[match[1]] = true
			}
		}
		return nil
	})
	named := regexp.MustCompile("`((?:Test|Benchmark|test/)[\\w/]+)`").FindAllStringSubmatch(deployRead(t, "docs/evaluation/claims.md"), -1)
	if err != nil || len(named) == 0 {
		t.Fatalf("%d names, %v", len(named), err)
	}
	for _, match := range named {
		if !exists[match[1]] {
			t.Errorf("docs/evaluation/claims.md names %s, which does not exist", match[1])
		}
	}
}
