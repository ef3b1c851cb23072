// Package proxy runs foretile: a caching, predicting proxy for map tile servers.
//
// New gives an http.Handler to mount in a server of your own. Start also listens, as the foretile
// command does, with a faster path for hits than net/http has. Either takes layers whose tiles
// come from your own code. docs/reference/go-api.md has the details.
package proxy

import (
	"cmp"
	"context"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"foretile/cache"
	"foretile/config"
	"foretile/internal/stats"
	"foretile/proxy/internal/admin"
	"foretile/proxy/internal/cdn"
	"foretile/proxy/internal/metrics"
	"foretile/proxy/internal/pipeline"
	"foretile/proxy/internal/replacedlayers"
	"foretile/proxy/internal/stream"
	"foretile/proxy/internal/watch"
	"foretile/upstream"
)

// Options are what a Proxy needs besides the config. The zero value will do.
type Options struct {
	// Supplied are the program's own layers, by name.
	Supplied map[string]upstream.Supplied
	// Log is slog.Default if nil.
	Log *slog.Logger
	// Version is shown in stats, and told to origins.
	Version string
	// Listener, if set, is what Start serves tiles on, in place of the config's listen address.
	Listener net.Listener
}

// Proxy is a running proxy. Any goroutine may use it.
type Proxy struct {
	options Options
	started time.Time
	config  atomic.Pointer[config.Config]
	ready   atomic.Bool

	cache    *cache.Cache
	catalog  *upstream.Catalog
	pipeline *pipeline.Pipeline
	streams  *stream.Hub
	cdn      *cdn.Purger
	seeder   *cache.Seeder
	exporter *cache.Exporter
	watchers *watch.Group
	admin    http.Handler
	failed   chan error
	servers  *servers // nil unless it came from Start

	stopAnnouncing func()

	reloading sync.Mutex
	closing   sync.Once
}

// New returns a proxy that listens nowhere. Close it when done. After an error nothing is left running.
func New(cfg *config.Config, o Options) (_ *Proxy, err error) {
	o.Log, o.Version = cmp.Or(o.Log, slog.Default()), cmp.Or(o.Version, "dev")
	p := &Proxy{options: o, started: time.Now(), failed: make(chan error, 2)}
	p.config.Store(cfg)
	if p.cache, err = cache.Open(cfg, o.Log); err != nil {
		return nil, err
	}
	if p.catalog, err = p.cache.OpenCatalog(cfg, upstream.Options{Supplied: o.Supplied, Version: o.Version, Log: o.Log}); err != nil {
		p.cache.Close(context.Background())
		return nil, err
	}
	p.cdn = cdn.NewPurger(cdn.Options{Catalog: p.catalog, Cache: p.cache, Version: o.Version, Log: o.Log})
	p.streams = stream.NewHub(stream.Options{BeforeAnnouncing: p.cdn.Await, Cache: p.cache, Layer: p.catalog.Layer, MaxConnections: cfg.Limits.MaxConnections})
	if p.pipeline, err = pipeline.New(cfg, p.catalog, p.cache, p.streams, o.Log); err != nil {
		p.streams.Close()
		p.catalog.Close()
		p.cache.Close(context.Background())
		return nil, err
	}
	p.catalog.Start()
	p.cdn.Reload(cfg.CDN)
	p.seeder = p.cache.Internal().NewSeeder(p.catalog, p.pipeline.MeanTileBytes, p.pipeline.ReadTileURL)
	p.exporter = p.cache.Internal().NewExporter(p.seeder)
	p.watchers = watch.NewGroup(watch.Options{Catalog: p.catalog, Cache: p.cache, NewFeed: p.newFeed, Log: o.Log})
	p.watchers.Reload(cfg.Watch)
	p.stopAnnouncing = replacedlayers.Announce(p.catalog, p.cache)
	tileAddress := cfg.Listen
	if o.Listener != nil {
		tileAddress = o.Listener.Addr().String()
	}
	p.admin = admin.New(admin.Options{
		Config: p.config.Load, Ready: p.ready.Load, Metrics: metrics.Handler(p.Stats), Stats: p.Stats,
		Catalog: p.catalog, Budget: p.cache.Internal().Budget(), Purge: p.purge, Changes: p.cache.Changes, Score: p.cache.Internal().Score, Seeder: p.seeder, Exporter: p.exporter,
		Tiles: p.pipeline.ServePreview, Explain: p.pipeline.Explain, Uncached: p.pipeline.Uncached, TileAddress: tileAddress,
	})
	p.ready.Store(true)
	return p, nil
}

// ServeHTTP answers as the tile listener does. Under http.StripPrefix, the URLs in its documents keep the prefix.
func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) { p.pipeline.ServeHTTP(w, r) }

// Admin returns the admin listener's handler: health, metrics, the dashboard, purging and seeding.
// Without admin.token it answers only on loopback.
func (p *Proxy) Admin() http.Handler { return p.admin }

// Stats is the answer of /api/stats, whose members docs/reference/admin.md describes.
type Stats = stats.Snapshot

// Stats describes every part.
func (p *Proxy) Stats() Stats {
	s := Stats{Version: p.options.Version, Started: p.started, Time: time.Now(), Requests: p.pipeline.Stats(), Seed: p.seeder.Stats()}
	s.Watchers, s.Streams = p.watchers.Stats(), p.streams.Stats()
	s.CDN, s.JWKS = p.cdn.Stats(), p.pipeline.KeySets()
	p.catalog.Report(&s)
	p.cache.Internal().Report(&s)
	s.Purge.Relayed = p.pipeline.RelayedPurges()
	if p.servers != nil {
		s.Requests.Connections, s.Requests.ConnectionsRefused = p.servers.tiles.Connections()
		s.Requests.HTTP2Limited = p.servers.tiles.Limited()
	}
	return s
}
