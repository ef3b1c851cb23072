package upstream

import (
	"net/url"

	"foretile/config"
	"foretile/tile"
)

// usualMaxZoom is advertised for a layer with no zoom limit. GDAL opens a layer at its
// deepest level, and cannot address a world that is 2^31 pixels wide.
const usualMaxZoom = 22

// A Layer is a map that clients can ask for, wherever its tiles come from.
type Layer struct {
	tile.Metadata
	Settings *config.LayerSettings
	// Grids has every grid that the layer is cached in.
	Grids []*tile.Grid
	// Default is the source of the zero Variant or, without HasXYZ, that of the first grid.
	Default *Source
	// Extension is the suffix of Default's tiles, without the dot, or "" if that is not known.
	Extension string

	variant func(Variant) (*Source, *ParamError)
	// mount is the start of Name that names an origin, slash included. Only the root Scope has such layers.
	mount string
}

// FullName is the name that purges, stats and auth know the layer by. In a named origin's Scope, Name lacks the origin's.
func (l *Layer) FullName() string { return l.Default.Layer }

// Path is where the layer is served below its Scope: escaped, with no slash at either end.
func (l *Layer) Path() string { return l.mount + url.PathEscape(l.Name[len(l.mount):]) }

// Variant is what a request on the proxy's own routes may choose.
type Variant struct {
	Retina    bool
	Extension string // without the dot; "" for the default format
	Query     string // raw, without the route's own parameters
}

// HasXYZ reports whether the layer has web-mercator tiles, and so the proxy's own routes.
func (l *Layer) HasXYZ() bool { return l.Default.Grid.SameTiles(tile.WebMercator) }

// Source is Choose for a caller that needs no reason.
func (l *Layer) Source(v Variant) *Source {
	source, _ := l.Choose(v)
	return source
}

// Choose returns the web-mercator source of a variant. That is nil if the layer has no such format or
// scale, or if one of the parameters cannot be obeyed, which the error then names. The source keeps none of v's strings.
func (l *Layer) Choose(v Variant) (*Source, *ParamError) {
	switch {
	case !l.HasXYZ():
		return nil, nil
	case !v.Retina && v.Query == "" && (v.Extension == "" || v.Extension == l.Extension):
		return l.Default, nil
	}
	return l.variant(v)
}

// Zooms returns the levels to advertise to clients.
func (l *Layer) Zooms() (first, last int) {
	if first, last, _ = l.Default.Limits.Zooms(); last == tile.MaxZoom {
		last = max(usualMaxZoom, first)
	}
	return first, last
}
