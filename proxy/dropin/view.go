package dropin

import (
	"net/http"
	"slices"
	"strings"

	"foretile/config"
	"foretile/proxy/catalog"
	"foretile/proxy/wmts"
	"foretile/tile"
	"foretile/upstream"
	"foretile/upstream/ogc"
)

// view is one discovery under one config. It is replaced whole.
type view struct {
	version uint64
	cfg     *config.Config
	found   findings
	index   *ogc.Index
	layers  []*catalog.Layer
	sources *sources
}

func (s *Site) newView(cfg *config.Config, found findings, version uint64) *view {
	v := &view{version: version, cfg: cfg, found: found}
	// The document that is missing may be the one that says which groups hold a guarded layer.
	if found.partial && guardsSomeLayers(cfg) {
		found = findings{}
	}
	v.index = ogc.NewIndex(s.origin, found.parsed(), found.isGiven)
	v.sources = &sources{origin: s.origin, client: s.client, cfg: cfg, index: v.index, elsewhere: found.elsewhere(s.origin)}
	for _, l := range v.index.Layers {
		if p, ok := v.index.Default(l); ok {
			v.layers = append(v.layers, v.describe(l, p))
		}
	}
	return v
}

func guardsSomeLayers(cfg *config.Config) bool {
	for _, settings := range cfg.Layers {
		if settings.URL == "" && settings.Auth != cfg.Defaults.Auth {
			return true
		}
	}
	return false
}

func (v *view) describe(l *ogc.Layer, byDefault ogc.Pyramid) *catalog.Layer {
	settings := settingsOf(v.cfg, l.Name)
	layer := &catalog.Layer{
		Name: l.Name, Title: l.Title, Attribution: l.Attribution, Settings: settings,
		Grids: v.index.Grids(l), Bounds: l.Bounds, Format: byDefault.Format, Extension: ogc.Extension(byDefault.Format),
		TileSize: l.TileSize(), TileJSON: l.TileJSON, Default: v.sources.build(byDefault),
	}
	if settings.Attribution != "" {
		layer.Attribution = settings.Attribution
	}
	if settings.Bounds != tile.World {
		layer.Bounds = settings.Bounds
	}
	if byDefault.Grid != tile.WebMercator {
		return layer
	}
	layer.XYZ = func(variant catalog.Variant) (*upstream.Source, error) {
		if !variant.Retina && variant.Query == "" && (variant.Extension == "" || variant.Extension == layer.Extension) {
			return layer.Default, nil
		}
		keep := func(name string) bool { return v.forwards(l, settings, name) }
		p, ok := v.index.XYZ(l, ogc.Choice{Retina: variant.Retina, Extension: variant.Extension, Query: variant.Query, Keep: keep})
		if !ok {
			return nil, catalog.ErrNoVariant
		}
		return v.sources.get(p), nil
	}
	return layer
}

// forwards says whether a parameter on one of our own routes goes to the origin. A credential
// never does, since those routes have only shared fetches.
func (v *view) forwards(l *ogc.Layer, settings *config.Layer, name string) bool {
	named := func(listed string) bool { return strings.EqualFold(listed, name) }
	return !slices.ContainsFunc(v.cfg.Credentials.Params, named) &&
		(len(settings.Params) == 0 || l.Declares(name) || slices.ContainsFunc(settings.Params, named))
}

func (v *view) match(path, query string) catalog.Match {
	other := catalog.Match{Kind: catalog.Advertised}
	switch v.index.Place(path, query, true) {
	case ogc.Outside:
		return catalog.Match{Kind: catalog.Outside}
	case ogc.Below:
		other.Kind = catalog.Unadvertised
	}
	request := v.index.Resolve(path, query)
	if request.Verdict == ogc.NotTile || request.Verdict == ogc.UnknownLayer || !v.sources.canShare(request.Pyramid) {
		return other
	}
	source := v.sources.get(request.Pyramid)
	switch {
	case request.Verdict == ogc.Found && source.Limits.Contains(request.Coord):
		return catalog.Match{Kind: catalog.Tile, Source: source, Coord: request.Coord, WMTS: request.Protocol == ogc.GetTile}
	case request.Protocol == ogc.GetMap: // a WMS draws any box
		return other
	}
	return catalog.Match{Kind: catalog.Refused, Source: source, Refusal: refusal(request, source.Limits)}
}

func refusal(request ogc.Request, limits tile.Limits) catalog.Refusal {
	status, code, text := http.StatusNotFound, "TileOutOfRange", "the tile is outside the grid, or this layer's zoom or bounds"
	switch c := request.Coord; {
	case request.Verdict == ogc.Malformed:
		status, code, text = http.StatusBadRequest, "InvalidParameterValue", "malformed tile address: the level, column and row are whole numbers"
	case request.Verdict != ogc.Found:
	case int(c.Z) >= len(limits) || limits[c.Z].Count() == 0:
		request.Locator = "TILEMATRIX"
	case c.Y >= limits[c.Z].MinY && c.Y < limits[c.Z].EndY:
		request.Locator = "TILECOL"
	}
	if request.Protocol == ogc.GetTile {
		return catalog.Refusal{Status: http.StatusBadRequest, ContentType: wmts.ContentType, Body: wmts.Exception(code, request.Locator, text)}
	}
	return catalog.Refusal{Status: status, ContentType: "text/plain; charset=utf-8", Body: text + "\n"}
}
