package ogc

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/tile"
)

// Pyramid is all the tiles of one layer in one grid, format, style and set of parameters.
type Pyramid struct {
	// Layers has several entries only for a WMS request that names several.
	Layers []*Layer
	Grid   *tile.Grid
	Limits tile.Limits
	Format string
	// Variant is the same for every spelling of the pyramid. Stored keys depend on it.
	Variant string
	// Address is the origin's path and query, with marks where a tile's position goes.
	Address string

	set        *MatrixSet
	fromBottom bool
}

// The marks in an Address. Everything else in it is escaped, so they cannot occur by chance.
const (
	matrixMark     = "\x01"
	colMark        = "\x02"
	rowMark        = "\x03"
	boxMark        = "\x04"
	swappedBoxMark = "\x05"
)

// Locate returns the path and query of a tile within Limits.
func (p *Pyramid) Locate(c tile.Coord) (path, rawQuery string) {
	b := make([]byte, 0, len(p.Address)+96)
	for i := range len(p.Address) {
		switch mark := p.Address[i]; mark {
		case matrixMark[0]:
			b = append(b, percent.Encode(p.set.matrices[c.Z].id)...)
		case colMark[0]:
			b = strconv.AppendUint(b, uint64(c.X), 10)
		case rowMark[0]:
			row := c.Y
			if p.fromBottom {
				row = p.set.matrices[c.Z].level.Rows - 1 - c.Y
			}
			b = strconv.AppendUint(b, uint64(row), 10)
		case boxMark[0], swappedBoxMark[0]:
			b = appendBox(b, p.Grid.Extent(c), mark == swappedBoxMark[0])
		default:
			b = append(b, mark)
		}
	}
	path, rawQuery, _ = strings.Cut(string(b), "?")
	return path, rawQuery
}

func appendBox(b []byte, box tile.Box, northFirst bool) []byte {
	edges := [...]float64{box.West, box.South, box.East, box.North}
	if northFirst {
		edges = [...]float64{box.South, box.West, box.North, box.East}
	}
	for _, edge := range edges {
		b = append(strconv.AppendFloat(b, edge, 'f', -1, 64), ',')
	}
	return b[:len(b)-1]
}

// getTileKeys are the parameters of a WMTS GetTile.
var getTileKeys = []string{"service", "request", "version", "layer", "style", "format", setField, matrixField, rowField, colField}

// pyramid reports false if the origin has no URL for the choice. An empty style or
// dimension stands for the default, which is then spelled out in the key and in the fetch.
func (l *Layer) pyramid(link *Link, format, style string, params query.Query) (Pyramid, bool) {
	style = cmp.Or(style, l.Styles[0])
	for _, d := range l.dimensions {
		value := cmp.Or(params.Get(d.Key), d.Value)
		if params = params.Without(d.Key); value != "" {
			params = append(params, query.New(d.Name, value))
		}
	}
	p := Pyramid{Layers: []*Layer{l}, Grid: link.Set.Grid, Limits: link.Limits, Format: format, set: link.Set}
	foldNames := true
	if link.kvp != nil {
		var agrees bool
		if params, agrees = params.Beyond(link.kvp.fixed); !agrees {
			return p, false
		}
		request := "SERVICE=WMTS&REQUEST=GetTile&VERSION=1.0.0&LAYER=" + percent.Encode(l.Name) + "&STYLE=" + percent.Encode(style) +
			"&FORMAT=" + percent.Encode(format) + "&TILEMATRIXSET=" + percent.Encode(link.Set.Name) +
			"&TILEMATRIX=" + matrixMark + "&TILEROW=" + rowMark + "&TILECOL=" + colMark
		p.Address = link.kvp.path + "?" + joinQueries(joinQueries(link.kvp.fixed.String(), request), params.String())
	} else {
		r := l.fetchRoute(link, format, style, params)
		if r == nil {
			return p, false
		}
		p.Address, p.fromBottom = l.fill(r, link.Set.Name, style, params), r.fromBottom
		foldNames = r.wmts // only OGC services promise that names have no case
	}
	p.Variant = "tile " + percent.Encode(link.Set.identity) + " " + percent.Encode(format) + " " + percent.Encode(style) + " " + params.Canonical(foldNames) + l.revision
	return p, p.Address != ""
}

// fetchRoute prefers a template that has a place for every dimension.
func (l *Layer) fetchRoute(link *Link, format, style string, params query.Query) (found *route) {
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

// fill returns "" if a value of the client's could lead to another path.
func (l *Layer) fill(r *route, set, style string, params query.Query) string {
	safe := true
	address := r.escaped.fill(func(field string) string {
		var value string
		switch field {
		case matrixField:
			return matrixMark
		case colField:
			return colMark
		case rowField:
			return rowMark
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

func (l *Layer) dimension(key string) *dimension {
	for i := range l.dimensions {
		if l.dimensions[i].Key == key {
			return &l.dimensions[i]
		}
	}
	return nil
}

// Default returns a link's pyramid in the layer's default format and style.
func (l *Layer) Default(link *Link) (Pyramid, bool) { return l.firstPyramid(link, "", nil) }

// firstPyramid takes the first format that has a URL.
func (l *Layer) firstPyramid(link *Link, style string, params query.Query) (Pyramid, bool) {
	for _, format := range l.Formats {
		if p, ok := l.pyramid(link, format, style, params); ok {
			return p, true
		}
	}
	return Pyramid{}, false
}
