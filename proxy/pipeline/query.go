package pipeline

import (
	"net/url"
	"slices"
	"strings"
)

// Queries are read by hand because net/url drops a pair that holds a semicolon.
// Names match in any case.

// param returns the first value of a parameter, decoded.
func param(query, name string) (string, bool) {
	for pair := range strings.SplitSeq(query, "&") {
		if given, value, _ := strings.Cut(pair, "="); strings.EqualFold(unescapeQuery(given), name) {
			return unescapeQuery(value), true
		}
	}
	return "", false
}

func hasAnyParam(query string, names []string) bool {
	return query != "" && slices.ContainsFunc(names, func(name string) bool { _, found := param(query, name); return found })
}

// withoutParams leaves every other pair as it was sent.
func withoutParams(query string, names ...string) string {
	pairs := slices.DeleteFunc(strings.Split(query, "&"), func(pair string) bool {
		given, _, _ := strings.Cut(pair, "=")
		given = unescapeQuery(given)
		return pair == "" || slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(given, name) })
	})
	return strings.Join(pairs, "&")
}

func unescapeQuery(text string) string {
	if plain, err := url.QueryUnescape(text); err == nil {
		return plain
	}
	return text
}
