package ogc

import (
	"slices"

	"foretile/internal/bypass"
	"foretile/internal/query"
)

// choosesMap reports whether a parameter is one by which anybody may choose among a server's maps.
func choosesMap(p query.Param) bool { return p.Is(publicKeys...) }

// resolveOtherMap reads a request that contradicts the origin's URL or an endpoint's, as map=night does map=world.
// A GetMap says itself where its tile lies, so it needs no document of that map. Other tiles are left to resolveUnadvertised.
func (x *Index) resolveOtherMap(path string, q query.Query, rawQuery string) Result {
	other, at := contradictions(q, x.origin.params), x.getMap[endpointKey(path)]
	if at != nil {
		other = append(other, contradictions(q, at.fixed)...)
	}
	if secret := slices.IndexFunc(other, func(p query.Param) bool { return !choosesMap(p) }); secret >= 0 {
		return notCachedFor(bypass.OtherMap, other[secret].Name)
	}
	if at == nil || !q.Is("request", "GetMap") {
		if q.Has("request") && !q.Is("request", "GetTile") {
			return notCached(bypass.NotATile, "")
		}
		return notCachedFor(bypass.OtherMap, other[0].Name)
	}
	endpoint := *at
	endpoint.isOtherMap = true
	endpoint.fixed = at.fixed.Filter(func(p query.Param) bool { return !other.Has(p.Key) })
	// The fetch is given the origin's public parameters in any case.
	q = q.Filter(func(p query.Param) bool { return other.Has(p.Key) || !x.origin.public.Has(p.Key) })
	found := withRepeats(x.resolveGetMap(&endpoint, q), rawQuery)
	if found.Verdict == Found {
		found.Pyramid.Unadvertised, found.Pyramid.Anonymous = true, true
		found.Pyramid.addToVariant("by", "anybody")
	}
	return found
}
