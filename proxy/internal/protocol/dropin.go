package protocol

import (
	"net/http"

	"foretile/internal/query"
	"foretile/upstream"
)

// dropIn is the URLs of the map server that the proxy stands in for.
type dropIn struct{}

// Match reports false for a path that lies under the origin's but that no document of its names,
// since one of our own routes may match it.
func (dropIn) Match(r *Route) bool {
	m := r.Scope.Site().Match(r.Path, r.Query)
	if m.Kind == upstream.Outside {
		return false
	}
	r.Kind, r.FromSite, r.Private = PassThrough, true, query.Has(r.Query, r.Scope.Config().Credentials.Params...)
	r.Bypass, r.Cause = m.Bypass, m.Cause
	if m.Source == nil {
		return m.Kind == upstream.Advertised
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
