package upstream

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"foretile/config"
	"foretile/upstream/internal/ogc"
)

// Named returns the scope of one of the config's origins, or nil.
func (c *Catalog) Named(origin string) *Scope { return c.current.Load().origins[origin] }

// Scopes returns the root scope, and then those of the named origins in order.
func (c *Catalog) Scopes() []*Scope {
	origins, all := c.current.Load().origins, []*Scope{&c.Scope}
	for _, name := range slices.Sorted(maps.Keys(origins)) {
		all = append(all, origins[name])
	}
	return all
}

// ScopeOf returns the scope that a layer's full name belongs to, and the layer's name there.
func (c *Catalog) ScopeOf(layer string) (*Scope, string) {
	if origin, ownName, hasSlash := strings.Cut(layer, "/"); hasSlash {
		if scope := c.Named(origin); scope != nil {
			return scope, ownName
		}
	}
	return &c.Scope, layer
}

// checkOrigins finds what would keep a named origin from opening.
func (c *Catalog) checkOrigins(cfg *config.Config) error {
	for _, name := range slices.Sorted(maps.Keys(cfg.Origins)) {
		if err := c.checkOrigin(name, cfg.ForOrigin(name)); err != nil {
			return fmt.Errorf("origins.%s: %w", name, err)
		}
	}
	return nil
}

func (c *Catalog) checkOrigin(name string, cfg *config.Config) error {
	if _, clashes := c.supplied[name]; clashes {
		return fmt.Errorf("a supplied layer also claims the path /%s: rename one of the two", name)
	}
	if _, err := ogc.ParseOrigin(cfg.Origin); err != nil && cfg.Origin != "" {
		return err
	}
	return new(Scope).checkLayers(cfg)
}

// reloadOrigins opens, reloads and closes scopes until they are the config's. On an error nothing changes.
func (c *Catalog) reloadOrigins(cfg *config.Config) error {
	old, next := c.current.Load().origins, map[string]*Scope{}
	for name := range cfg.Origins {
		own := cfg.ForOrigin(name)
		if scope := old[name]; scope != nil && !needsReopening(scope.Config(), own) {
			next[name] = scope
			continue
		}
		scope, err := c.openOrigin(name, own)
		if err != nil {
			closeAllBut(next, old)
			return fmt.Errorf("origins.%s: %w", name, err)
		}
		next[name] = scope
	}
	c.update(func(l *listing) { l.origins = next })
	closeAllBut(old, next)
	for name, scope := range next {
		if scope == old[name] {
			scope.reload(cfg.ForOrigin(name))
		} else if c.started {
			scope.start()
		}
	}
	return nil
}

// needsReopening reports a change in the keys that, for the unnamed origin, need a restart.
func needsReopening(old, next *config.Config) bool {
	return old.Origin != next.Origin || old.Upstream.CAFile != next.Upstream.CAFile || old.Upstream.MaxPassThrough != next.Upstream.MaxPassThrough
}

func (c *Catalog) openOrigin(name string, cfg *config.Config) (*Scope, error) {
	client, err := c.client.Named(name, cfg.Upstream)
	if err != nil {
		return nil, err
	}
	scope := &Scope{catalog: c, name: name, client: client}
	scope.current.Store(emptyListing(cfg))
	var replaced *Site
	if old := c.Named(name); old != nil {
		replaced = old.site
	}
	if err := scope.open(cfg, replaced); err != nil {
		scope.close()
		return nil, err
	}
	if c.started && scope.site != nil { // a reload expires the documents of every origin
		scope.site.server.ExpireDocuments()
	}
	return scope, nil
}

func closeAllBut(scopes, kept map[string]*Scope) {
	for name, scope := range scopes {
		if kept[name] != scope {
			scope.close()
		}
	}
}

// countOrigins returns how many origins share the disk's room for cached documents.
func (c *Catalog) countOrigins() int {
	cfg := c.Config()
	if cfg.Origin == "" {
		return len(cfg.Origins)
	}
	return len(cfg.Origins) + 1
}
