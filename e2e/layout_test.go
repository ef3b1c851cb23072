package e2e

import (
	"os/exec"
	"path"
	"regexp"
	"strings"
	"testing"
)

// layoutLevel finds a package, or its nearest parent, in the table of docs/contributing.md.
func layoutLevel(page, importPath string) (level string, found bool) {
	for dir := strings.TrimPrefix(strings.TrimPrefix(importPath, "foretile/"), "internal/"); dir != "."; dir = path.Dir(dir) {
		if row := regexp.MustCompile("(?m)^\\| (\\d) \\|[^|]*`" + dir + "`").FindStringSubmatch(page); row != nil {
			return row[1], true
		}
	}
	return "", false
}

func TestImportsPointDown(t *testing.T) {
	out, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "foretile/internal/...", "foretile/cmd/...").Output()
	if err != nil {
		t.Fatal(err)
	}
	page := deployRead(t, "docs/contributing.md")
	for line := range strings.Lines(string(out)) {
		fields := strings.Fields(line)
		importer := fields[0]
		if strings.HasPrefix(importer, "foretile/internal/rig") {
			continue
		}
		own, found := layoutLevel(page, importer)
		if !found {
			t.Errorf("%s has no level: add it to docs/contributing.md", importer)
			continue
		}
		for _, imported := range fields[1:] {
			if !strings.HasPrefix(imported, "foretile/") {
				continue
			}
			if level, found := layoutLevel(page, imported); !found || level > own {
				t.Errorf("%s, at level %s, imports %s, which is higher or for tests only", importer, own, imported)
			}
		}
	}
}
