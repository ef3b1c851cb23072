package e2e

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// layoutOrder lists the product's directories. Each may import only itself and those after it.
var layoutOrder = []string{"cmd", "proxy", "cache", "upstream", "config", "tile", "internal"}

func layoutRank(importPath string) int {
	return slices.Index(layoutOrder, strings.Split(importPath, "/")[1])
}

func TestImportsPointDown(t *testing.T) {
	out, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "foretile/...").Output()
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(out)) {
		fields := strings.Fields(line)
		importer := fields[0]
		if strings.HasPrefix(importer, "foretile/test/") || strings.HasPrefix(importer, "foretile/scripts/") {
			continue
		}
		if layoutRank(importer) < 0 {
			t.Errorf("%s is in none of %v", importer, layoutOrder)
		}
		for _, imported := range fields[1:] {
			if strings.HasPrefix(imported, "foretile/") && layoutRank(imported) < layoutRank(importer) {
				t.Errorf("%s imports %s, which is above it or for tests only", importer, imported)
			}
		}
	}
}
