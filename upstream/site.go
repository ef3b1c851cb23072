package upstream

import (
	"context"
	"iter"

	"foretile/upstream/internal/discover"
	"foretile/upstream/internal/ogc"
)

// A Site is a map server that the proxy stands in for in drop-in mode, and whose layers are discovered.
//
// It is exported for package proxy. Neither its methods nor the types that they return are promised to other programs.
type Site struct {
	scope  *Scope
	server *discover.Server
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
func (s *Site) Layers() []*Layer { return s.scope.current.Load().discovered.layers }

// HasPathsBelow reports whether the site is known to serve paths that start with an escaped prefix.
func (s *Site) HasPathsBelow(prefix string) bool {
	return s.scope.current.Load().discovered.Index.HasPathsBelow(prefix)
}

// Guarded returns the site's layers that have auth. A request that passes through could reach any of them.
func (s *Site) Guarded() (guarded []Part) {
	d := s.scope.current.Load().discovered
	for name, layer := range d.Config.Discovered {
		guarded = append(guarded, Part{Layer: s.scope.fullName(name), Auth: layer.Auth})
	}
	byDefault := d.Config.Defaults.Auth
	if byDefault == nil {
		return guarded
	}
	for _, layer := range d.layers {
		if d.settingsOf(layer.Name) == &d.Config.Defaults {
			guarded = append(guarded, Part{Layer: layer.FullName(), Auth: byDefault})
		}
	}
	// The origin may have layers that we do not know, which a token for certain layers must not reach.
	if len(d.layers) == 0 || byDefault.JWT.IsSet() {
		guarded = append(guarded, Part{Layer: s.scope.fullName("*"), Auth: byDefault})
	}
	return guarded
}

// Grids yields the grids that the site lists for one of its Layers, by name, each in the default format and style.
func (s *Site) Grids(layer string) iter.Seq2[string, *Source] {
	return func(yield func(string, *Source) bool) {
		d := s.scope.current.Load().discovered
		entry := d.Index.Layer(layer)
		for i := 0; entry != nil && i < len(entry.Links); i++ {
			link := entry.Links[i]
			if p, ok := entry.Default(link); ok && !link.Unlisted && !yield(link.Set.Name, d.source(p)) {
				return
			}
		}
	}
}

// Management is what is known of a Site's GeoServer or GeoWebCache.
type Management = ogc.Management

// Management returns what the latest discovery has found.
func (s *Site) Management() Management { return s.scope.current.Load().discovered.Index.Management() }

// Discovery is what foretile check reports of a site: its Services, Problems and Skipped layers.
type Discovery = discover.Report

// Discover runs one discovery and puts it into force. It is for a Catalog that is not started.
func (s *Site) Discover(ctx context.Context) (Discovery, error) { return s.server.Discover(ctx) }
