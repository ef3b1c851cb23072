package upstream

import (
	"cmp"

	"foretile/internal/bypass"
	"foretile/tile"
	"foretile/upstream/internal/ogc"
)

// Match is a Site's reading of a URL.
type Match struct {
	Kind MatchKind
	// Source is set for IsTile and the kinds after it, and Coord for IsTile and OutOfLimits.
	Source *Source
	Coord  tile.Coord
	// WMTS asks for errors as OGC exception reports, and Locator names the parameter at fault.
	WMTS    bool
	Locator string
	// Bypass says why a URL of the site is not a cached tile, and Cause may add a few words that hold no secret.
	Bypass bypass.Reason
	Cause  string
}

// MatchKind says what a URL is to a Site.
type MatchKind uint8

// The kinds of Match.
const (
	Outside      MatchKind = iota // not under the site's paths
	Unadvertised                  // under them, but named by no document
	Advertised                    // one of its endpoints, and not a tile that we understand
	IsTile
	OutOfLimits // a tile of the grid, but not of the layer
	OutOfGrid
	Malformed
)

// Match says what a GET or HEAD is for, from its path and query as sent, still escaped.
func (s *Site) Match(path, query string) Match {
	d, other := s.scope.current.Load().discovered, Match{Kind: Advertised}
	switch d.Index.Place(path, query, true) {
	case ogc.Outside:
		return Match{Kind: Outside}
	case ogc.Below:
		other.Kind = Unadvertised
	}
	request := d.Index.Resolve(path, query)
	other.Bypass, other.Cause = cmp.Or(request.Bypass, bypass.NotATile), request.Cause
	switch {
	case request.Verdict == ogc.NotTile:
		return other
	case request.Verdict == ogc.UnknownLayer:
		other.Bypass = bypass.UnknownLayer
		return other
	case !d.canShare(request.Pyramid):
		other.Bypass = bypass.MixedHeaders
		return other
	}
	m := Match{Kind: OutOfGrid, Source: d.source(request.Pyramid), Coord: request.Coord, WMTS: request.Protocol == ogc.GetTile, Locator: request.Locator}
	switch {
	case request.Verdict == ogc.Found && m.Source.Limits.Contains(m.Coord):
		m.Kind = IsTile
	case request.Protocol == ogc.GetMap: // a WMS draws any box
		return other
	case request.Verdict == ogc.Found:
		m.Kind = OutOfLimits
	case request.Verdict == ogc.Malformed:
		m.Kind = Malformed
	}
	return m
}
