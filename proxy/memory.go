package proxy

import (
	"context"

	"foretile/cache/memory"
	"foretile/config"
	"foretile/internal/stats"
)

func (a *App) startMemory(cfg *config.Config) (err error) {
	if a.memory, err = memory.New(memory.Options{Size: cfg.Cache.Memory.Size, Policy: cfg.Cache.Memory.Policy}); err != nil {
		return err
	}
	a.parts.Memory = a.memory
	stopPacing := paceCollector(cfg.Cache.Memory.Size)
	a.onReport(func(s *stats.Snapshot) { s.Tiers = append(s.Tiers, a.memory.Stats()) })
	a.onStop(func(context.Context) { stopPacing(); a.memory.Close() })
	return nil
}
