package upstream

import (
	"net/url"
	"strings"

	"foretile/config"
	"foretile/tile"
)

// A Layer is a map that clients can ask for, wherever its tiles come from.
type Layer struct {
	tile.Metadata
	// Settings are the layer's own in the config, or else the defaults.
	Settings *config.LayerSettings
	// Grids has every grid that the layer is cached in.
	Grids []*tile.Grid
	// Default is the source of the zero Variant or, without HasXYZ, that of the first grid.
	Default *Source
	// Extension is the suffix of Default's tiles, without the dot, or "" if that is not known.
	Extension string

	variant func(Variant) (*Source, *ParamError)
	// sets gives MatrixSets. It is nil for a layer that has only Default's grid: one that was not discovered, or whose settings give it a grid.
	sets         func() []*MatrixSet
	isDiscovered bool
	// mount is the start of Name that names an origin, slash included. Only the root Scope has such layers.
	mount string
	// inGuardedSite says, of a layer with a mount, that its own scope GuardsSite.
	inGuardedSite bool
}

// TakesKey reports whether ?key= in the layer's URLs is for the proxy, and not for the origin. That
// can be so for a layer with no auth of its own, since it may be a group whose members have one.
func (l *Layer) TakesKey() bool { return l.Settings.Auth != nil || l.inGuardedSite }

// FullName is the name that purges, stats and auth know the layer by. For a named origin's layer it is
// ORIGIN/LAYER, whereas Name is only LAYER in that origin's own Scope.
func (l *Layer) FullName() string { return l.Default.Layer }

// Path is where the layer is served below its Scope: escaped, with no slash at either end.
func (l *Layer) Path() string { return l.mount + url.PathEscape(l.Name[len(l.mount):]) }

// Variant is what a request on the proxy's own routes may choose.
type Variant struct {
	Retina    bool
	Extension string // without the dot; "" for the default format
	Query     string // raw, without the route's own parameters
	Grid      string // a name of one of MatrixSets; "" for the grid of /{layer}/{z}/{x}/{y}
}

// HasXYZ reports whether the layer has web-mercator tiles.
func (l *Layer) HasXYZ() bool { return l.Default.Grid.SameTiles(tile.WebMercator) }

// HasPlainRoute reports whether /{layer}/{z}/{x}/{y} serves the layer. It does so in the only grid of a layer that
// is configured with one, and otherwise in web mercator.
func (l *Layer) HasPlainRoute() bool { return l.sets == nil || l.HasXYZ() }

// HasFeatures reports whether the layer's format is known to be vector tiles or GeoJSON.
func (l *Layer) HasFeatures() bool {
	extension := l.Default.Format.Extension()
	usual, _ := tile.FormatOf(extension)
	return usual == tile.Vector || extension == "geojson"
}

// HasTerrain reports whether the layer is a template of Cesium's tiles, in one of the two grids that Cesium knows.
func (l *Layer) HasTerrain() bool {
	grid := l.Default.Grid
	return strings.Contains(l.Settings.URL, "}.terrain") && (grid.SameTiles(tile.WorldCRS84Quad) || grid.SameTiles(tile.WebMercator))
}

// MatrixSets returns the grids in which the proxy's own routes offer the layer, Default's first if it is
// web mercator. There may be none. The caller must not change the slice.
func (l *Layer) MatrixSets() []*MatrixSet {
	if l.sets != nil {
		return l.sets()
	}
	return []*MatrixSet{l.defaultSet()}
}

func (l *Layer) defaultSet() *MatrixSet {
	return newMatrixSet(l.Default.Grid.Name, l.Default.Grid, l.Default.Limits)
}

// MatrixSet finds one of MatrixSets by its Name or its UniqueName, or returns nil.
func (l *Layer) MatrixSet(name string) *MatrixSet {
	for _, set := range l.MatrixSets() {
		if name == set.Name || strings.HasPrefix(name, set.Name) && name == set.UniqueName() {
			return set
		}
	}
	return nil
}

// Source returns the source of a variant. That is nil if the layer has no such grid, format or scale, or if
// one of the parameters cannot be obeyed, which the error then names. The source keeps none of v's strings.
func (l *Layer) Source(v Variant) (*Source, *ParamError) {
	if v.Grid != "" {
		switch set := l.MatrixSet(v.Grid); {
		case set == nil:
			return nil, nil
		case set.variant != nil && l.isPlain(v):
			return set.plain(), nil
		case set.variant != nil:
			return set.variant(v)
		}
	}
	switch {
	case !l.HasPlainRoute():
		return nil, nil
	case l.isPlain(v):
		return l.Default, nil
	}
	return l.variant(v)
}

// isPlain reports whether a variant chooses nothing but a grid.
func (l *Layer) isPlain(v Variant) bool {
	return !v.Retina && v.Query == "" && (v.Extension == "" || v.Extension == l.Extension)
}

// Zooms returns the first and last levels of Default that documents advertise to clients.
func (l *Layer) Zooms() (first, last int) { return zoomsToAdvertise(l.Default.Grid, l.Default.Limits) }
