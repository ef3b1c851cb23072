package upstream

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"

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

// listing is a scope's layers under one config and one discovery.
type listing struct {
	// version is unique among all the listings of a catalog.
	version    uint64
	config     *config.Config
	guardsSite bool
	configured []*Layer
	discovered *discovered
	origins    map[string]*Scope // the root's alone

	byName    map[string]*Layer
	sorted    []*Layer
	byDefault *Layer
}

func emptyListing(cfg *config.Config) *listing {
	return &listing{config: cfg, discovered: &discovered{}}
}

// open lists the configured layers, and those that an earlier run discovered.
func (s *Scope) open(cfg *config.Config) (err error) {
	s.configure(cfg)
	if cfg.Origin == "" {
		return nil
	}
	o := s.catalog.options
	server, err := discover.New(cfg, discover.Options{
		Name: s.name, Client: s.client, State: o.State, Shared: o.Shared, Budget: o.Budget, Log: o.Log,
		LastPurge: s.lastPurge, Origins: s.catalog.countOrigins,
		Changed: func(view *discover.View) {
			s.update(func(l *listing) {
				l.discovered, l.guardsSite = newDiscovered(s, view, l.version), view.Config.GuardsOrigin()
			})
		},
	})
	if err != nil {
		return fmt.Errorf("origin: %w", err)
	}
	s.site = &Site{scope: s, server: server}
	return nil
}

func (s *Scope) configure(cfg *config.Config) {
	s.update(func(l *listing) { l.config, l.configured = cfg, s.configuredLayers(cfg, l.version) })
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
	s.client.Close()
}

// update replaces the listing with a changed copy. Requests use the old one until it is done.
func (s *Scope) update(change func(*listing)) {
	c := s.catalog
	c.listing.Lock()
	defer c.listing.Unlock()
	s.relist(change)
	if c.Named(s.name) == s {
		c.relist(func(*listing) {})
	}
	c.variants.Clear() // or each old source would keep all of its listing in memory
}

// relist needs Catalog.listing.
func (s *Scope) relist(change func(*listing)) {
	s.catalog.versions++
	next := *s.current.Load()
	next.version, next.byName = s.catalog.versions, make(map[string]*Layer, len(next.byName))
	change(&next)
	for _, layer := range slices.Concat(next.discovered.layers, next.configured) { // a configured layer hides a discovered namesake
		next.byName[layer.Name] = layer
	}
	next.byDefault = next.byName["default"]
	if len(next.byName) == 1 {
		next.byDefault = slices.Collect(maps.Values(next.byName))[0]
	}
	for name, origin := range next.origins {
		for _, layer := range origin.Layers() {
			mounted := *layer
			mounted.Name, mounted.mount = layer.FullName(), name+"/"
			next.byName[mounted.Name] = &mounted
		}
	}
	next.sorted = slices.SortedFunc(maps.Values(next.byName), func(a, b *Layer) int { return strings.Compare(a.Name, b.Name) })
	s.current.Store(&next)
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
func (s *Scope) Layer(name string) *Layer { return s.current.Load().byName[name] }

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
