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

// lasting is the tiers that outlive the process, as seed jobs use them. It implements seed.Tiers.
type lasting struct{ *Cache }

func (c lasting) Keep(ctx context.Context, key tile.Key, t *tile.Tile) (missed, err error) {
	if t.KeepUntil <= time.Now().UnixNano() {
		if t.Status == http.StatusOK {
			return nil, seed.TileError{Err: errExpired}
		}
		return nil, nil // there is no such tile, and that is not to be remembered
	}
	var onDisk, inRedis error
	if c.shared != nil {
		inRedis = c.shared.Keep(ctx, key, t)
	}
	switch {
	case c.disk == nil:
	case c.shared != nil && inRedis == nil && !c.disk.Stats().Healthy:
		onDisk = errDiskFailing // it is tried only once a second, which must not set the job's pace
	default:
		onDisk = c.disk.Keep(ctx, key, t)
	}
	if c.disk != nil && onDisk == nil || c.shared != nil && inRedis == nil {
		return cmp.Or(onDisk, inRedis), nil
	}
	err = errors.Join(onDisk, inRedis)
	if errors.Is(err, disk.ErrTooLarge) || errors.Is(err, redis.ErrTooLarge) {
		return nil, seed.TileError{Err: err}
	}
	return nil, err
}

func (c lasting) Missing(ctx context.Context, keys []tile.Key) []tile.Key {
	switch {
	case c.disk != nil:
		keys = slices.DeleteFunc(keys, c.disk.Has)
	case c.shared == nil:
		keys = slices.DeleteFunc(keys, func(key tile.Key) bool { return c.memory.Get(key) != nil })
	}
	if c.shared != nil {
		keys = c.shared.Missing(ctx, keys)
	}
	return keys
}

// Capacity is that of the larger lasting tier, since each tile goes to both.
func (c lasting) Capacity() (bytes int64) {
	if c.disk == nil && c.shared == nil {
		return c.memory.Stats().Capacity
	}
	if c.disk != nil {
		bytes = c.disk.Room()
	}
	if c.shared != nil {
		bytes = max(bytes, c.shared.Room())
	}
	return bytes
}
