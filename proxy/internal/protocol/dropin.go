package protocol

import (
	"net/http"

	"foretile/config"
	"foretile/internal/bypass"
	"foretile/internal/getmap"
	"foretile/internal/query"
	"foretile/proxy/internal/assemble"
	"foretile/upstream"
)

// dropIn is the URLs of the map server that the proxy stands in for.
type dropIn struct{}

// match reports false for a path that is below the origin's URL but in none of the origin's documents,
// since one of our own routes may match it.
func (dropIn) match(r *Route) bool {
	m := r.Scope.Site().Match(r.Path, r.Query)
	if m.Kind == upstream.Outside {
		return false
	}
	r.Kind, r.FromSite, r.Private = PassThrough, true, query.Has(r.Query, r.Scope.Config().Credentials.Params...)
	r.Bypass, r.Cause = m.Bypass, m.Cause
	if m.Source == nil {
		if !r.Private && (m.Bypass == bypass.OffGrid || m.Bypass == bypass.TooLarge) {
			r.matchSiteMap()
		}
		return m.Kind == upstream.Advertised || r.Kind == Map
	}
	r.LayerName, r.Auth = m.Source.Layer, m.Source.Settings.Auth
	switch {
	case m.Kind == upstream.IsTile:
		r.Kind, r.Source, r.Coord, r.WMTS = Tile, m.Source, m.Coord, m.WMTS
	case m.WMTS:
		r.refuse(Exception(http.StatusBadRequest, "TileOutOfRange", m.Locator, outsideLimits))
	default:
		r.refuse(Plain(http.StatusNotFound, outsideLimits))
	}
	return !m.Unlisted
}

// matchSiteMap makes r the route to a map assembled from tiles, if it is a GetMap of layers that have the setting assemble.
// If tiles cannot show what the origin would draw, r still passes through, and its Bypass and Cause say why.
func (r *Route) matchSiteMap() {
	asked := r.Scope.Site().Untiled(r.Path, r.Query)
	if asked == nil {
		return
	}
	request, invalid := readGetMap(query.Parse(r.Query))
	if invalid != nil { // the origin may accept it, or refuse it in its own words
		r.Cause = invalid.text
		return
	}
	m, fault := request.fromSite(asked, r.Scope.Config())
	if fault != nil {
		r.Bypass, r.Cause = fault.Reason, fault.Cause
		return
	}
	first := m.Layers[0].Source
	r.Kind, r.Map, r.WMS, r.LayerName, r.Auth = Map, m, request.version, first.Layer, first.Settings.Auth
}

// fromSite plans the map for a GetMap that was sent to one of the origin's URLs.
func (g *getMap) fromSite(asked *upstream.UntiledMap, cfg *config.Config) (*assemble.Map, *assemble.Fault) {
	retina, isForScreen := g.density()
	switch {
	case g.format == "":
		return nil, &assemble.Fault{Reason: bypass.MapFormat}
	case !isForScreen:
		return nil, &assemble.Fault{Reason: bypass.PrintDPI}
	}
	sources, reason, cause := asked.Sources(getmap.Choice{Transparent: g.background.A == 0, Retina: retina, Params: g.params})
	if reason != "" {
		return nil, &assemble.Fault{Reason: reason, Cause: cause}
	}
	m := g.newMap(sources[0].Grid, cfg)
	m.Strict, m.Retina = true, retina
	return m, m.Add(sources...)
}
