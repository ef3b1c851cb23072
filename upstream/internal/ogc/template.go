package ogc

import (
	"errors"
	"slices"
	"strings"

	"foretile/internal/pattern"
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

func parsePattern(text string) (pattern.Pattern, error) {
	if strings.Count(text, "{") <= maxFields {
		if p, err := pattern.Parse(text); err == nil && !p.Has("") {
			return p, nil
		}
	}
	return pattern.Pattern{}, errors.New("its URL template is malformed")
}

// matchInto adds the placeholders' values to found. A value holds no slash, and a repeated placeholder has one value.
func matchInto(found *query.Query, p pattern.Pattern, text string) bool {
	return p.Match(text, func(field, value string) bool {
		earlier, repeated := found.Lookup(field)
		*found = append(*found, query.New(field, value))
		return !strings.Contains(value, "/") && (!repeated || earlier == value)
	})
}

// template is the path and query of a family of URLs at the origin.
type template struct {
	escaped pattern.Pattern   // path and query, to fill
	path    pattern.Pattern   // decoded, to match
	names   []string          // of the query's parameters
	keys    []string          // those in lower case
	values  []pattern.Pattern // one for each key
	lists   query.Query       // the pairs of each key that has several values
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
	t := &template{escaped: escaped.MapLiterals(escapeLiteral), path: decoded.MapLiterals(percent.Decode)}
	q, plain := orderedParams(rawQuery)
	if !plain || hasDotSegment(path) {
		return nil, errors.New("its URL template has a dot segment or a malformed query")
	}
	t.lists = q.Filter(func(p query.Param) bool { return q.IsList(p.Key) })
	if strings.Contains(t.lists.Raw(), "{") {
		return nil, errors.New("its URL template has a placeholder in a repeated parameter")
	}
	for _, p := range q {
		if slices.Contains(t.keys, p.Key) {
			continue
		}
		value, err := parsePattern(p.Value)
		if err != nil {
			return nil, err
		}
		t.names, t.keys, t.values = append(t.names, p.Name), append(t.keys, p.Key), append(t.values, value)
	}
	return t, nil
}

func (t *template) has(field string) bool { return t.escaped.Has(field) }

// hasSegment reports whether the template spells out a name where a placeholder might be.
func (t *template) hasSegment(name string) bool {
	inPath := slices.ContainsFunc(t.path.Literals, func(literal string) bool { return strings.Contains(literal, "/"+name+"/") })
	return name != "" && (inPath || slices.ContainsFunc(t.values, func(value pattern.Pattern) bool { return value.Literals[0] == name }))
}

// match returns the placeholders' values and the parameters that the template does not name.
// anyCase says that the server reads a parameter's name in any case.
func (t *template) match(path string, q query.Query, anyCase bool) (values, rest query.Query, ok bool) {
	values = make(query.Query, 0, len(t.escaped.Fields))
	ok = matchInto(&values, t.path, path)
	for i := 0; ok && i < len(t.keys); i++ {
		at := slices.IndexFunc(q, func(p query.Param) bool { return p.Name == t.names[i] || anyCase && p.Key == t.keys[i] })
		ok = at >= 0 && matchInto(&values, t.values[i], q[at].Value) && t.matchesList(q, t.keys[i])
	}
	if !ok {
		return nil, nil, false
	}
	return values, q.Without(t.keys...), true
}

// matchesList reports whether q gives a parameter the template's list of values or, if it has no list, just one value.
func (t *template) matchesList(q query.Query, key string) bool {
	if t.lists.Has(key) {
		return slices.Equal(q.Values(key), t.lists.Values(key))
	}
	return len(q.Values(key)) == 1
}

// prefixIndex finds the few templates that a path might match, among thousands.
type prefixIndex[T any] map[string][]T

const prefixEnds = "/@"

func (s prefixIndex[T]) add(t *template, item T) {
	prefix := t.path.Literals[0]
	prefix = prefix[:strings.LastIndexAny(prefix, prefixEnds)+1]
	s[prefix] = append(s[prefix], item)
}

// find offers the candidates for a decoded path to accept, longest prefix first, until it takes one.
func (s prefixIndex[T]) find(path string, accept func(T) bool) bool {
	for end := len(path); end > 0; {
		if end = strings.LastIndexAny(path[:end], prefixEnds); end >= 0 && slices.ContainsFunc(s[path[:end+1]], accept) {
			return true
		}
	}
	return false
}

// mayMatch is match for a server that reads names in any case, and may take any one of a parameter's values.
func (t *template) mayMatch(path string, q query.Query) bool {
	for i, key := range t.keys {
		fits := func(value string) bool { return matchInto(new(query.Query), t.values[i], value) }
		if !slices.ContainsFunc(q.Values(key), fits) || t.lists.Has(key) && !t.matchesList(q, key) {
			return false
		}
	}
	return matchInto(new(query.Query), t.path, path)
}
