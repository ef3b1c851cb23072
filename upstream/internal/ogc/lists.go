package ogc

import (
	"slices"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
)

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

// repeats reports whether a query gives a parameter just what the origin's URL does.
func (o *Origin) repeats(q query.Query, p query.Param) bool {
	own := o.params.Values(p.Key)
	if len(own) > 1 {
		return slices.Equal(own, q.Values(p.Key))
	}
	return len(own) == 1 && own[0] == p.Value
}

// withoutOwnLists leaves out of a client's query the lists that it repeats from the origin's URL, since every fetch gets those.
func (o *Origin) withoutOwnLists(rawQuery string) string {
	if !o.hasLists {
		return rawQuery
	}
	q := query.Parse(rawQuery)
	return q.Filter(func(p query.Param) bool { return !o.params.IsList(p.Key) || !o.repeats(q, p) }).Raw()
}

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
