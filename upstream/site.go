package upstream

import (
	"context"
	"iter"

	"foretile/tile"
	"foretile/upstream/internal/discover"
	"foretile/upstream/internal/ogc"
)

// A Site is a map server that the proxy stands in for, and whose layers are discovered.
type Site struct {
	catalog *Catalog
	server  *discover.Server
}

// Match is a Site's reading of a URL.
type Match struct {
	Kind MatchKind
	// Source is set for IsTile and the kinds after it, and Coord for IsTile and OutOfLimits.
	Source *Source
	Coord  tile.Coord
	// WMTS asks for errors as OGC exception reports, and Locator names the parameter at fault.
	WMTS    bool
	Locator string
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
	d, other := s.catalog.current.Load().discovered, Match{Kind: Advertised}
	switch d.Index.Place(path, query, true) {
	case ogc.Outside:
		return Match{Kind: Outside}
	case ogc.Below:
		other.Kind = Unadvertised
	}
	request := d.Index.Resolve(path, query)
	if request.Verdict == ogc.NotTile || request.Verdict == ogc.UnknownLayer || !d.canShare(request.Pyramid) {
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

// Await is for a request that is not a known tile. It waits briefly if a discovery might change that.
func (s *Site) Await(ctx context.Context, path, query string) { s.server.Await(ctx, path, query) }

// Resource is what a Site has at a URL that is not a cached tile. It fetches and rewrites for one request.
type Resource = discover.Resource

// Document is a Resource that names the site's URLs, such as capabilities.
type Document = discover.Document

// Resource returns nil for a path that is not the site's. reading says that the method is GET or HEAD.
func (s *Site) Resource(path, query string, reading bool) *Resource {
	return s.server.Resource(path, query, reading)
}

// Layers returns the discovered layers, those that a configured namesake hides included.
func (s *Site) Layers() []*Layer { return s.catalog.current.Load().discovered.layers }

// Grids yields the grids that the site lists for one of its Layers, by name, each in the default format and style.
func (s *Site) Grids(layer string) iter.Seq2[string, *Source] {
	return func(yield func(string, *Source) bool) {
		d := s.catalog.current.Load().discovered
		entry := d.Index.Layer(layer)
		for i := 0; entry != nil && i < len(entry.Links); i++ {
			link := entry.Links[i]
			if p, ok := entry.Default(link); ok && !link.Unlisted && !yield(link.Set.Name, d.source(p)) {
				return
			}
		}
	}
}

// Discovery is what foretile check reports of a site: its Services, Problems and Skipped layers.
type Discovery = discover.Report

// Discover runs one discovery and puts it into force. It is for a Catalog that is not started.
func (s *Site) Discover(ctx context.Context) (Discovery, error) { return s.server.Discover(ctx) }
