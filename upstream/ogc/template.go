package ogc

import (
	"errors"
	"slices"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
)

// The placeholders of a template, in lower case. Any other is a dimension.
const (
	matrixField = "tilematrix"
	colField    = "tilecol"
	rowField    = "tilerow"
	setField    = "tilematrixset"
	styleField  = "style"
	maxFields   = 16
)

// pattern is text with placeholders.
type pattern struct {
	literals []string // one more than fields
	fields   []string
}

func parsePattern(text string) (p pattern, err error) {
	for {
		literal, rest, found := strings.Cut(text, "{")
		p.literals = append(p.literals, literal)
		if !found {
			return p, nil
		}
		field, rest, closed := strings.Cut(rest, "}")
		if !closed || field == "" || len(p.fields) == maxFields {
			return p, errors.New("its URL template is malformed")
		}
		p.fields, text = append(p.fields, strings.ToLower(field)), rest
	}
}

func (p pattern) mapLiterals(convert func(string) string) pattern {
	literals := make([]string, len(p.literals))
	for i, literal := range p.literals {
		literals[i] = convert(literal)
	}
	return pattern{literals, p.fields}
}

// match adds the placeholders' values to found. A value holds no slash and ends at the first
// occurrence of the literal after it, except that the last literal must end the text.
func (p pattern) match(text string, found query.Query) (query.Query, bool) {
	text, ok := strings.CutPrefix(text, p.literals[0])
	for i := 0; ok && i < len(p.fields); i++ {
		var value string
		if next := p.literals[i+1]; i == len(p.fields)-1 {
			value, ok = strings.CutSuffix(text, next)
			text = ""
		} else {
			value, text, ok = strings.Cut(text, next)
		}
		earlier, repeated := found.Lookup(p.fields[i])
		ok = ok && !strings.Contains(value, "/") && (!repeated || earlier == value)
		found = append(found, query.New(p.fields[i], value))
	}
	return found, ok && text == ""
}

func (p pattern) fill(value func(field string) string) string {
	var b strings.Builder
	for i, field := range p.fields {
		b.WriteString(p.literals[i])
		b.WriteString(value(field))
	}
	b.WriteString(p.literals[len(p.fields)])
	return b.String()
}

// template is the path and query of a family of URLs at the origin.
type template struct {
	escaped pattern // path and query, to fill
	path    pattern // decoded, to match
	keys    []string
	values  []pattern // one for each key
}

func parseTemplate(path, rawQuery string) (*template, error) {
	escaped, err := parsePattern(withQuery(path, strings.TrimRight(rawQuery, "&")))
	if err != nil {
		return nil, err
	}
	decoded, err := parsePattern(path)
	if err != nil {
		return nil, err
	}
	t := &template{escaped: escaped.mapLiterals(escapeLiteral), path: decoded.mapLiterals(percent.Decode)}
	q, plain := distinctParams(rawQuery)
	if !plain || climbs(path) {
		return nil, errors.New("its URL template has a dot segment or a malformed query")
	}
	for _, p := range q {
		value, err := parsePattern(p.Value)
		if err != nil {
			return nil, err
		}
		t.keys, t.values = append(t.keys, p.Key), append(t.values, value)
	}
	return t, nil
}

func (t *template) has(field string) bool { return slices.Contains(t.escaped.fields, field) }

// hasSegment reports whether the template spells out a name where a placeholder might be.
func (t *template) hasSegment(name string) bool {
	inPath := slices.ContainsFunc(t.path.literals, func(literal string) bool { return strings.Contains(literal, "/"+name+"/") })
	return name != "" && (inPath || slices.ContainsFunc(t.values, func(value pattern) bool { return value.literals[0] == name }))
}

// match returns the placeholders' values and the parameters that the template does not name.
func (t *template) match(path string, q query.Query) (values, rest query.Query, ok bool) {
	values, ok = t.path.match(path, make(query.Query, 0, len(t.escaped.fields)))
	for i := 0; ok && i < len(t.keys); i++ {
		var value string
		if value, ok = q.Lookup(t.keys[i]); ok {
			values, ok = t.values[i].match(value, values)
		}
	}
	if !ok {
		return nil, nil, false
	}
	return values, q.Without(t.keys...), true
}

// shelves finds the few templates that a path might match, among thousands.
type shelves[T any] map[string][]T

const shelfMarks = "/@"

func (s shelves[T]) add(t *template, item T) {
	prefix := t.path.literals[0]
	shelf := prefix[:strings.LastIndexAny(prefix, shelfMarks)+1]
	s[shelf] = append(s[shelf], item)
}

// find offers the candidates for a decoded path to accept, longest prefix first, until it takes one.
func (s shelves[T]) find(path string, accept func(T) bool) bool {
	for end := len(path); end > 0; {
		if end = strings.LastIndexAny(path[:end], shelfMarks); end >= 0 && slices.ContainsFunc(s[path[:end+1]], accept) {
			return true
		}
	}
	return false
}
