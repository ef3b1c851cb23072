package proxy

import (
	"context"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/go-chi/chi/v5"

	"foretile/cache"
	"foretile/cache/purge"
	"foretile/config"
	"foretile/internal/stats"
	"foretile/proxy/admin"
	"foretile/proxy/catalog"
)

func (a *App) startPurge(cfg *config.Config) error {
	// The rules sync in the background from now on, but the cache is only built later.
	var built atomic.Pointer[cache.Cache]
	options := purge.Options{Log: a.Log, Horizon: func() int64 {
		if c := built.Load(); c != nil {
			return c.Horizon()
		}
		return 0
	}}
	if a.disk != nil {
		options.Dir, options.Room = filepath.Join(cfg.Cache.Disk.Path, "purge"), a.disk
		options.DiskEmpty = !mayHoldTiles(a.disk.Stats())
	}
	if a.redis != nil {
		for _, node := range a.redis.Nodes() {
			options.Nodes = append(options.Nodes, node)
		}
		options.NodesEmpty = !slices.ContainsFunc(a.redis.Stats(), mayHoldTiles)
	}
	rules := purge.Open(options)
	a.parts = rules.Guard(a.parts)
	a.changes = func(w http.ResponseWriter, r *http.Request, layer *catalog.Layer) {
		rules.ServeChanges(w, r, layer.Name)
	}
	a.mounts = append(a.mounts, func(router chi.Router) {
		built.Store(a.cache)
		admin.MountPurge(router, patientCatalog{a.catalog}, rules)
	})
	a.onReport(func(s *stats.Snapshot) { s.Purge = rules.Stats() })
	a.onStop(func(context.Context) { rules.Close() })
	a.warmFromDisk(rules.CanJudge)
	return nil
}

// patientCatalog gives discovery a moment to find a layer, as a request for its tiles would.
type patientCatalog struct{ *catalog.Catalog }

func (c patientCatalog) Layer(name string) *catalog.Layer {
	if site := c.Site(); site != nil && c.Catalog.Layer(name) == nil {
		site.Await(context.Background(), "/"+url.PathEscape(name)+"/0/0/0", "")
	}
	return c.Catalog.Layer(name)
}

func mayHoldTiles(tier stats.Tier) bool { return tier.Tiles > 0 || !tier.Healthy }
