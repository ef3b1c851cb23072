package catalog

import (
	"context"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"foretile/config"
	"foretile/upstream"
)

// Catalog lists the configured layers and those that a Site has discovered.
type Catalog struct {
	client *upstream.Client
	site   Site

	mu      sync.Mutex // held to replace current
	current atomic.Pointer[listing]
}

type listing struct {
	version, siteVersion uint64
	templates            []*Layer
	byName               map[string]*Layer
	sorted               []*Layer
}

// New returns the catalog for a config. site may be nil.
func New(cfg *config.Config, client *upstream.Client, site Site) (*Catalog, error) {
	c := &Catalog{client: client, site: site}
	c.current.Store(&listing{})
	return c, c.Reload(cfg)
}

// Reload replaces the configured layers. On an error the old ones stay.
func (c *Catalog) Reload(cfg *config.Config) error {
	var templates []*Layer
	for name, settings := range cfg.Layers {
		if settings.URL == "" {
			continue
		}
		layer, err := newTemplateLayer(c.client, name, settings)
		if err != nil {
			return fmt.Errorf("layer %q: %w", name, err)
		}
		templates = append(templates, layer)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.rebuild(templates)
	return nil
}

func (c *Catalog) rebuild(templates []*Layer) {
	next := &listing{version: c.current.Load().version + 1, templates: templates, byName: map[string]*Layer{}}
	var discovered []*Layer
	if c.site != nil {
		next.siteVersion = c.site.Version()
		discovered = c.site.Layers()
	}
	for _, layer := range slices.Concat(discovered, templates) { // a configured layer hides a discovered namesake
		next.byName[layer.Name] = layer
	}
	next.sorted = slices.SortedFunc(maps.Values(next.byName), func(a, b *Layer) int { return strings.Compare(a.Name, b.Name) })
	c.current.Store(next)
}

func (c *Catalog) listing() *listing {
	if l := c.current.Load(); c.site == nil || c.site.Version() == l.siteVersion {
		return l
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.current.Load(); c.site.Version() != l.siteVersion {
		c.rebuild(l.templates)
	}
	return c.current.Load()
}

// Site returns the map server that the proxy stands in for, or nil.
func (c *Catalog) Site() Site { return c.site }

// Version changes whenever a request could resolve differently.
func (c *Catalog) Version() uint64 { return c.listing().version }

// Layer returns the named layer, or nil.
func (c *Catalog) Layer(name string) *Layer { return c.listing().byName[name] }

// AwaitLayer is Layer, but gives discovery a moment to find an unknown one, as a request for its tiles would.
func (c *Catalog) AwaitLayer(ctx context.Context, name string) *Layer {
	if c.site != nil && c.Layer(name) == nil {
		c.site.Await(ctx, "/"+url.PathEscape(name)+"/0/0/0", "")
	}
	return c.Layer(name)
}

// Layers returns every layer, by name. The caller must not change the slice.
func (c *Catalog) Layers() []*Layer { return c.listing().sorted }

// Default returns the layer for routes that name none: "default", or the only one. It may be nil.
func (c *Catalog) Default() *Layer {
	l := c.listing()
	if len(l.sorted) == 1 {
		return l.sorted[0]
	}
	return l.byName["default"]
}
