package cache

import (
	"context"
	"time"

	"foretile/cache/internal/disk"
	"foretile/internal/budget"
	"foretile/internal/splice"
	"foretile/tile"
)

// readDisk returns nil for a miss, and also while this proxy may have missed a purge that covers the tile.
func (c *Cache) readDisk(key tile.Key, how disk.ReadOptions) (*tile.Tile, *splice.Pipe) {
	if c.disk == nil {
		return nil, nil
	}
	t, pipe := c.disk.Read(key, how)
	if t == nil || !c.rules.AdmitFromDisk(t) {
		pipe.Release()
		return nil, nil
	}
	return t, pipe
}

// readDiskAtOnce is readDisk for a request that may not wait for room in the memory budget.
// It treats a large tile as a miss, which leaves it to a flight, in which all its clients share one read.
func (c *Cache) readDiskAtOnce(key tile.Key, how disk.ReadOptions, client uint64) (*tile.Tile, *splice.Pipe) {
	var reading *hold
	defer func() { reading.Release() }()
	how.MayRead = func(size int64) bool {
		if size > budget.Small && size <= budget.Large && reading == nil {
			reading = c.sending.Add(nil, client, size, false)
		}
		return size <= budget.Small || reading != nil
	}
	return c.readDisk(key, how)
}

// awaitDisk is readDisk for a flight. It waits for room in the memory budget, which it takes from ctx's claim.
func (c *Cache) awaitDisk(ctx context.Context, key tile.Key) *tile.Tile {
	t, _ := c.readDisk(key, disk.ReadOptions{MayRead: func(size int64) bool { return budget.Reserve(ctx, size) }})
	return t
}

// redisReader returns a function that does for Redis what awaitDisk does for the disk.
// Its calls share one timeout, which begins with the first.
func (c *Cache) redisReader(ctx context.Context) func(tile.Key) *tile.Tile {
	var deadline time.Time
	return func(key tile.Key) *tile.Tile {
		if c.redis == nil {
			return nil
		}
		if deadline.IsZero() {
			deadline = c.redis.Deadline()
		}
		ctx := context.WithoutCancel(ctx) // others may share the read, and it is short
		if t := c.redis.GetBefore(ctx, deadline, key); t != nil && c.rules.AdmitShared(ctx, t) {
			return t
		}
		return nil
	}
}
