// Package pattern fills in and matches text with {placeholders}. Every URL template is one.
package pattern

import (
	"errors"
	"slices"
	"strings"
)

// Pattern is text with placeholders. Literals has one more entry than Fields, whose names lie between them.
type Pattern struct{ Literals, Fields []string }

// Parse splits text at its placeholders, whose names it puts in lower case.
func Parse(text string) (p Pattern, _ error) {
	for {
		literal, rest, found := strings.Cut(text, "{")
		p.Literals = append(p.Literals, literal)
		if !found {
			return p, nil
		}
		field, rest, closed := strings.Cut(rest, "}")
		if !closed {
			return p, errors.New("the URL has a { with no }")
		}
		p.Fields, text = append(p.Fields, strings.ToLower(field)), rest
	}
}

// UnescapeBraces restores a template that has been through a browser's address bar or a URL library.
var UnescapeBraces = strings.NewReplacer("%7B", "{", "%7b", "{", "%7D", "}", "%7d", "}").Replace

// Has reports whether the pattern has a placeholder.
func (p Pattern) Has(field string) bool { return slices.Contains(p.Fields, field) }

// MapLiterals returns the pattern with its literals converted.
func (p Pattern) MapLiterals(convert func(string) string) Pattern {
	literals := make([]string, len(p.Literals))
	for i, literal := range p.Literals {
		literals[i] = convert(literal)
	}
	return Pattern{literals, p.Fields}
}

// Fill returns the text with a value in each placeholder.
func (p Pattern) Fill(value func(field string) string) string {
	b := make([]byte, 0, 256)
	for i, field := range p.Fields {
		b = append(append(b, p.Literals[i]...), value(field)...)
	}
	return string(append(b, p.Literals[len(p.Fields)]...))
}

// Match reports whether text fits the pattern, with values that accept takes. A value ends at the
// first occurrence of the literal after it, except that the last literal must end the text.
func (p Pattern) Match(text string, accept func(field, value string) bool) bool {
	text, ok := strings.CutPrefix(text, p.Literals[0])
	for i := 0; ok && i < len(p.Fields); i++ {
		var value string
		if next := p.Literals[i+1]; i == len(p.Fields)-1 {
			value, ok = strings.CutSuffix(text, next)
			text = ""
		} else {
			value, text, ok = strings.Cut(text, next)
		}
		ok = ok && accept(p.Fields[i], value)
	}
	return ok && text == ""
}
