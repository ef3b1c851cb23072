package ogc

import (
	"cmp"
	"slices"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
)

// getTileKeys are the parameters of a WMTS GetTile.
var getTileKeys = []string{"service", "request", "version", "layer", "style", "format", setField, matrixField, rowField, colField}

// service is a way to ask for tiles: by a route, or else at a KVP endpoint.
type service struct {
	route *route
	kvp   *kvpEndpoint
}

// pyramid returns the layer's tiles in one grid, format and style, or false if the origin has no URL for them. An empty
// style or dimension stands for the default, which is then spelled out in the key and in the fetch.
//
// Whichever service the client asked, the tiles are fetched from the link's usual one, so that all services
// share them. If only is not zero, that service is asked instead, and its tiles get keys of their own.
func (l *Entry) pyramid(link *Link, format, style string, params query.Query, only service) (Pyramid, bool) {
	if only == (service{}) || !l.noDefaultStyle {
		style = cmp.Or(style, l.Styles[0])
	}
	for _, d := range l.dimensions {
		value := cmp.Or(params.Get(d.Key), d.Value)
		params = params.Without(d.Key)
		if value != "" {
			params = append(params, query.New(d.Name, value))
		}
	}
	usual := service{kvp: link.kvp}
	if link.kvp == nil {
		usual.route = l.fetchRoute(link, format, style, params)
	}
	at := cmp.Or(only, usual)
	p := Pyramid{Layers: []*Entry{l}, Grid: link.Set.Grid, Limits: link.Limits, Format: format, set: link.Set, style: style, params: params}
	isOGC := true // only OGC services promise that names have no case, and that + is a space
	switch {
	case at.route != nil:
		p.Address, isOGC = l.fill(at.route, link.Set.Name, style, params), at.route.wmts
		p.useLevelsOf(at.route)
	case at.kvp != nil:
		var agrees bool
		if params, agrees = params.Beyond(at.kvp.fixed); !agrees {
			return p, false
		}
		request := "SERVICE=WMTS&REQUEST=GetTile&VERSION=1.0.0&LAYER=" + percent.Encode(l.Name) + "&STYLE=" + percent.Encode(style) +
			"&FORMAT=" + percent.Encode(format) + "&TILEMATRIXSET=" + percent.Encode(link.Set.Name) +
			"&TILEMATRIX={z}&TILEROW={y}&TILECOL={x}"
		p.Address = at.kvp.path + "?" + joinQueries(joinQueries(at.kvp.fixed.String(), request), params.String())
	}
	p.Variant = "tile " + percent.Encode(link.Set.identity) + " " + percent.Encode(format) + " " + percent.Encode(style) + " " + params.Canonical(isOGC) + l.revision
	if at != usual {
		path, _, _ := strings.Cut(p.Address, "?")
		p.addToVariant("at", path)
	}
	if !isOGC && slices.ContainsFunc(params, query.Param.IsAmbiguous) {
		p.addToVariant("written", asSent(params.Filter(query.Param.IsAmbiguous)))
	}
	if l.formatGuessed {
		p.Format = ""
	}
	return p, p.Address != ""
}

// fetchRoute returns the route by which to fetch some tiles, or nil. It prefers one that has a placeholder for every dimension.
func (l *Entry) fetchRoute(link *Link, format, style string, params query.Query) (found *route) {
	for _, r := range l.routes {
		servesSet := r.has(setField) && !link.ownRoute || r.set == link.Set.Name
		servesStyle := r.has(styleField) || r.style == style
		fixesAParam := slices.ContainsFunc(r.keys, func(key string) bool { return params.Has(key) && !r.has(key) })
		if !r.usesMatrixIDs() || r.format != format || !servesSet || !servesStyle || fixesAParam {
			continue
		}
		if !slices.ContainsFunc(l.dimensions, func(d dimension) bool { return !r.has(d.Key) }) {
			return r
		}
		if found == nil {
			found = r
		}
	}
	return found
}

// fill fills in all of a route but the tile's numbers, which gives a Pyramid's Address. It returns "" if a client's value could lead to another path.
func (l *Entry) fill(r *route, set, style string, params query.Query) string {
	safe := true
	address := r.escaped.Fill(func(field string) string {
		var value string
		switch field {
		case matrixField:
			return "{z}"
		case colField:
			return "{x}"
		case rowField:
			if r.fromBottom {
				return "{-y}"
			}
			return "{y}"
		case setField:
			return percent.Encode(set)
		case styleField:
			value = style
			if slices.Contains(l.Styles, style) {
				return percent.Encode(style)
			}
		default:
			d := l.dimension(field)
			value = cmp.Or(params.Get(field), d.first)
			if value == d.Value {
				return percent.Encode(value)
			}
		}
		safe = safe && !strings.ContainsAny(value, `/\;%`) && !hasDotSegment(value)
		return percent.Encode(value)
	})
	if !safe {
		return ""
	}
	rest := params.Filter(func(p query.Param) bool {
		d := l.dimension(p.Key)
		return d == nil || !r.has(p.Key) && p.Value != d.Value
	})
	path, rawQuery, _ := strings.Cut(address, "?")
	if r.wmts {
		return withQuery(path, joinQueries(rawQuery, rest.String()))
	}
	return withQuery(path, joinQueries(rawQuery, asSent(rest)))
}

// Default returns a link's pyramid in the layer's default format and style.
func (l *Entry) Default(link *Link) (Pyramid, bool) { return l.firstPyramid(link, "", nil) }

// firstPyramid takes the first format that has a URL.
func (l *Entry) firstPyramid(link *Link, style string, params query.Query) (Pyramid, bool) {
	for _, format := range l.Formats {
		if p, ok := l.pyramid(link, format, style, params, service{}); ok {
			return p, true
		}
	}
	return Pyramid{}, false
}
