package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestTallyOfARealRun(t *testing.T) {
	dir := t.TempDir()
	const head = "package p\nimport \"testing\"\n"
	for name, text := range map[string]string{
		"go.mod": "module m\ngo 1.26\n",
		"mixed/p_test.go": head + `func TestGood(t *testing.T) { t.Log("quiet") }
			func TestBad(t *testing.T) { t.Error("wrong tile") }
			func TestData(t *testing.T) { t.Skip("needs the public test data x") }
			func TestGDAL(t *testing.T) { t.Skip("needs a current GDAL") }
			func TestUpgrade(t *testing.T) { t.Skip("needs the git history") }
			func TestRedis(t *testing.T) { t.Log("starting"); t.Skip("needs Redis") }`,
		"broken/p_test.go": head + "var _ testing.T = missing",
	} {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	command := exec.Command("go", "test", "-json", "-vet=off", "./...")
	command.Dir = dir
	events, _ := command.Output()

	const lacksData = "\nSkipped, needs a current GDAL:\n  m/mixed TestGDAL\n" +
		"\nSkipped, needs the git history:\n  m/mixed TestUpgrade\n" +
		"\nSkipped, needs the public test data x:\n  m/mixed TestData\n\nFailed:\n  m/broken\n  m/mixed TestBad\n"
	for strict, ending := range map[bool]string{
		false: "\nSkipped, needs Redis:\n  m/mixed TestRedis\n" + lacksData + "\n1 passed, 2 failed, 4 skipped\n",
		true:  lacksData + "  m/mixed TestRedis (skipped: needs Redis)\n\n1 passed, 3 failed, 3 skipped\n",
	} {
		var out strings.Builder
		results := newTally(&out, strict)
		if err := results.read(bytes.NewReader(events)); err != nil {
			t.Fatal(err)
		}
		results.summarize()
		got := out.String()
		if !strings.HasSuffix(got, ending) || !strings.Contains(got, "wrong tile") || !strings.Contains(got, "undefined: missing") || strings.Contains(got, "quiet") {
			t.Errorf("strict %v: got\n%s", strict, got)
		}
	}
}
