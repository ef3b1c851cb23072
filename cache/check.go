package cache

import (
	"context"
	"log/slog"

	"foretile/cache/internal/redis"
	"foretile/config"
)

// Validate checks the Redis URLs, which package config leaves to this one. It makes no connection.
func Validate(cfg *config.Config) error { return redis.Validate(cfg.Cache.Redis) }

// RedisCheck is what CheckRedis learned of one node: its name (Node), and either why tiles
// cannot be shared through it (Err) or its RoundTrip, Capacity and Warnings.
type RedisCheck = redis.CheckResult

// CheckRedis stores a tile on each Redis node, reads it back and removes it. It leaves the
// tiles of running proxies alone. Its error is for settings that Open would refuse.
func CheckRedis(ctx context.Context, cfg *config.Config) ([]RedisCheck, error) {
	checks, err := redis.Check(ctx, cfg.Cache.Redis)
	if err != nil || cfg.Cache.Disk.Path != "" { // a disk keeps the purges, whatever Redis does
		return checks, err
	}
	nodes, err := redis.OpenNodes(cfg.Cache.Redis, slog.New(slog.DiscardHandler))
	for i, node := range nodes {
		if checks[i].Err == nil {
			if risk := node.LossRisk(ctx); risk != "" {
				checks[i].Warnings = append(checks[i].Warnings, risk+", or give the proxy a cache.disk")
			}
		}
		node.Close()
	}
	return checks, err
}
