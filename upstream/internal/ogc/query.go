package ogc

import (
	"slices"
	"strings"

	"foretile/internal/bypass"
	"foretile/internal/query"
)

const maxParams = 64

// operationKeys choose an operation, and say nothing of which map is meant.
var operationKeys = []string{"service", "request", "version", "acceptversions"}

// distinctParams returns one pair for each name. It reports false for a query that an origin
// might read otherwise than we do: one with a bad escape, an unusual name, or two values for one name.
func distinctParams(rawQuery string) (q query.Query, plain bool) {
	q, plain = make(query.Query, 0, min(strings.Count(rawQuery, "="), maxParams)), true
	for p := range query.All(rawQuery) {
		switch earlier, repeated := q.Lookup(p.Key); {
		case len(q) == maxParams:
			return q, false
		case isUnreadable(p):
			plain = false
		case repeated:
			plain = plain && (earlier == p.Value || p.Is(operationKeys...) && strings.EqualFold(earlier, p.Value))
		default:
			q = append(q, p)
		}
	}
	return q, plain
}

// whyNotPlain says why distinctParams has reported false for a query.
func whyNotPlain(rawQuery string) Result {
	q, _ := distinctParams(rawQuery)
	if len(q) == maxParams {
		return notCached(bypass.TooLarge, "it has too many parameters")
	}
	for p := range query.All(rawQuery) {
		switch {
		case isUnreadable(p): // its name may be all of a secret
			return notCached(bypass.AmbiguousQuery, "a parameter has a bad % escape or an unusual name")
		case p.Value != q.Get(p.Key) && !p.Is(operationKeys...):
			return notCachedFor(bypass.AmbiguousQuery, p.Name)
		}
	}
	return notCached(bypass.AmbiguousQuery, "it names two operations")
}

func isUnreadable(p query.Param) bool { return p.Broken || !isPlainName(p.Name) }

// repeatedParams returns the copies of each parameter that a query has more than once, but for operationKeys.
func repeatedParams(rawQuery string) (repeated []query.Query) {
	all := query.Parse(rawQuery)
	distinct, _ := distinctParams(rawQuery)
	if len(all) == len(distinct) {
		return nil
	}
	for _, first := range distinct.Without(operationKeys...) {
		if copies := all.Filter(func(p query.Param) bool { return p.Key == first.Key }); len(copies) > 1 {
			repeated = append(repeated, copies)
		}
	}
	return repeated
}

// asSent is q.String(), but leaves an ambiguous pair as the client wrote it.
func asSent(q query.Query) string {
	pairs := make([]string, len(q))
	for i, p := range q {
		pairs[i] = q[i : i+1].String()
		if p.IsAmbiguous() {
			pairs[i] = escapeLiteral(q[i : i+1].Raw())
		}
	}
	return strings.Join(pairs, "&")
}

// Servers trim names and fold non-ASCII letters, each in its own way.
func isPlainName(name string) bool {
	return name != "" && !strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' })
}

// orderedParams is distinctParams, but keeps every pair of a list, such as TiTiler's bidx=3&bidx=2&bidx=1.
func orderedParams(rawQuery string) (q query.Query, plain bool) {
	q, plain = distinctParams(rawQuery)
	if plain || strings.Count(rawQuery, "&") >= maxParams {
		return q, plain
	}
	all := query.Parse(rawQuery)
	q = nil
	for _, p := range all {
		if p.Broken || !isPlainName(p.Name) || p.Is(operationKeys...) && !all.Is(p.Key, p.Value) {
			return q, false
		}
		if !q.Has(p.Key) || all.IsList(p.Key) && !p.Is(operationKeys...) {
			q = append(q, p)
		}
	}
	return q, true
}

// contradictions returns the pairs of q to which fixed gives another value.
func contradictions(q, fixed query.Query) query.Query {
	if len(fixed) == 0 {
		return nil
	}
	return q.Filter(func(p query.Param) bool {
		if fixed.IsList(p.Key) {
			return !slices.Equal(q.Values(p.Key), fixed.Values(p.Key))
		}
		own, named := fixed.Lookup(p.Key)
		return named && own != p.Value
	})
}

func keysOf(q query.Query) (keys []string) {
	for _, p := range q {
		keys = append(keys, p.Key)
	}
	return keys
}
