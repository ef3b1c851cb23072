// Package query reads URL queries as map clients and servers write them. url.ParseQuery will not
// do: it drops pairs such as "format=image/png; mode=8bit", and forgets their order and spelling.
// Names match in any case.
package query

import (
	"iter"
	"net/url"
	"slices"
	"strings"

	"foretile/internal/percent"
)

// Param is one pair. A Name or Value with a broken escape is left as it was written.
type Param struct {
	Key         string // Name in lower case
	Name, Value string
	// Broken says that there is such an escape.
	Broken bool
	raw    string
}

// New returns a pair that was not read from a URL.
func New(name, value string) Param {
	return Param{Key: strings.ToLower(name), Name: name, Value: value}
}

// Raw returns the name and value as they were written, for a reader to whom + is not a space.
func (p Param) Raw() (name, value string) {
	name, value, _ = strings.Cut(p.raw, "=")
	return name, value
}

// IsAmbiguous reports whether the pair was written with a + or with no =, which servers read in different ways.
func (p Param) IsAmbiguous() bool {
	return p.raw != "" && (strings.Contains(p.raw, "+") || !strings.Contains(p.raw, "="))
}

// Is reports whether the pair has one of the names.
func (p *Param) Is(names ...string) bool {
	for _, name := range names {
		if len(name) == len(p.Key) && strings.EqualFold(p.Key, name) {
			return true
		}
	}
	return false
}

// Query holds pairs in the order sent. Its methods leave it unchanged.
type Query []Param

// Parse reads every pair of a raw query.
func Parse(raw string) Query { return slices.Collect(All(raw)) }

// All is Parse for a caller that may stop early.
func All(raw string) iter.Seq[Param] {
	return func(yield func(Param) bool) {
		for pair := range strings.SplitSeq(raw, "&") {
			rawName, rawValue, _ := strings.Cut(pair, "=")
			name, nameOK := unescape(rawName)
			value, valueOK := unescape(rawValue)
			if pair != "" && !yield(Param{strings.ToLower(name), name, value, !nameOK || !valueOK, pair}) {
				return
			}
		}
	}
}

// Has is Parse(raw).Has(names...), at a fraction of its cost.
func Has(raw string, names ...string) bool {
	for pair := range strings.SplitSeq(raw, "&") {
		rawName, _, _ := strings.Cut(pair, "=")
		if name, _ := unescape(rawName); (&Param{Key: name}).Is(names...) {
			return true
		}
	}
	return false
}

func unescape(text string) (string, bool) {
	if plain, err := url.QueryUnescape(text); err == nil {
		return plain, true
	}
	return text, false
}

// Lookup returns the first value of a parameter.
func (q Query) Lookup(name string) (string, bool) {
	for i := range q {
		if q[i].Is(name) {
			return q[i].Value, true
		}
	}
	return "", false
}

// Get is Lookup, with "" for a missing parameter.
func (q Query) Get(name string) string {
	value, _ := q.Lookup(name)
	return value
}

// Values returns every value of a parameter, in the order sent.
func (q Query) Values(name string) (values []string) {
	for i := range q {
		if q[i].Is(name) {
			values = append(values, q[i].Value)
		}
	}
	return values
}

// IsList reports whether a parameter has several different values.
func (q Query) IsList(name string) bool { return len(slices.Compact(q.Values(name))) > 1 }

// Has reports whether there is a parameter with any of the names.
func (q Query) Has(names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { _, found := q.Lookup(name); return found })
}

// Is compares a parameter's value in any case, as servers do for keywords.
func (q Query) Is(name, keyword string) bool { return strings.EqualFold(q.Get(name), keyword) }

// Filter returns the pairs that keep accepts.
func (q Query) Filter(keep func(Param) bool) (kept Query) {
	for _, p := range q {
		if keep(p) {
			kept = append(kept, p)
		}
	}
	return kept
}

// Without returns the pairs that have none of the names.
func (q Query) Without(names ...string) Query {
	return q.Filter(func(p Param) bool { return !p.Is(names...) })
}

// With returns the query with a pair at its end, in place of any of that name.
func (q Query) With(name, value string) Query { return append(q.Without(name), New(name, value)) }

// Beyond returns the pairs that fixed does not name, and false if one of the others contradicts it.
// If fixed gives a name several different values, every pair with that name counts as a contradiction.
func (q Query) Beyond(fixed Query) (rest Query, agrees bool) {
	if len(fixed) == 0 {
		return q, true
	}
	agrees = true
	return q.Filter(func(p Param) bool {
		agrees = agrees && !slices.ContainsFunc(fixed, func(f Param) bool { return f.Is(p.Key) && f.Value != p.Value })
		return !fixed.Has(p.Key)
	}), agrees
}

// Raw joins parsed pairs as they were written.
func (q Query) Raw() string { return q.join(func(p Param) string { return p.raw }) }

// String escapes every pair afresh.
func (q Query) String() string {
	return q.join(func(p Param) string { return percent.Encode(p.Name) + "=" + percent.Encode(p.Value) })
}

// Canonical is the same for every order of the parameters and, with foldNames, every case of their names.
// Stored keys depend on it.
func (q Query) Canonical(foldNames bool) string {
	sorted := slices.SortedStableFunc(slices.Values(q), func(a, b Param) int { return strings.Compare(a.Key, b.Key) })
	if foldNames {
		for i := range sorted {
			sorted[i].Name = sorted[i].Key
		}
	}
	return Query(sorted).String()
}

func (q Query) join(spell func(Param) string) string {
	pairs := make([]string, len(q))
	for i, p := range q {
		pairs[i] = spell(p)
	}
	return strings.Join(pairs, "&")
}
