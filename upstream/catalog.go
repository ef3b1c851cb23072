package upstream

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"

	"foretile/config"
	"foretile/internal/bounded"
	"foretile/internal/budget"
	"foretile/internal/pmtiles"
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

// Options are what a Catalog needs besides the config. Only Log is required.
type Options struct {
	// Supplied are the layers that the program makes itself, by name.
	Supplied map[string]Supplied
	// Version goes into the User-Agent header.
	Version string
	Log     *slog.Logger

	// The rest are set by Cache.CatalogOptions, in package cache.

	// State keeps discovered layers across restarts, and Shared passes them between proxies.
	State  *state.Store
	Shared discover.SharedStore
	// Budget bounds the memory of documents that are being fetched.
	Budget *budget.Budget
	// LastWholePurge returns when any of the chosen layers was last purged whole, in Unix nanoseconds.
	// That expires its origin's styles, sprites and the like.
	LastWholePurge func(chosen func(layer string) bool) int64
}

// A Catalog lists the layers, and holds the connections to their origins. A layer is configured with a URL template or
// an archive, discovered at a map server, or supplied by the program. The catalog's own Scope is the root one, which has every layer.
//
// A request reaches its origin in these steps:
//
//  1. [Scope.Layer] finds a [Layer] by its name.
//  2. [Layer.Source] returns the [Source] for a [Variant] of it: a grid, format, scale and parameters.
//     For one of a map server's own URLs, [Site.Match] does both of these steps.
//  3. If the cache lacks the tile, it waits for a [Turn] in the origin's queue.
//  4. [Source.Fetch] asks the origin, checks the answer, and gives each tile its lifetime.
type Catalog struct {
	Scope
	options      Options
	documentPool *discover.Pool
	directories  *pmtiles.DirectoryCache // nil until there is an archive

	variants     *bounded.Map[*Source]
	variantsMu   sync.Mutex
	variantsMade atomic.Uint64

	// lifecycleMu is held to start, reload or close, and guards started.
	lifecycleMu sync.Mutex
	started     bool

	listingMu sync.Mutex // held to replace any scope's listing, and guards versions
	versions  uint64
}

// Open returns the catalog for a config. It opens local archives, but asks no server anything until Start. Close it when done.
func Open(cfg *config.Config, o Options) (*Catalog, error) {
	client, err := fetch.NewClient(cfg.Upstream, o.Version, o.Log)
	if err != nil {
		return nil, err
	}
	client.SetWatch(cfg.Watch)
	c := &Catalog{options: o, variants: bounded.New[*Source](maxVariantBytes/sourceBytes, maxVariantBytes)}
	c.catalog, c.client, c.supplied = c, client, maps.Clone(o.Supplied)
	c.current.Store(emptyListing(cfg))
	c.documentPool = discover.NewPool(func() int64 { return c.Config().Cache.Memory.Size })
	if err := c.openScopes(cfg); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (c *Catalog) openScopes(cfg *config.Config) error {
	if err := c.Check(cfg); err != nil {
		return err
	}
	if err := c.open(cfg, nil); err != nil {
		return err
	}
	return c.reloadOrigins(cfg)
}

// Start discovers the sites' layers in the background. It waits a moment for archives on the web.
func (c *Catalog) Start() {
	c.lifecycleMu.Lock()
	defer c.lifecycleMu.Unlock()
	c.started = true
	for _, scope := range c.Scopes() {
		scope.start()
	}
	c.startArchives()
}

// Close ends discovery, closes archives and drops idle connections.
func (c *Catalog) Close() {
	c.lifecycleMu.Lock()
	defer c.lifecycleMu.Unlock()
	for _, scope := range c.Scopes() {
		scope.close()
	}
	c.variants.Close()
	if c.directories != nil {
		c.directories.Close()
	}
}

// Check says why Reload would refuse a config, if it would.
func (c *Catalog) Check(cfg *config.Config) error {
	if err := c.checkLayers(cfg); err != nil {
		return err
	}
	for name := range c.supplied {
		if cfg.Archives[name] != nil {
			return fmt.Errorf("layer %q is supplied, but the config has an archive of that name: rename one of the two", name)
		}
	}
	return c.checkOrigins(cfg)
}

// Reload applies new origins, layers and limits. If Check refuses the config, the old ones stay.
func (c *Catalog) Reload(cfg *config.Config) error {
	c.lifecycleMu.Lock()
	defer c.lifecycleMu.Unlock()
	if err := c.Check(cfg); err != nil {
		return err
	}
	if err := c.reloadOrigins(cfg); err != nil {
		return err
	}
	c.client.SetWatch(cfg.Watch)
	c.reload(cfg)
	return nil
}

// variant returns the source for a key, and builds it the first time. All requests for a variant
// share one source, so that what is learned of its failures applies to them all.
func (s *Scope) variant(key string, build func() *Source) *Source {
	c := s.catalog
	if source, found := c.variants.Get(key); found { // without waiting for another variant to be built
		return source
	}
	c.variantsMu.Lock()
	defer c.variantsMu.Unlock()
	source, found := c.variants.Get(key)
	if !found {
		source = build()
		c.variantsMade.Add(1)
		c.variants.Put(key, source, int64(sourceBytes+2*len(key)+32*len(source.Parts)), 0)
	}
	return source
}

// Version returns a number that changes whenever the layers do, and so whenever a URL might lead to another source.
func (c *Catalog) Version() uint64 { return c.current.Load().version }

// Complete reports whether the list of layers is complete, which it is once every site has had a successful discovery.
func (c *Catalog) Complete() bool {
	return !slices.ContainsFunc(c.Scopes(), func(scope *Scope) bool { return !scope.Complete() })
}

// CompleteFor is Complete for the one scope that a layer's full name belongs to.
func (c *Catalog) CompleteFor(layer string) bool {
	scope, _ := c.ScopeOf(layer)
	return scope.Complete()
}

// VariantsMade counts the sources that have been made for clients' choices. A cache that refers to sources can use it to tell when it may hold too many.
func (c *Catalog) VariantsMade() uint64 { return c.variantsMade.Load() }

// AwaitLayer is Layer, but gives discovery a moment to find an unknown one, as a request for its tiles would.
func (c *Catalog) AwaitLayer(ctx context.Context, name string) *Layer {
	if scope, ownName := c.ScopeOf(name); scope.site != nil && c.Layer(name) == nil {
		scope.site.Await(ctx, "/"+url.PathEscape(ownName)+"/0/0/0", "")
	}
	return c.Layer(name)
}

// Via is the value of the Via header on this catalog's requests to origins. A request that arrives with it has looped.
func (c *Catalog) Via() string { return c.client.Via() }

// NewTransport returns a connection pool of the caller's own, which trusts upstream.ca_file.
func (c *Catalog) NewTransport() *http.Transport { return c.client.NewTransport() }

// Report fills in the origins member of /api/stats.
// It also starts a recheck of each failing origin that is idle, so that a later Report can show that it is back.
func (c *Catalog) Report(s *stats.Snapshot) {
	s.Origins = []stats.Origin{}
	for _, scope := range c.Scopes() {
		origins := scope.client.Stats()
		scope.reportArchives(origins)
		s.Origins = append(s.Origins, origins...)
		scope.client.Recheck()
		if scope.site != nil {
			scope.site.server.Recheck()
		}
	}
}
