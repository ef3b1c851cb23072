package e2e

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

// layoutOrder lists the product's directories. Each may import only itself and those after it,
// except that internal may import tile.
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
			if imported == "foretile/tile" && strings.HasPrefix(importer, "foretile/internal/") {
				continue
			}
			if strings.HasPrefix(imported, "foretile/") && layoutRank(imported) < layoutRank(importer) {
				t.Errorf("%s imports %s, which is above it or for tests only", importer, imported)
			}
		}
	}
}

// Everything that these export is a promise, so a new one is a decision.
var publicPackages = []string{"cache", "cache/replay", "config", "proxy", "tile", "tile/area", "upstream"}

func TestThePublicPackagesAreFewAndShort(t *testing.T) {
	const page = 50
	out, err := exec.Command("go", "list", "-f", `{{if ne .Name "main"}}{{.ImportPath}}{{end}}`, "foretile/...").Output()
	if err != nil {
		t.Fatal(err)
	}
	for path := range strings.FieldsSeq(string(out)) {
		if strings.Contains(path, "/internal/") || strings.HasPrefix(path, "foretile/test/") {
			continue
		}
		doc, err := exec.Command("go", "doc", path).Output()
		if lines := bytes.Count(doc, []byte("\n")); err != nil || lines > page || !slices.Contains(publicPackages, strings.TrimPrefix(path, "foretile/")) {
			t.Errorf("other programs can import %s, whose go doc has %d lines (%v)", path, lines, err)
		}
	}
}

// The example is run in a module of its own, set up as docs/reference/go-api.md says.
func TestAnotherModuleCanRunTheExample(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	// With the project's own requirements, so that nothing has to be downloaded.
	module := strings.Replace(deployRead(t, "go.mod"), "module foretile", "module other", 1) + fmt.Sprintf("require foretile v0.0.0\nreplace foretile => %q\n", rig.Root())
	for name, text := range map[string]string{"go.mod": module, "go.sum": deployRead(t, "go.sum"), "example_test.go": deployRead(t, "proxy/example_test.go")} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.Command("go", "test", "-v", "-vet=off", ".")
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil || !bytes.Contains(out, []byte("--- PASS: Example")) {
		t.Errorf("%v: %s", err, out)
	}
}
