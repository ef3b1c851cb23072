package ogc

import (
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

// addToVariant gives the pyramid cache keys of its own. It is for a request that the origin may answer
// differently from the usual one. Stored keys depend on both arguments.
func (p *Pyramid) addToVariant(how, spelling string) {
	p.Variant += "\n" + how + " " + percent.Encode(spelling)
}

// IsListed reports whether the origin's documents list all that a client chose in the pyramid.
func (p *Pyramid) IsListed() bool {
	l := p.Layers[0]
	isUnlisted := func(param query.Param) bool {
		d := l.dimension(param.Key)
		return !param.Is("transparent", "tiled", "tilesorigin") && (d == nil || param.Value != d.Value)
	}
	hasListedStyle := p.style == "" || slices.Contains(l.Styles, p.style)
	hasListedFormat := p.Format == "" || slices.Contains(l.Formats, p.Format)
	return !p.needsRenderer && !p.Unadvertised && hasListedStyle && hasListedFormat && !slices.ContainsFunc(p.params, isUnlisted)
}

// URLs returns a function that gives the URL of each tile. at turns a path and query into a whole URL.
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

// useLevelsOf takes over a route's own names for levels, if it has any, and drops the levels that it lacks.
func (p *Pyramid) useLevelsOf(r *route) {
	if r.usesMatrixIDs() {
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

// CanBeCut reports whether the pyramid's tiles can be cut from a larger GetMap. JPEG tiles need an origin
// that offers PNG, or they would be encoded twice.
func (p *Pyramid) CanBeCut() bool {
	format := tile.Format(p.Format)
	return p.mapAt != nil && p.Grid == p.set.Grid && !p.mapAt.isGeoWebCache() && format.CanBeCut() &&
		(format.Extension() == "png" || slices.Contains(p.Layers[0].mapFormats, string(tile.PNG)))
}

// SuitsMetatiles reports whether the pyramid can be cut, and comes from a renderer that can be expected to draw any box.
func (p *Pyramid) SuitsMetatiles() bool { return p.CanBeCut() && !p.mapAt.servesTiles }

// MaxPixels is the longest side that the WMS says it draws, or 0.
func (p *Pyramid) MaxPixels() int { return p.mapAt.maxPixels }

// IsPlaced reports whether the pyramid's levels and tiles are those of a known grid.
func (p *Pyramid) IsPlaced() bool { return p.set != anyTiles }
