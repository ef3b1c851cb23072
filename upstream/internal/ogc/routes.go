package ogc

import (
	"slices"
	"strings"

	"foretile/internal/query"
)

// matchRoute is template.match for a layer's route. It refuses a request whose further parameters may choose another
// layer at the same path, as ?set=staff may: the fetch would then get round that layer's auth and purges.
func (x *Index) matchRoute(r layerRoute, path string, q query.Query) (values, rest query.Query, ok bool) {
	values, rest, ok = r.match(path, q, r.wmts)
	if !ok || len(rest) == 0 {
		return values, rest, ok
	}
	withoutSuffix := strings.TrimSuffix(path, r.suffix())
	mayBeAnothers := x.routes.find(path, func(other layerRoute) bool {
		return other.layer != r.layer && rest.Has(other.keys...) && other.mayMatch(withoutSuffix+other.suffix(), q)
	})
	return values, rest, !mayBeAnothers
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

// suffix is what follows the last placeholder of the route's path, or "" if the path has none.
func (r *route) suffix() string {
	if len(r.path.Fields) == 0 {
		return ""
	}
	return r.path.Literals[len(r.path.Fields)]
}

// endsInNumbers reports whether the route's last three segments are its level, column and row, the last two in either order.
func (r *route) endsInNumbers() (rowFirst, ok bool) {
	fields, literals := r.path.Fields, r.path.Literals
	n := len(fields)
	if n < 3 || !strings.HasSuffix(literals[n-3], "/") || literals[n-2] != "/" || literals[n-1] != "/" || strings.Contains(literals[n], "/") {
		return false, false
	}
	rowFirst = slices.Equal(fields[n-3:], []string{matrixField, rowField, colField})
	return rowFirst, rowFirst || slices.Equal(fields[n-3:], []string{matrixField, colField, rowField})
}
