package ogc

import (
	"cmp"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
)

// resolveUnadvertisedQuery is for a tile whose layer and address are parameters. No name in q is repeated.
func (x *Index) resolveUnadvertisedQuery(rawPath string, q query.Query, otherMap bool) Result {
	path := endpointKey(percent.Decode(rawPath))
	if at := cmp.Or(x.getTile[path], x.moreGetTile[path]); at != nil && q.Is("request", "GetTile") {
		return x.resolveUnadvertisedGetTile(rawPath, q, otherMap || len(contradictions(q, at.fixed)) > 0)
	}
	service, isService := x.queryService(path, q)
	a, spell := service.readAddress(q)
	params := q.Without(service.keys...)
	if !isService || spell == nil || q.Has("request") || params.Has(otherLayerKeys...) {
		return Result{}
	}
	layers, fault := x.layersNamed(service.names)
	if layers == nil {
		return fault
	}
	format, isOffered := layers[0].expectedFormat(q.Get("format"))
	if format == "" {
		return Result{}
	}
	u := newUnadvertisedQuery(rawPath, q, spell)
	u.layers, u.format, u.params = layers, format, params
	u.anonymous = otherMap || service.anonymous || !isOffered
	a.set, a.byPosition = service.set, service.byPosition
	switch {
	case service.isWebMercator:
		a.set = worldMercator.Name
		return u.locateIn(&wholeWorld, a)
	case otherMap:
		return u.unplaced(a)
	}
	return u.locate(a)
}

// resolveUnadvertisedGetTile is for a GetTile in a format that the layer does not list, or of another map than the origin's.
func (x *Index) resolveUnadvertisedGetTile(rawPath string, q query.Query, otherMap bool) Result {
	l, a := x.byName[q.Get("layer")], getTileAddress(q)
	isWMTS := (!q.Has("service") || q.Is("service", "WMTS")) && (!q.Has("version") || q.Is("version", "1.0.0"))
	if l == nil || !isWMTS || q.Get("format") == "" || a.params.Has(otherLayerKeys...) {
		return Result{}
	}
	format, isOffered := l.expectedFormat(q.Get("format"))
	link, _, _ := l.position(a)
	if format == "" || link == nil && !otherMap {
		return Result{}
	}
	u := newUnadvertisedQuery(rawPath, q, func(level, col, row string) map[string]string {
		return map[string]string{matrixField: level, colField: col, rowField: row}
	})
	u.layers, u.protocol, u.format, u.params, u.chosen = []*Entry{l}, GetTile, format, a.params, q
	u.anonymous = otherMap || !isOffered
	if otherMap {
		return u.unplaced(a)
	}
	return u.locate(a)
}

// spelling returns the values of the parameters that hold a tile's address, by their names in lower case.
type spelling func(level, col, row string) map[string]string

func newUnadvertisedQuery(rawPath string, q query.Query, values spelling) *unadvertisedURL {
	return &unadvertisedURL{asked: rawPath + "?" + escapeLiteral(q.Raw()), spell: func(level, col, row string) string {
		pairs, address := make([]string, len(q)), values(level, col, row)
		for i, p := range q {
			pairs[i] = escapeLiteral(q[i : i+1].Raw())
			if value, found := address[p.Key]; found {
				name, _ := p.Raw()
				pairs[i] = escapeLiteral(name) + "=" + value
			}
		}
		return escapeLiteral(rawPath) + "?" + strings.Join(pairs, "&")
	}}
}
