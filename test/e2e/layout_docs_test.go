package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"foretile/test/rig"
)

func TestDocsLinksLeadToFiles(t *testing.T) {
	relativeLink := regexp.MustCompile(`\]\(([\w./-]+)(#[\w-]*)?\)`)
	pages, _ := filepath.Glob(filepath.Join(rig.Root(), "docs", "*.md"))
	for _, page := range append(pages, filepath.Join(rig.Root(), "README.md")) {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, link := range relativeLink.FindAllStringSubmatch(string(text), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), link[1])); err != nil {
				t.Errorf("%s links to %s, which does not exist", filepath.Base(page), link[1])
			}
		}
	}
}
