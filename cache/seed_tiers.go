package cache

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"foretile/cache/internal/disk"
	"foretile/cache/internal/redis"
	"foretile/cache/internal/seed"
	"foretile/tile"
)

var (
	errExpired     = errors.New("the tile expired before it could be stored; give the layer a ttl")
	errDiskFailing = errors.New("the disk cache is failing")
)

// persistentTiers is the tiers that outlive the process, as seed jobs use them. It implements seed.Tiers.
type persistentTiers struct{ *Cache }

func (c persistentTiers) Persist(ctx context.Context, key tile.Key, t *tile.Tile) (missed, err error) {
	if t.KeepUntil <= time.Now().UnixNano() {
		if t.Status == http.StatusOK {
			return nil, seed.TileError{Err: errExpired}
		}
		return nil, nil // the origin has no such tile, and the layer does not keep such answers
	}
	var diskErr, redisErr error
	if c.redis != nil {
		redisErr = c.redis.Persist(ctx, key, t)
	}
	switch {
	case c.disk == nil:
	case c.redis != nil && redisErr == nil && !c.disk.Stats().Healthy:
		diskErr = errDiskFailing // a failing disk is tried only once a second, and waiting for that would slow the job
	default:
		diskErr = c.disk.Persist(ctx, key, t)
	}
	diskHasIt, redisHasIt := c.disk != nil && diskErr == nil, c.redis != nil && redisErr == nil
	if diskHasIt || redisHasIt {
		return cmp.Or(diskErr, redisErr), nil
	}
	err = errors.Join(diskErr, redisErr)
	if errors.Is(err, disk.ErrTooLarge) || errors.Is(err, redis.ErrTooLarge) {
		return nil, seed.TileError{Err: err}
	}
	return nil, err
}

func (c persistentTiers) Missing(ctx context.Context, keys []tile.Key) []tile.Key {
	switch {
	case c.disk != nil:
		keys = slices.DeleteFunc(keys, c.disk.Has)
	case c.redis == nil:
		keys = slices.DeleteFunc(keys, func(key tile.Key) bool { return c.memory.Get(key) != nil })
	}
	if c.redis != nil {
		keys = c.redis.Missing(ctx, keys)
	}
	return keys
}

// Capacity is that of the larger persistent tier, since each tile goes to both.
func (c persistentTiers) Capacity() (bytes int64) {
	if c.disk == nil && c.redis == nil {
		return c.memory.Stats().Capacity
	}
	if c.disk != nil {
		bytes = c.disk.Room()
	}
	if c.redis != nil {
		bytes = max(bytes, c.redis.Room())
	}
	return bytes
}
