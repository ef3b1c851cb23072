package upstream

import (
	"cmp"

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
	layer.Extension, layer.Attribution = layer.Default.Format.Extension(), cmp.Or(settings.Attribution, entry.Attribution)
	if settings.Bounds != tile.World {
		layer.Bounds = settings.Bounds
	}
	// A credential never goes to the origin, since our own routes have only shared fetches.
	forwards := func(p query.Param) bool {
		return !p.Is(d.Config.Credentials.Params...) && (len(settings.Params) == 0 || entry.Declares(p.Key) || p.Is(settings.Params...))
	}
	layer.variant = func(v Variant) (*Source, *ParamError) {
		p, ok := d.Index.XYZ(entry, ogc.Choice{Retina: v.Retina, Extension: v.Extension, Query: v.Query, Keep: forwards})
		if !ok {
			return nil, nil
		}
		asked := query.Parse(v.Query).Without(d.Config.Credentials.Params...).Filter(func(param query.Param) bool { return !p.Implies(param) })
		if err := checkParams(asked, d.Index.Sent(p), forwards); err != nil {
			return nil, err
		}
		return d.source(p), nil
	}
	return layer
}
