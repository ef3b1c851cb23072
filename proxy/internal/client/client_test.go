package client

import (
	"io/fs"
	"strings"
	"testing"
)

func TestJoiningLeavesOutNoCode(t *testing.T) {
	for source, want := range map[string]string{
		"// a\n  /** b */\n/**\n * c * d\n */\ne();\n":          "e();\n",
		"// a\r\n/**\r\n * b\r\n */\r\nc();\r\n":                "c();\r\n",
		"import { a, B } from './c.js';\nexport const d = a;\n": "const d = a;\n",
	} {
		if got := string(asPart([]byte(source))); got != want {
			t.Errorf("%q became %q", source, got)
		}
	}
	for _, source := range []string{
		"const a = b\n  * c;\n",
		"/** @type {A} */ (a).b(); /** c */\n",
		"/** @type {A} */ (a).b();\nc();\n/* d */ e();\n",
		"a('https://b'); // c\n",
		"import { a as b } from './c.js';\n",
	} {
		if got := string(asPart([]byte(source))); got != source {
			t.Errorf("%q became %q", source, got)
		}
	}
}

func TestSourcesCanBeJoined(t *testing.T) {
	names, _ := fs.Glob(sources, "js/*.js")
	for _, name := range names {
		source, _ := sources.ReadFile(name)
		for line := range strings.Lines(string(source)) {
			if strings.Count(line, "`")%2 != 0 {
				t.Errorf("%s has a string of several lines, part of which could be taken for a comment: %s", name, line)
			}
			if strings.HasPrefix(line, "import ") && !importLine.MatchString(line) {
				t.Errorf("%s has an import that is not one line of plain names: %s", name, line)
			}
		}
	}
}
