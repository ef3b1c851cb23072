package ogc

import (
	"slices"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
)

// resolveLists reads a URL that has a list. Only the tiles of TileJSON and its kin take one, since OGC servers disagree on what it means.
// A client may put a list of the origin's URL in another order, but give it no other value: the fetch has the operator's credentials.
func (x *Index) resolveLists(rawPath, rawQuery string) (found Result) {
	all, plain := orderedParams(rawQuery)
	q := all.Filter(func(p query.Param) bool { return !x.origin.repeats(all, p) })
	for _, p := range q {
		own := x.origin.params.Values(p.Key)
		plain = plain && (own == nil || slices.Equal(slices.Sorted(slices.Values(own)), slices.Sorted(slices.Values(all.Values(p.Key)))))
	}
	// A parameter that is repeated with one value would lose its copies.
	if !plain || len(all) != len(query.Parse(rawQuery)) || strings.Contains(rawPath, ";") {
		return Result{}
	}
	path := percent.Decode(rawPath)
	x.routes.find(path, func(r layerRoute) bool {
		if r.layer.revision == "" { // not a TileJSON layer
			return false
		}
		if values, rest, ok := x.matchRoute(r, path, q); ok {
			found = r.resolve(values, rest, len(rest) > 0)
		}
		return found.Verdict != NotTile
	})
	return found
}
