package upstream

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"foretile/config"
	"foretile/internal/bounded"
	"foretile/internal/budget"
	"foretile/internal/state"
	"foretile/internal/stats"
	"foretile/upstream/internal/discover"
	"foretile/upstream/internal/fetch"
)

const (
	// maxVariantBytes bounds the sources that are remembered for variants that clients choose.
	// Forgetting one loses no tile, since its ID is computed.
	maxVariantBytes = 16 << 20
	sourceBytes     = 4 << 10
)

// Options are what a Catalog needs besides the config.
type Options struct {
	Supplied map[string]Supplied
	Version  string       // for the User-Agent header
	State    *state.Store // keeps discovered layers across restarts; may be nil
	// Shared passes discovered layers between proxies, and Budget bounds the memory of documents being fetched. Both may be nil.
	Shared discover.SharedStore
	Budget *budget.Budget
	Log    *slog.Logger
}

// A Catalog lists the layers in force, and holds the connections to their origins.
type Catalog struct {
	client   *fetch.Client
	supplied map[string]Supplied
	site     *Site // nil without an origin to discover

	variants      *bounded.Map[*Source]
	makingVariant sync.Mutex
	variantsMade  atomic.Uint64

	mu      sync.Mutex // held to replace current
	current atomic.Pointer[listing]
}

// listing is the layers under one config and one discovery.
type listing struct {
	version    uint64
	configured []*Layer
	discovered *discovered
	byName     map[string]*Layer
	sorted     []*Layer
}

// Open returns the catalog for a config. It asks no origin anything until Start. Close it when done.
func Open(cfg *config.Config, o Options) (*Catalog, error) {
	client, err := fetch.NewClient(cfg.Upstream, o.Version, o.Log)
	if err != nil {
		return nil, err
	}
	c := &Catalog{client: client, supplied: maps.Clone(o.Supplied)}
	if err := c.Check(cfg); err != nil {
		return nil, err
	}
	c.variants = bounded.New[*Source](maxVariantBytes/sourceBytes, maxVariantBytes)
	c.current.Store(&listing{discovered: &discovered{}})
	c.update(func(l *listing) { l.configured = c.configuredLayers(cfg, l.version) })
	if cfg.Origin != "" {
		c.site = &Site{catalog: c}
		c.site.server, err = discover.New(cfg, discover.Options{
			Client: client, State: o.State, Shared: o.Shared, Budget: o.Budget, Log: o.Log,
			Changed: func(view *discover.View) {
				c.update(func(l *listing) { l.discovered = newDiscovered(c, view, l.version) })
			},
		})
	}
	if err != nil {
		c.variants.Close()
		return nil, fmt.Errorf("origin: %w", err)
	}
	return c, nil
}

// Start discovers the site's layers in the background, if there is a site.
func (c *Catalog) Start() {
	if c.site != nil {
		c.site.server.Start()
	}
}

// Close ends discovery and drops idle connections.
func (c *Catalog) Close() {
	if c.site != nil {
		c.site.server.Close()
	}
	c.variants.Close()
	c.client.Close()
}

// Reload applies new layers and limits. On an error the old ones stay.
func (c *Catalog) Reload(cfg *config.Config) error {
	if err := c.Check(cfg); err != nil {
		return err
	}
	c.client.Reload(cfg.Upstream)
	if c.site != nil {
		c.site.server.Reload(cfg)
	}
	c.update(func(l *listing) { l.configured = c.configuredLayers(cfg, l.version) })
	return nil
}

// update replaces the listing with a changed copy. Requests use the old one until it is done.
func (c *Catalog) update(change func(*listing)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	next := *c.current.Load()
	next.version, next.byName = next.version+1, map[string]*Layer{}
	change(&next)
	for _, layer := range slices.Concat(next.discovered.layers, next.configured) { // a configured layer hides a discovered namesake
		next.byName[layer.Name] = layer
	}
	next.sorted = slices.SortedFunc(maps.Values(next.byName), func(a, b *Layer) int { return strings.Compare(a.Name, b.Name) })
	c.current.Store(&next)
	c.variants.Clear() // or each old source would keep all of its listing in memory
}

// variant returns the one source for a key, so that what is learned of its failures holds for all its requests.
func (c *Catalog) variant(key string, build func() *Source) *Source {
	if source, found := c.variants.Get(key); found { // without waiting for another variant to be built
		return source
	}
	c.makingVariant.Lock()
	defer c.makingVariant.Unlock()
	source, found := c.variants.Get(key)
	if !found {
		source = build()
		c.variantsMade.Add(1)
		c.variants.Put(key, source, int64(sourceBytes+2*len(key)+32*len(source.Parts)), 0)
	}
	return source
}

// Site returns the map server that the proxy stands in for, or nil.
func (c *Catalog) Site() *Site { return c.site }

// Version changes whenever a request could be read differently.
func (c *Catalog) Version() uint64 { return c.current.Load().version }

// Complete reports whether a layer that is not listed is known not to exist. It is not until a discovery has succeeded.
func (c *Catalog) Complete() bool { return c.site == nil || c.current.Load().discovered.IsComplete() }

// VariantsMade counts the sources that have been made for clients' choices. A cache that refers to sources can use it to tell when it may hold too many.
func (c *Catalog) VariantsMade() uint64 { return c.variantsMade.Load() }

// Layer returns the named layer, or nil.
func (c *Catalog) Layer(name string) *Layer { return c.current.Load().byName[name] }

// AwaitLayer is Layer, but gives discovery a moment to find an unknown one, as a request for its tiles would.
func (c *Catalog) AwaitLayer(ctx context.Context, name string) *Layer {
	if c.site != nil && c.Layer(name) == nil {
		c.site.Await(ctx, "/"+url.PathEscape(name)+"/0/0/0", "")
	}
	return c.Layer(name)
}

// Layers returns every layer, by name. The caller must not change the slice.
func (c *Catalog) Layers() []*Layer { return c.current.Load().sorted }

// Listing returns the Version and the Layers of one moment.
func (c *Catalog) Listing() (version uint64, layers []*Layer) {
	l := c.current.Load()
	return l.version, l.sorted
}

// Default returns the layer for routes that name none: "default", or the only one. It may be nil.
func (c *Catalog) Default() *Layer {
	l := c.current.Load()
	if len(l.sorted) == 1 {
		return l.sorted[0]
	}
	return l.byName["default"]
}

// Via is this catalog's mark on requests to origins. A request that arrives with it has looped.
func (c *Catalog) Via() string { return c.client.Via() }

// NewTransport returns a connection pool of the caller's own, which trusts upstream.ca_file.
func (c *Catalog) NewTransport() *http.Transport { return c.client.NewTransport() }

// Report fills in the origins member of /api/stats.
// It also starts a recheck of each failing origin that is idle, so that a later Report can show that it is back.
func (c *Catalog) Report(s *stats.Snapshot) {
	s.Origins = c.client.Stats()
	c.client.Recheck()
	if c.site != nil {
		c.site.server.Recheck()
	}
}
