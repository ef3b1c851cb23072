package upstream

import (
	"regexp"
	"slices"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
)

// A URL shows the present if it gives a dimension as "now" and not as a date. Its map then changes as time passes, so its tiles get a short lifetime.
var (
	dimensionName = regexp.MustCompile(`time|date|^dim_|^elevation$`)
	presentWord   = regexp.MustCompile(`(?i)^(current|present|latest|now|today)$`)
	// presentValue finds, in a list or range, such a word (as in now-1h), the default, or an end that is left open.
	presentValue = regexp.MustCompile(`(?i)(^|[,/])\s*((current|present|latest|now|today|default)\b|(\.\.)?\s*($|[,/]))`)
)

// addressShowsPresent reports whether a path and query give a dimension as the present.
func addressShowsPresent(address, layer string) bool {
	path, rawQuery, _ := strings.Cut(address, "?")
	segments := strings.Split(percent.Decode(path), "/")
	isLayerName := func(segment string) bool { return strings.HasSuffix("/"+layer, "/"+segment) } // after its origin's, if that has one
	// One "default" in a REST path is the style. A second one is a dimension.
	return strings.Contains(strings.ToLower(path), "/default/default/") ||
		slices.ContainsFunc(segments, func(segment string) bool { return presentWord.MatchString(segment) && !isLayerName(segment) }) ||
		slices.ContainsFunc(query.Parse(rawQuery), paramShowsPresent)
}

func paramShowsPresent(p query.Param) bool {
	if dimensionName.MatchString(p.Key) {
		return presentValue.MatchString(p.Value)
	}
	// A WMTS dimension can have any name.
	return presentWord.MatchString(p.Value) && !p.Is("layer", "layers", "style", "styles", "map")
}

// variantShowsPresent is addressShowsPresent for the words of a variant. Unlike an address, those name
// each dimension of a REST path, and each that was left to its default.
func variantShowsPresent(variant string) bool {
	words := strings.FieldsFunc(variant, func(r rune) bool { return r == ' ' || r == '?' })
	return slices.ContainsFunc(words, func(word string) bool {
		return strings.Contains(word, "=") && slices.ContainsFunc(query.Parse(word), paramShowsPresent)
	})
}
