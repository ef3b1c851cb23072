package ogc

import (
	"cmp"
	"slices"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/internal/urltemplate"
	"foretile/tile"
)

// Pyramid is all the tiles of one layer in one grid, format, style and set of parameters.
type Pyramid struct {
	// Layers has several entries only for a request that names several.
	Layers []*Entry
	Grid   *tile.Grid
	Limits tile.Limits
	Format string
	// Variant is the same for every spelling of the pyramid. Stored keys depend on it.
	Variant string
	// Address is the origin's path and query, as a urltemplate.Template. All but its placeholders is escaped.
	Address string
	// Unadvertised marks a pyramid that no document describes, so that only the origin's answers can show that it has tiles.
	Unadvertised bool
	// Anonymous says that a client may have chosen more than the documents offer, such as another map. The pyramid
	// may then show layers besides Layers, and is fetched with none of the operator's credentials.
	Anonymous bool
	// OwnRoute marks a GetMap that we made up for the proxy's own routes, and Retina one of those for @2x.
	OwnRoute, Retina bool

	set        *MatrixSet
	mapAt      *getMapEndpoint // nil unless the tiles are fetched by GetMap
	northFirst bool
	style      string
	params     query.Query
	// needsRenderer marks a GetMap that a tile service would refuse, for its size or its several layers.
	needsRenderer bool
	// levelNames are what Address calls each level, if not by the set's ids.
	levelNames []string
}

// addToVariant gives the pyramid entries of its own, for a spelling that the origin may answer otherwise than the usual one.
func (p *Pyramid) addToVariant(how, spelling string) {
	p.Variant += "\n" + how + " " + percent.Encode(spelling)
}

// IsListed reports whether the origin's documents vouch for all that a client chose in the pyramid.
func (p *Pyramid) IsListed() bool {
	l := p.Layers[0]
	isUnlisted := func(param query.Param) bool {
		d := l.dimension(param.Key)
		return !param.Is("transparent", "tiled", "tilesorigin") && (d == nil || param.Value != d.Value)
	}
	return !p.needsRenderer && !p.Unadvertised && (p.style == "" || slices.Contains(l.Styles, p.style)) && (p.Format == "" || slices.Contains(l.Formats, p.Format)) &&
		!slices.ContainsFunc(p.params, isUnlisted)
}

// URLs returns what gives the URL of a tile of the grid. at turns a path and query into a whole URL.
func (p *Pyramid) URLs(at func(path, rawQuery string) string) func(tile.Coord) string {
	url := p.BoxURLs(at)
	return func(c tile.Coord) string { return url(c, nil) }
}

// BoxURLs is URLs for a caller that may give another box in place of the tile's own.
func (p *Pyramid) BoxURLs(at func(path, rawQuery string) string) func(tile.Coord, *tile.Box) string {
	path, rawQuery, _ := strings.Cut(p.Address, "?")
	template, err := urltemplate.Parse(at(path, rawQuery))
	if err != nil {
		return func(tile.Coord, *tile.Box) string { return "" } // a fetch then says that the URL is malformed
	}
	matrices, levelNames := p.set.matrices, p.levelNames
	values := urltemplate.Values{Grid: p.Grid, NorthFirst: p.northFirst, Level: func(z uint8) (string, uint32) {
		name := matrices[z].id
		if levelNames != nil {
			name = levelNames[z]
		}
		return percent.Encode(name), matrices[z].level.Rows
	}}
	return func(c tile.Coord, box *tile.Box) string { return template.ExpandBox(c, box, values) }
}

// getTileKeys are the parameters of a WMTS GetTile.
var getTileKeys = []string{"service", "request", "version", "layer", "style", "format", setField, matrixField, rowField, colField}

// service is a way to ask for tiles: by a route, or else at a KVP endpoint.
type service struct {
	route *route
	kvp   *kvpEndpoint
}

// pyramid reports false if the origin has no URL for the choice. An empty style or
// dimension stands for the default, which is then spelled out in the key and in the fetch.
//
// All services share the tiles of the link's usual one, unless only names the one that must be asked.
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

// useLevelsOf is for a route that has its own names for levels, and perhaps not all of them.
func (p *Pyramid) useLevelsOf(r *route) {
	if r.levels == nil && !r.byPosition {
		return
	}
	p.levelNames, p.Limits = r.levelNames(p.set), slices.Clone(p.Limits)
	for z := range p.Limits {
		if p.levelNames[z] == "" {
			p.Limits[z] = tile.Range{}
		}
	}
}

// addRepeats has the fetch give each parameter as often as the client did, since MapProxy and
// TiTiler, for two, read the copies as a list. It reports false if one of them names the tile.
func (p *Pyramid) addRepeats(repeated []query.Query) bool {
	_, rawQuery, _ := strings.Cut(p.Address, "?")
	sent := query.Parse(rawQuery)
	for _, copies := range repeated {
		already := sent.Filter(func(pair query.Param) bool { return pair.Key == copies[0].Key })
		if len(already) == 0 || len(already) >= len(copies) {
			continue
		}
		if _, value := already[0].Raw(); strings.Contains(value, "{") {
			return false
		}
		more := asSent(copies[len(already):])
		p.Address += "&" + more
		p.addToVariant("again", more)
	}
	return true
}

// fetchRoute prefers a template that has a place for every dimension.
func (l *Entry) fetchRoute(link *Link, format, style string, params query.Query) (found *route) {
	for _, r := range l.routes {
		fits := r.levels == nil && !r.byPosition && r.format == format &&
			(r.has(setField) && !link.ownRoute || r.set == link.Set.Name) && (r.has(styleField) || r.style == style) &&
			!slices.ContainsFunc(r.keys, func(key string) bool { return params.Has(key) && !r.has(key) })
		if fits && !slices.ContainsFunc(l.dimensions, func(d dimension) bool { return !r.has(d.Key) }) {
			return r
		}
		if fits && found == nil {
			found = r
		}
	}
	return found
}

// fill returns a Pyramid's Address, or "" if a value of the client's could lead to another path.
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
			if value = style; slices.Contains(l.Styles, style) {
				return percent.Encode(style)
			}
		default:
			d := l.dimension(field)
			if value = cmp.Or(params.Get(field), d.first); value == d.Value {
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

func (l *Entry) dimension(key string) *dimension {
	for i := range l.dimensions {
		if l.dimensions[i].Key == key {
			return &l.dimensions[i]
		}
	}
	return nil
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
