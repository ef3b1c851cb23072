package proxy

import (
	"context"

	"github.com/go-chi/chi/v5"

	"foretile/cache"
	"foretile/cache/seed"
	"foretile/config"
	"foretile/internal/stats"
	"foretile/proxy/admin"
)

func (a *App) startSeed(*config.Config) error {
	jobs := seed.Open(seed.Options{
		Warm: a.cache.Warm, Source: a.seedSource, ServedTileBytes: a.servedTileBytes, Capacity: a.capacity, State: a.state, Log: a.Log,
	})
	a.mounts = append(a.mounts, func(router chi.Router) { admin.MountSeed(router, patientCatalog{a.catalog}, jobs) })
	a.onReport(func(s *stats.Snapshot) { s.Seed = jobs.Stats() })
	a.onStop(func(context.Context) { jobs.Close() })
	return nil
}

func (a *App) seedSource(name string) *cache.Source {
	if layer := a.catalog.Layer(name); layer != nil {
		return layer.Default
	}
	return nil
}

func (a *App) servedTileBytes(layer string) float64 {
	served := a.proxy.Stats().Layers[layer]
	if tiles := served.Hit + served.Stale + served.Miss; tiles > 0 {
		return float64(served.Bytes) / float64(tiles)
	}
	return 0
}

// capacity is that of the largest tier, since each tile goes to all of them.
func (a *App) capacity() (largest int64) {
	byTier := map[string]int64{}
	for _, tier := range a.Stats().Tiers {
		byTier[tier.Name] += tier.Capacity
		largest = max(largest, byTier[tier.Name])
	}
	return largest
}
