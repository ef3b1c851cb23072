package upstream

import (
	"cmp"

	"foretile/internal/bypass"
	"foretile/tile"
	"foretile/upstream/internal/ogc"
)

// Match is what a Site has found a URL to be.
type Match struct {
	Kind MatchKind
	// Source and Coord are set for IsTile and OutOfLimits.
	Source *Source
	Coord  tile.Coord
	// Unlisted marks a tile at a path that no document names, which one of the proxy's own routes may have too.
	Unlisted bool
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
	IsTile                        // within the limits that the site advertises, or not
	OutOfLimits                   // a tile outside the zoom or bounds that the config gives its layer
)

// Match says what a GET or HEAD is for, from its path and query as sent, still escaped.
func (s *Site) Match(path, query string) Match {
	d := s.scope.current.Load().discovered
	place := d.Index.Place(path, query, true)
	if place == ogc.Outside {
		return Match{Kind: Outside}
	}
	if d.anyDropsExtras && query != "" {
		query = d.Index.WithoutExtras(path, query, d.dropsExtras)
	}
	result := d.Index.Resolve(path, query)
	passThrough := func(reason bypass.Reason, cause string) Match {
		if place == ogc.Below {
			return Match{Kind: Unadvertised, Bypass: reason, Cause: cause}
		}
		return Match{Kind: Advertised, Bypass: reason, Cause: cause}
	}
	p := &result.Pyramid
	switch {
	case result.Verdict == ogc.UnknownLayer:
		return passThrough(bypass.UnknownLayer, result.Cause)
	case result.Verdict != ogc.Found:
		return passThrough(cmp.Or(result.Bypass, bypass.NotATile), result.Cause)
	case !d.canShare(*p):
		return passThrough(bypass.MixedHeaders, "")
	case p.Anonymous && d.guardsOthers(p.Layers):
		return passThrough(bypass.OtherAuth, "")
	}
	m := Match{Kind: IsTile, Source: d.source(*p), Coord: result.Coord, WMTS: result.Protocol == ogc.GetTile}
	m.Unlisted = p.Unadvertised && place == ogc.Below
	switch allowed := m.Source.allowed; {
	case allowed == nil || allowed.Contains(m.Coord):
	case result.Protocol == ogc.GetMap || !p.IsPlaced(): // a WMS draws any box, and only a tile with a place is surely outside
		return passThrough(bypass.OutsideLimits, "")
	default:
		m.Kind, m.Locator = OutOfLimits, locatorOf(allowed, m.Coord)
	}
	return m
}

// locatorOf names the WMTS parameter that puts a tile outside some limits.
func locatorOf(limits tile.Limits, at tile.Coord) string {
	switch {
	case int(at.Z) >= len(limits) || limits[at.Z].Count() == 0:
		return "TILEMATRIX"
	case at.Y < limits[at.Z].MinY || at.Y >= limits[at.Z].EndY:
		return "TILEROW"
	}
	return "TILECOL"
}
