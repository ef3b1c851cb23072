package ogc

import (
	"net/url"
	"slices"
	"strings"
)

const maxParams = 64

// param is one decoded pair of a query. key is its name in lower case.
type param struct{ key, name, value string }

// query holds parameters in the order sent. url.ParseQuery will not do: it drops
// pairs such as "format=image/png; mode=8bit".
type query []param

func newParam(name, value string) param { return param{strings.ToLower(name), name, value} }

// parseQuery reports false for a query that an origin might read otherwise than we do:
// one with a bad escape, an unusual name, or two values for one name.
func parseQuery(raw string) (q query, plain bool) {
	if raw == "" {
		return nil, true
	}
	q, plain = make(query, 0, min(strings.Count(raw, "&")+1, maxParams)), true
	for pair := range strings.SplitSeq(raw, "&") {
		if pair == "" {
			continue
		}
		if len(q) == maxParams {
			return q, false
		}
		rawName, rawValue, _ := strings.Cut(pair, "=")
		name, nameErr := url.QueryUnescape(rawName)
		value, valueErr := url.QueryUnescape(rawValue)
		if nameErr != nil || valueErr != nil || !isPlainName(name) {
			plain = false
			continue
		}
		p := newParam(name, value)
		if earlier, repeated := q.lookup(p.key); repeated {
			plain = plain && (earlier == value || slices.Contains(operationKeys, p.key) && strings.EqualFold(earlier, value))
			continue
		}
		q = append(q, p)
	}
	return q, plain
}

// operationKeys choose an operation, and say nothing of which map is meant.
var operationKeys = []string{"service", "request", "version", "acceptversions"}

// Servers trim names and fold non-ASCII letters, each in its own way.
func isPlainName(name string) bool {
	return name != "" && !strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' })
}

func (q query) lookup(key string) (string, bool) {
	for i := range q {
		if q[i].key == key {
			return q[i].value, true
		}
	}
	return "", false
}

func (q query) get(key string) string {
	value, _ := q.lookup(key)
	return value
}

func (q query) has(key string) bool {
	_, found := q.lookup(key)
	return found
}

func (q query) hasAny(keys ...string) bool { return slices.ContainsFunc(keys, q.has) }

// is compares a value in any case, as servers do for keywords.
func (q query) is(key, keyword string) bool { return strings.EqualFold(q.get(key), keyword) }

func (q query) filter(keep func(param) bool) (kept query) {
	for _, p := range q {
		if keep(p) {
			kept = append(kept, p)
		}
	}
	return kept
}

func (q query) without(keys ...string) query {
	return q.filter(func(p param) bool { return !slices.Contains(keys, p.key) })
}

// beyond returns the parameters that fixed does not name, and false if one contradicts it.
func (q query) beyond(fixed query) (rest query, agrees bool) {
	if len(fixed) == 0 {
		return q, true
	}
	agrees = true
	return q.filter(func(p param) bool {
		value, named := fixed.lookup(p.key)
		agrees = agrees && (!named || value == p.value)
		return !named
	}), agrees
}

func (q query) with(name, value string) query {
	p := newParam(name, value)
	return append(q.without(p.key), p)
}

func (q query) String() string {
	var b []byte
	for i, p := range q {
		if i > 0 {
			b = append(b, '&')
		}
		b = appendEscaped(append(appendEscaped(b, p.name), '='), p.value)
	}
	return string(b)
}

// canonical is the same for every order of the parameters and, with foldNames, every case.
func (q query) canonical(foldNames bool) string {
	sorted := slices.SortedFunc(slices.Values(q), func(a, b param) int { return strings.Compare(a.key, b.key) })
	if foldNames {
		for i := range sorted {
			sorted[i].name = sorted[i].key
		}
	}
	return query(sorted).String()
}

// escape makes text safe both as a path segment and as a query value.
func escape(text string) string { return string(appendEscaped(nil, text)) }

func appendEscaped(b []byte, text string) []byte { return appendEscapedBut(b, text, "-._~:,@") }

func appendEscapedBut(b []byte, text, safe string) []byte {
	const digits = "0123456789ABCDEF"
	for i := range len(text) {
		c := text[i]
		if c|0x20 >= 'a' && c|0x20 <= 'z' || c >= '0' && c <= '9' || strings.IndexByte(safe, c) >= 0 {
			b = append(b, c)
		} else {
			b = append(b, '%', digits[c>>4], digits[c&15])
		}
	}
	return b
}

// escapeLiteral escapes only what cannot stand in a URL, in text that may be escaped already.
func escapeLiteral(text string) string {
	safe := "-._~:,@/?&=;+!$'()*"
	if _, err := url.PathUnescape(text); err == nil {
		safe += "%"
	}
	return string(appendEscapedBut(nil, text, safe))
}
