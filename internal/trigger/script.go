// Package trigger is foretile's side of a PostGIS database: the SQL that makes a table announce
// its edits, and the connection over which they are heard. docs/formats/edits.md has the formats.
package trigger

import (
	"crypto/sha256"
	_ "embed"
	"fmt"
	"io"
	"strings"
	"text/template"
	"unicode"
	"unicode/utf8"
)

// maxName bounds a name in bytes, so that a layer's leaves room for the boxes in a notification.
const maxName = 1000

var (
	//go:embed schema.sql
	schema string
	//go:embed script.sql
	script string
)

// Script says which table announces its edits to which layer.
type Script struct {
	Table, Column, Layer string
	// Remove drops the table's triggers for the layer, whatever their column.
	Remove bool
}

// Check returns an error if a name cannot be right. Only the database can tell the rest.
func (s Script) Check() error {
	for _, name := range []struct{ of, text string }{{"table", s.Table}, {"column", s.Column}, {"layer", s.Layer}} {
		if name.text == "" || len(name.text) > maxName || !utf8.ValidString(name.text) || strings.Contains(name.text, "\x00") {
			return fmt.Errorf("the name of the %s must be UTF-8 text of 1 to %d bytes", name.of, maxName)
		}
	}
	if strings.ContainsFunc(s.Layer, unicode.IsControl) {
		return fmt.Errorf("no layer can be named %q: a layer's name is one line of text", s.Layer)
	}
	return nil
}

// Write writes the SQL of a script that has passed Check. It is one statement, so it takes effect whole or not at all.
func (s Script) Write(out io.Writer) error {
	digest := sha256.Sum256([]byte(s.Layer))
	parsed := template.Must(template.New("").Funcs(template.FuncMap{"literal": literal}).Parse(script))
	return parsed.Execute(out, struct {
		Script
		Schema, TriggerPrefix string
	}{s, schema, fmt.Sprintf("foretile_%x_", digest[:8])})
}

// literal quotes text so that it means the same inside dollar quotes, to psql, and in any client encoding.
func literal(text string) string {
	var quoted strings.Builder
	for _, r := range text {
		switch {
		case r > 0xffff:
			fmt.Fprintf(&quoted, `\U%08x`, r)
		case r < ' ' || r > '~' || strings.ContainsRune(`$'\`, r):
			fmt.Fprintf(&quoted, `\u%04x`, r)
		default:
			quoted.WriteRune(r)
		}
	}
	return "E'" + quoted.String() + "'"
}
