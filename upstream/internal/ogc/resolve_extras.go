package ogc

import (
	"cmp"
	"slices"
	"strings"

	"foretile/internal/query"
)

// getMapOptions are the further parameters that WMS and WMS-C define. A dimension's starts with dim_.
var getMapOptions = []string{"transparent", "bgcolor", "time", "elevation", "tiled", "tilesorigin"}

// WithoutExtras returns a tile's query with only the parameters that its protocol, its layers or the origin's URLs define.
// If the URL is no tile's, or if dropsExtras does not hold for each of its layers, the query comes back as it is.
func (x *Index) WithoutExtras(rawPath, rawQuery string, dropsExtras func(*Entry) bool) string {
	readable, _ := distinctParams(rawQuery)
	found := x.Resolve(rawPath, readable.Raw())
	p := &found.Pyramid
	if found.Verdict != Found || slices.ContainsFunc(p.Layers, func(l *Entry) bool { return !dropsExtras(l) }) {
		return rawQuery
	}
	fixed := x.fixedParams(pathKey(rawPath))
	isDefined := func(param query.Param) bool {
		isUsed := readable.Has(param.Key) && !p.params.Has(param.Key)
		isOption := found.Protocol == GetMap && (param.Is(getMapKeys...) || param.Is(getMapOptions...) || strings.HasPrefix(param.Key, "dim_"))
		namesMap := param.Is("map", "project") || param.Is(otherLayerKeys...) || x.origin.params.Has(param.Key) || fixed.Has(param.Key)
		return isUsed || isOption || namesMap || slices.ContainsFunc(p.Layers, func(l *Entry) bool { return l.defines(param.Key) })
	}
	return query.Parse(rawQuery).Filter(isDefined).Raw()
}

// fixedParams returns those that the documents' URLs for GetTile and GetMap have at a path.
func (x *Index) fixedParams(path string) (fixed query.Query) {
	if at := cmp.Or(x.getTile[path], x.moreGetTile[path]); at != nil {
		fixed = append(fixed, at.fixed...)
	}
	if at := x.getMap[path]; at != nil {
		fixed = append(fixed, at.fixed...)
	}
	return fixed
}

// defines reports whether a parameter, named in lower case, is one of the layer's dimensions or is in one of its URLs.
func (l *Entry) defines(key string) bool {
	return l.dimension(key) != nil || slices.ContainsFunc(l.routes, func(r *route) bool { return slices.Contains(r.keys, key) })
}
