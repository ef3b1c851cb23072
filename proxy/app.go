// Package proxy builds a running proxy from a config, and reloads and drains it.
// It is the only package that knows every part. Each part is wired in a file of its own.
package proxy

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"foretile/cache"
	"foretile/config"
	"foretile/internal/stats"
	"foretile/proxy/catalog"
	"foretile/proxy/fastpath"
	"foretile/proxy/pipeline"
	"foretile/upstream"
)

// Options are what Start needs besides the config.
type Options struct {
	Version string
	Log     *slog.Logger
	// Listener, if set, is served in place of the config's listen address.
	Listener net.Listener
	// BuiltIn, if set, is an origin inside this process: see upstream.Client.Intercept.
	BuiltIn http.RoundTripper
}

// App is a running proxy.
type App struct {
	Options
	started time.Time
	config  atomic.Pointer[config.Config]
	ready   atomic.Bool
	failed  chan error

	adminListener net.Listener
	upstream      *upstream.Client
	cache         *cache.Cache
	seeder        *cache.Seeder
	site          catalog.Site // nil without origin
	catalog       *catalog.Catalog
	proxy         *pipeline.Proxy
	front         *fastpath.Server
	certificate   *certificate // nil without tls

	// The parts add to these as they start.
	reloaders []func(*config.Config)  // called in order, before the catalog is rebuilt
	reporters []func(*stats.Snapshot) // called in order
	closers   []func(context.Context) // called last to first
}

// Start returns once both listeners serve. After an error nothing is left running.
func Start(cfg *config.Config, options Options) (*App, error) {
	a := &App{Options: options, started: time.Now(), failed: make(chan error, 2)}
	a.config.Store(cfg)
	steps := []func(*config.Config) error{
		a.listen, a.startUpstream,
		a.startCache, a.startSite, a.startCatalog, a.startProxy, a.startSeed,
		a.startFront, a.serveAdmin, a.serveTiles,
	}
	for _, start := range steps {
		if err := start(cfg); err != nil {
			a.Stop(context.Background())
			return nil, err
		}
	}
	a.ready.Store(true)
	return a, nil
}

func (a *App) startUpstream(cfg *config.Config) (err error) {
	if a.upstream, err = upstream.NewClient(cfg.Upstream, a.Version, a.Log); err != nil {
		return err
	}
	if a.BuiltIn != nil {
		a.upstream.Intercept(a.BuiltIn)
	}
	a.onReload(func(next *config.Config) { a.upstream.Reload(next.Upstream) })
	a.onReport(func(s *stats.Snapshot) { s.Origins = a.upstream.Stats() })
	a.onStop(func(context.Context) { a.upstream.Close() })
	return nil
}

func (a *App) startCache(cfg *config.Config) (err error) {
	if a.cache, err = cache.Open(cfg, a.Log); err != nil {
		return err
	}
	a.onReload(a.cache.Reload)
	a.onReport(a.cache.Report)
	a.onStop(a.cache.Close)
	return nil
}

func (a *App) startSeed(*config.Config) error {
	a.seeder = a.cache.NewSeeder(func(name string) *upstream.Source {
		if layer := a.catalog.Layer(name); layer != nil {
			return layer.Default
		}
		return nil
	}, a.proxy.MeanTileBytes)
	a.onReport(func(s *stats.Snapshot) { s.Seed = a.seeder.Stats() })
	a.onStop(func(context.Context) { a.seeder.Close() })
	return nil
}

func (a *App) startCatalog(cfg *config.Config) (err error) {
	a.catalog, err = catalog.New(cfg, a.upstream, a.site)
	return err
}

func (a *App) startProxy(cfg *config.Config) (err error) {
	a.proxy, err = pipeline.New(pipeline.Options{Config: cfg, Catalog: a.catalog, Cache: a.cache, Upstream: a.upstream, Log: a.Log})
	if err != nil {
		return err
	}
	a.onReport(func(s *stats.Snapshot) { s.Requests = a.proxy.Stats() })
	a.onStop(func(context.Context) { a.proxy.Close() })
	return nil
}

func (a *App) onReload(apply func(*config.Config))   { a.reloaders = append(a.reloaders, apply) }
func (a *App) onReport(report func(*stats.Snapshot)) { a.reporters = append(a.reporters, report) }
func (a *App) onStop(stop func(context.Context))     { a.closers = append(a.closers, stop) }

// Config returns the settings in force.
func (a *App) Config() *config.Config { return a.config.Load() }

// Stats describes every part.
func (a *App) Stats() stats.Snapshot {
	snapshot := stats.Snapshot{Version: a.Version, Started: a.started, Time: time.Now()}
	for _, report := range a.reporters {
		report(&snapshot)
	}
	return snapshot
}

// Failed yields the error of a listener that has stopped by itself.
func (a *App) Failed() <-chan error { return a.failed }

// Stop finishes the requests in progress, saves what outlives the process and ends every
// part. It waits for clients until ctx ends, and for at most limits.drain_timeout.
func (a *App) Stop(ctx context.Context) {
	a.ready.Store(false)
	ctx, cancel := context.WithTimeout(ctx, a.Config().Limits.DrainTimeout)
	defer cancel()
	for _, stop := range slices.Backward(a.closers) {
		stop(ctx)
	}
}
