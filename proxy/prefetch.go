package proxy

import (
	"context"

	"foretile/cache/prefetch"
	"foretile/config"
	"foretile/internal/stats"
)

func (a *App) startPrefetch(cfg *config.Config) error {
	if cfg.Prefetch.Model == "none" {
		a.onReport(func(s *stats.Snapshot) { s.Prefetch.Model = cfg.Prefetch.Model })
		return nil
	}
	prefetcher, err := prefetch.New(prefetch.Options{
		Cache: a.cache, Settings: cfg.Prefetch, Memory: cfg.Cache.Memory, Renew: a.memory.Renew,
		LowerTiers: a.parts.Disk != nil || a.parts.Shared != nil, State: a.state, Log: a.Log,
	})
	if err != nil {
		return err
	}
	a.onReload(func(next *config.Config) { prefetcher.SetBudget(next.Prefetch.Budget) })
	a.onReport(func(s *stats.Snapshot) { s.Prefetch = prefetcher.Stats() })
	a.onStop(func(context.Context) { prefetcher.Close() })
	return nil
}
