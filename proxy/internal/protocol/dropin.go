package protocol

import (
	"net/http"

	"foretile/internal/query"
	"foretile/upstream"
)

// dropIn is the URLs of the map server that the proxy stands in for.
type dropIn struct {
	site             *upstream.Site
	credentialParams []string
}

// Match is not certain of a path that is merely under the origin's, since one of our routes may have it.
func (p dropIn) Match(path, rawQuery string) (Route, bool) {
	m := p.site.Match(path, rawQuery)
	if m.Kind == upstream.Outside {
		return Route{}, false
	}
	r := Route{Kind: PassThrough, Path: path, Query: rawQuery, FromSite: true, Private: query.Has(rawQuery, p.credentialParams...)}
	if m.Source == nil {
		return r, m.Kind == upstream.Advertised
	}
	r.LayerName, r.Auth = m.Source.Layer, m.Source.Settings.Auth
	status, code, text := http.StatusNotFound, "TileOutOfRange", outsideLimits
	switch m.Kind {
	case upstream.IsTile:
		r.Kind, r.Source, r.Coord, r.WMTS = Tile, m.Source, m.Coord, m.WMTS
		return r, true
	case upstream.OutOfLimits:
		m.Locator = limitPassed(m.Source.Limits, uint32(m.Coord.Z), m.Coord.Y)
	case upstream.Malformed:
		status, code, text = http.StatusBadRequest, "InvalidParameterValue", "malformed tile address: the level, column and row are whole numbers"
	}
	if m.WMTS {
		return r.refuse(Exception(http.StatusBadRequest, code, m.Locator, text)), true
	}
	return r.refuse(Plain(status, text)), true
}
