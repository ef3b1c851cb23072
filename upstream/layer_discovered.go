package upstream

import (
	"cmp"
	"slices"
	"sync"

	"foretile/internal/query"
	"foretile/tile"
	"foretile/upstream/internal/fetch"
	"foretile/upstream/internal/ogc"
)

// layer returns a discovered layer as the proxy's own routes offer it.
func (d *discovered) layer(entry *ogc.Entry) *Layer {
	settings := d.settingsOf(entry.Name)
	byDefault, _ := d.Index.Default(entry)
	layer := &Layer{Metadata: entry.Metadata, Settings: settings, Grids: d.Index.Grids(entry), Default: d.build(byDefault, fetch.Configured)}
	layer.Extension = layer.Default.Format.Extension()
	layer.Attribution = cmp.Or(settings.Attribution, entry.Attribution)
	if settings.Bounds != tile.World {
		layer.Bounds = settings.Bounds
	}
	layer.variant = d.variants(entry, nil)
	layer.isDiscovered = true
	if entry.HasConfiguredGrid() { // it is served in that grid alone, as a template is
		return layer
	}
	layer.sets = sync.OnceValue(func() []*MatrixSet { return d.matrixSets(layer, entry) }) // most layers are never asked
	return layer
}

// matrixSets leaves out a grid that has no tiles in the layer's default format, which is the one that our documents state.
func (d *discovered) matrixSets(layer *Layer, entry *ogc.Entry) (sets []*MatrixSet) {
	if layer.HasXYZ() {
		sets = append(sets, layer.defaultSet())
	}
	isTaken := func(name string) bool {
		return slices.ContainsFunc(sets, func(set *MatrixSet) bool { return set.Name == name })
	}
	for _, offer := range d.Index.Offers(entry) {
		p, ok := d.Index.Choose(entry, ogc.RouteChoice{Offer: offer})
		if !ok || tile.Format(p.Format) != layer.Default.Format {
			continue
		}
		build := func() *Source { return d.build(p, fetch.Configured) }
		set := newMatrixSet(offer.Name, offer.Grid, build().Limits)
		set.plain, set.variant = sync.OnceValue(build), d.variants(entry, offer) // a source is kept only once its tiles are wanted
		if isTaken(set.Name) {
			set.Name = set.UniqueName()
		}
		if _, _, hasTiles := set.Limits.Zooms(); hasTiles && !isTaken(set.Name) {
			sets = append(sets, set)
		}
	}
	return sets
}

// variants returns the function that finds a layer's sources in one grid. A nil offer is web mercator.
func (d *discovered) variants(entry *ogc.Entry, offer *ogc.Offer) func(Variant) (*Source, *ParamError) {
	settings := d.settingsOf(entry.Name)
	// A credential never goes to the origin, since our own routes have only shared fetches.
	forwards := func(p query.Param) bool {
		return !p.Is(d.Config.Credentials.Params...) && (settings.Params == nil || entry.Declares(p.Key) || p.Is(settings.Params...))
	}
	return func(v Variant) (*Source, *ParamError) {
		p, ok := d.Index.Choose(entry, ogc.RouteChoice{Offer: offer, Retina: v.Retina, Extension: v.Extension, Query: v.Query, Keep: forwards})
		if !ok {
			return nil, nil
		}
		asked := query.Parse(v.Query).Without(d.Config.Credentials.Params...).Filter(func(param query.Param) bool { return !p.Implies(param) })
		if err := checkParams(asked, d.Index.FetchParams(p), forwards); err != nil {
			return nil, err
		}
		return d.source(p), nil
	}
}
