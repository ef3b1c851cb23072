package urltemplate

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"foretile/internal/pattern"
	"foretile/internal/percent"
	"foretile/tile"
)

// This file undoes what other tools put round a template, and tells its placeholders from JSON.

var (
	// braced finds what is meant as a placeholder, known or not. {"a":1}, {a:1} and {1,2} are not.
	braced        = regexp.MustCompile(`\{(?: *[\w!+.-]*[A-Za-z!+-][\w!+.-]* *|(?i:switch:|header:?\()[^{}]*)\}`)
	escapedBraces = regexp.MustCompile(`(?i)%7B(?:[\w!+.:,-]|%2[1BC]|%3A)+%7D`)
	// josmPrefix is tms:, tms[19]: or wms[1,19]:, with the levels that exist.
	josmPrefix = regexp.MustCompile(`(?i)^(?:tms|wms)(?:\[(?:(\d{1,2}) ?[,-] ?)?(\d{1,2})\])?:`)
)

// IsTemplate tells a URL template from the URL of a map server, which may have JSON in its query.
func IsTemplate(rawURL string) bool {
	location, _, _ := strings.Cut(rawURL, "?")
	return strings.Contains(location, "{") || braced.MatchString(unescapePlaceholders(rawURL))
}

// unescapePlaceholders restores a template that has been through a browser's address bar or a URL library.
func unescapePlaceholders(text string) string {
	if braced.MatchString(text) {
		return text
	}
	restored := escapedBraces.ReplaceAllStringFunc(text, func(escaped string) string {
		if plain := percent.Decode(escaped); braced.MatchString(plain) {
			return plain
		}
		return escaped
	})
	for _, token := range braced.FindAllString(restored, -1) {
		if p, known := readPlaceholder(strings.Trim(token, "{}")); known && p.locates() {
			return restored
		}
	}
	return text
}

// WithoutDollars turns ${z}/${x}/${y}, as OpenLayers 2 and GDAL write it, into {z}/{x}/{y}. It changes nothing
// if a part of the address has no $, and leaves what looks like an environment variable, such as ${PREFIX}.
func WithoutDollars(text string) string {
	var out strings.Builder
	var found []placeholder
	done := 0
	for _, at := range braced.FindAllStringIndex(text, -1) {
		name, before := text[at[0]+1:at[1]-1], text[done:at[0]]
		p, known := readPlaceholder(name)
		isVariable := name == strings.ToUpper(name) && !strings.Contains("XYZ -Y", name)
		switch hasDollar := strings.HasSuffix(before, "$"); {
		case known && !hasDollar && p.locates():
			return text
		case known && hasDollar && !isVariable:
			out.WriteString(strings.TrimRight(before, "$"))
			found, done = append(found, p), at[0]
		}
	}
	if !makeAddress(found) {
		return text
	}
	return out.String() + text[done:]
}

// cutJOSMPrefix also returns the levels that the prefix names, or else all.
func cutJOSMPrefix(text string) (rest string, minZoom, maxZoom int) {
	prefix := josmPrefix.FindStringSubmatch(text)
	if prefix == nil {
		return text, 0, tile.MaxZoom
	}
	minZoom, _ = strconv.Atoi(prefix[1])
	maxZoom, _ = strconv.Atoi(prefix[2])
	if maxZoom == 0 {
		maxZoom = tile.MaxZoom
	}
	return text[len(prefix[0]):], minZoom, maxZoom
}

// splitTemplate cuts a template at its placeholders, and escapes the rest where it could not be sent as it is.
func splitTemplate(text string) (p pattern.Pattern, _ error) {
	var state escaper
	done := 0
	for _, at := range append(braced.FindAllStringIndex(text, -1), []int{len(text), len(text)}) {
		literal, err := state.escape(text[done:at[0]])
		if err != nil {
			return p, err
		}
		p.Literals, done = append(p.Literals, literal), at[1]
		if at[1] > at[0] {
			p.Fields = append(p.Fields, text[at[0]+1:at[1]-1])
		}
	}
	if state.depth > 0 {
		return p, errors.New("the URL has a { with no }")
	}
	return p, nil
}

// EscapeJSON escapes any JSON in the query of a server's URL, which cannot be sent as it is.
func EscapeJSON(rawURL string) string {
	escaped, err := new(escaper).escape(rawURL)
	if err != nil || !strings.Contains(rawURL, "{") {
		return rawURL
	}
	return escaped
}

// escaper goes through a template's literals in order. JSON can hold placeholders, and so span several.
type escaper struct {
	inQuery bool
	depth   int // of the braces of JSON
}

func (e *escaper) escape(literal string) (string, error) {
	var out []byte
	for i, c := range []byte(literal) {
		switch {
		case c == '?':
			e.inQuery = true
		case c == '{' && !e.inQuery && strings.Contains(literal[i:], "}"):
			return "", errors.New("the URL's path has braces that hold no placeholder: write %7B and %7D for the characters themselves")
		case c == '{' && !e.inQuery:
			return "", errors.New("the URL has a { with no }")
		case c == '{':
			e.depth++
		case c == '}' && e.depth == 0:
			return "", errors.New("the URL has a } with no {")
		}
		// net/url sends a query as it is, and servers such as Tomcat refuse JSON's punctuation there.
		if c == ' ' || e.depth > 0 && (c < ' ' || c > '~' || strings.IndexByte("\"#<>[\\]^`{|}", c) >= 0) {
			out = fmt.Appendf(out, "%%%02X", c)
		} else {
			out = append(out, c)
		}
		if c == '}' {
			e.depth--
		}
	}
	return string(out), nil
}
