package upstream

import (
	"fmt"
	"sync/atomic"
	"time"

	"foretile/config"
	"foretile/upstream/internal/discover"
	"foretile/upstream/internal/fetch"
)

// A Scope is what is served below one path. That of a named origin has what a proxy with only that
// origin would have. The root scope has everything else, and lists those layers too, as ORIGIN/LAYER.
type Scope struct {
	catalog  *Catalog
	name     string // "" for the root
	client   *fetch.Client
	supplied map[string]Supplied
	site     *Site // nil without a map server to discover
	current  atomic.Pointer[listing]
}

// open lists the configured layers, and those that an earlier run discovered. replaced, which may be nil,
// is the site that the scope had before it was reopened.
func (s *Scope) open(cfg *config.Config, replaced *Site) error {
	s.configure(cfg)
	if cfg.Origin == "" {
		return nil
	}
	o := s.catalog.options
	options := discover.Options{
		Name: s.name, Client: s.client, State: o.State, Shared: o.Shared, Budget: o.Budget, Log: o.Log,
		LastPurge: s.lastPurge, Origins: s.catalog.countOrigins, Pool: s.catalog.documentPool,
		Changed: func(view *discover.View) {
			s.update(func(l *listing) {
				l.discovered, l.guardsSite = newDiscovered(s, view, l.version), view.Config.GuardsOrigin()
			})
		},
	}
	if replaced != nil {
		options.Replaces = replaced.server
	}
	server, err := discover.New(cfg, options)
	if err != nil {
		return fmt.Errorf("origin: %w", err)
	}
	s.site = &Site{scope: s, server: server}
	return nil
}

func (s *Scope) configure(cfg *config.Config) {
	old, archives := s.current.Load().archives, s.archivesFor(cfg)
	s.update(func(l *listing) {
		l.config, l.configured, l.archives = cfg, s.configuredLayers(cfg, l.version), archives
		s.listArchives(l)
	})
	closeArchives(old, archives)
}

func (s *Scope) reload(cfg *config.Config) {
	s.client.Reload(cfg.Upstream)
	s.configure(cfg)
	if s.site != nil {
		s.site.server.Reload(cfg)
	}
}

func (s *Scope) start() {
	if s.site != nil {
		s.site.server.Start()
	}
}

func (s *Scope) close() {
	if s.site != nil {
		s.site.server.Close()
	}
	closeArchives(s.current.Load().archives, nil)
	s.client.Close()
}

// fullName returns the root scope's name for one of this scope's layers.
func (s *Scope) fullName(layer string) string {
	if s.name == "" {
		return layer
	}
	return s.name + "/" + layer
}

// Mount is the path below which the scope is served: "" for the root, else a slash and the origin's name.
func (s *Scope) Mount() string {
	if s.name == "" {
		return ""
	}
	return "/" + s.name
}

// Config returns the config in force. For a named origin, that is the result of ForOrigin.
func (s *Scope) Config() *config.Config { return s.current.Load().config }

// GuardsSite reports whether any layer that is discovered at the scope's site has auth.
func (s *Scope) GuardsSite() bool { return s.current.Load().guardsSite }

// Site returns the map server that the scope stands in for, or nil.
func (s *Scope) Site() *Site { return s.site }

// Complete reports whether the scope's site, if it has one, has had a successful discovery.
func (s *Scope) Complete() bool { return s.site == nil || s.current.Load().discovered.IsComplete() }

// Layer returns the named layer, or nil.
func (s *Scope) Layer(name string) *Layer { return s.current.Load().layer(name) }

// Layers returns every layer, by name. The caller must not change the slice.
func (s *Scope) Layers() []*Layer { return s.current.Load().sorted }

// Listing returns the Layers of one moment, and a version that no other list of layers has.
func (s *Scope) Listing() (version uint64, layers []*Layer) {
	l := s.current.Load()
	return l.version, l.sorted
}

// Default returns the layer for routes that name none: "default", or the only one. It may be nil.
// The root scope's is never one of a named origin.
func (s *Scope) Default() *Layer { return s.current.Load().byDefault }

// lastPurge returns when one of the scope's own layers was last purged whole.
func (s *Scope) lastPurge() time.Time {
	lastWhole := s.catalog.options.LastWholePurge
	if lastWhole == nil {
		return time.Time{}
	}
	return time.Unix(0, lastWhole(func(layer string) bool {
		scope, _ := s.catalog.ScopeOf(layer)
		return scope == s
	}))
}
