package cache

import (
	"context"

	"foretile/cache/internal/redis"
	"foretile/config"
)

// Validate checks the Redis URLs, which package config leaves to this one. It makes no connection.
func Validate(cfg *config.Config) error { return redis.Validate(cfg.Cache.Redis) }

// RedisCheck is what CheckRedis learned of one node: its name (Node), and either why tiles
// cannot be shared through it (Err) or its RoundTrip, Capacity and Warnings.
type RedisCheck = redis.Inspection

// CheckRedis stores a tile on each Redis node, reads it back and removes it. It leaves the
// tiles of running proxies alone. Its error is for settings that Open would refuse.
func CheckRedis(ctx context.Context, cfg *config.Config) ([]RedisCheck, error) {
	return redis.Inspect(ctx, cfg.Cache.Redis)
}
