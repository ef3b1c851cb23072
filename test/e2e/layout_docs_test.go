package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

// docsPages returns the paths of the README and of every page of the manual.
func docsPages() []string {
	pages := []string{filepath.Join(rig.Root(), "README.md")}
	for _, pattern := range []string{"docs/*.md", "docs/*/*.md"} {
		found, _ := filepath.Glob(filepath.Join(rig.Root(), pattern))
		pages = append(pages, found...)
	}
	return pages
}

// docsAnchors returns the anchors that GitHub gives to a page's headings.
func docsAnchors(page []byte) (anchors []string) {
	punctuation := regexp.MustCompile(`[^\w -]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllSubmatch(page, -1) {
		words := punctuation.ReplaceAllString(strings.ToLower(string(heading[1])), "")
		anchors = append(anchors, strings.ReplaceAll(words, " ", "-"))
	}
	return anchors
}

func TestDocsLinksLeadToFilesAndHeadings(t *testing.T) {
	relativeLink := regexp.MustCompile(`\]\(([\w./-]*)(?:#([\w-]+))?\)`)
	for _, page := range docsPages() {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		name := strings.TrimPrefix(page, rig.Root()+"/")
		for _, link := range relativeLink.FindAllStringSubmatch(string(text), -1) {
			target, anchor := page, link[2]
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s, which does not exist", name, link[1])
				continue
			}
			if linked, _ := os.ReadFile(target); anchor != "" && !slices.Contains(docsAnchors(linked), anchor) {
				t.Errorf("%s links to %s#%s, but there is no such heading", name, link[1], anchor)
			}
		}
	}
}

func TestTheContentsListEveryPage(t *testing.T) {
	// The pages of stored formats are listed by formats.md.
	contents := deployRead(t, "docs/README.md") + deployRead(t, "docs/formats.md")
	for _, page := range docsPages() {
		name := strings.TrimPrefix(filepath.ToSlash(page), filepath.ToSlash(rig.Root())+"/docs/")
		if filepath.Base(page) != "README.md" && !strings.Contains(contents, "]("+name) {
			t.Errorf("docs/README.md does not link to %s", name)
		}
	}
}
