package ogc

import (
	"cmp"
	"slices"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/tile"
)

// Pyramid is all the tiles of one layer in one grid, format, style and set of parameters.
type Pyramid struct {
	// Layers has several entries only for a WMS request that names several.
	Layers []*Entry
	Grid   *tile.Grid
	Limits tile.Limits
	Format string
	// Variant is the same for every spelling of the pyramid. Stored keys depend on it.
	Variant string
	// Address is the origin's path and query, as a tile.Template. All but its placeholders is escaped.
	Address string

	set        *MatrixSet
	northFirst bool
}

// URLs returns what gives the URL of a tile within Limits. at turns a path and query into a whole URL.
func (p *Pyramid) URLs(at func(path, rawQuery string) string) func(tile.Coord) string {
	path, rawQuery, _ := strings.Cut(p.Address, "?")
	template, err := tile.ParseTemplate(at(path, rawQuery))
	if err != nil {
		return func(tile.Coord) string { return "" } // a fetch then says that the URL is malformed
	}
	matrices := p.set.matrices
	values := tile.TemplateValues{Grid: p.Grid, NorthFirst: p.northFirst, Level: func(z uint8) (string, uint32) {
		return percent.Encode(matrices[z].id), matrices[z].level.Rows
	}}
	return func(c tile.Coord) string { return template.Expand(c, values) }
}

// getTileKeys are the parameters of a WMTS GetTile.
var getTileKeys = []string{"service", "request", "version", "layer", "style", "format", setField, matrixField, rowField, colField}

// pyramid reports false if the origin has no URL for the choice. An empty style or
// dimension stands for the default, which is then spelled out in the key and in the fetch.
func (l *Entry) pyramid(link *Link, format, style string, params query.Query) (Pyramid, bool) {
	style = cmp.Or(style, l.Styles[0])
	for _, d := range l.dimensions {
		value := cmp.Or(params.Get(d.Key), d.Value)
		params = params.Without(d.Key)
		if value != "" {
			params = append(params, query.New(d.Name, value))
		}
	}
	p := Pyramid{Layers: []*Entry{l}, Grid: link.Set.Grid, Limits: link.Limits, Format: format, set: link.Set}
	foldNames := true
	if link.kvp != nil {
		var agrees bool
		if params, agrees = params.Beyond(link.kvp.fixed); !agrees {
			return p, false
		}
		request := "SERVICE=WMTS&REQUEST=GetTile&VERSION=1.0.0&LAYER=" + percent.Encode(l.Name) + "&STYLE=" + percent.Encode(style) +
			"&FORMAT=" + percent.Encode(format) + "&TILEMATRIXSET=" + percent.Encode(link.Set.Name) +
			"&TILEMATRIX={z}&TILEROW={y}&TILECOL={x}"
		p.Address = link.kvp.path + "?" + joinQueries(joinQueries(link.kvp.fixed.String(), request), params.String())
	} else {
		r := l.fetchRoute(link, format, style, params)
		if r == nil {
			return p, false
		}
		p.Address = l.fill(r, link.Set.Name, style, params)
		foldNames = r.wmts // only OGC services promise that names have no case
	}
	p.Variant = "tile " + percent.Encode(link.Set.identity) + " " + percent.Encode(format) + " " + percent.Encode(style) + " " + params.Canonical(foldNames) + l.revision
	return p, p.Address != ""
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
		safe = safe && !strings.ContainsAny(value, `/\;%`) && !climbs(value)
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
	return withQuery(path, joinQueries(rawQuery, rest.String()))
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
		if p, ok := l.pyramid(link, format, style, params); ok {
			return p, true
		}
	}
	return Pyramid{}, false
}
