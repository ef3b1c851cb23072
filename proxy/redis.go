package proxy

import (
	"context"
	"time"

	"foretile/cache/redis"
	"foretile/config"
	"foretile/internal/stats"
	"foretile/tile"
)

func (a *App) startRedis(cfg *config.Config) (err error) {
	if len(cfg.Cache.Redis.Nodes) == 0 {
		return nil
	}
	freshInMemory := func(key tile.Key) bool {
		t := a.memory.Get(key)
		return t != nil && t.FreshUntil > time.Now().UnixNano()
	}
	a.redis, err = redis.Open(cfg.Cache.Redis, a.Log, redis.WaitForOthers(cfg.Upstream.Timeout), redis.SkipInSets(freshInMemory))
	if err != nil {
		return err
	}
	a.parts.Shared, a.parts.Leaser = a.redis, a.redis
	a.onReport(func(s *stats.Snapshot) { s.Tiers = append(s.Tiers, a.redis.Stats()...) })
	a.onStop(func(context.Context) { a.redis.Close() })
	return nil
}
