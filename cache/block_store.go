package cache

import (
	"context"
	"time"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/redis"
	"foretile/tile"
	"foretile/upstream"
)

// storeBlock cuts the tiles that are left, and gives each to memory and disk as soon as it is
// ready. It returns what Redis is to store, and whether other proxies will find every tile fresh there.
func (c *Cache) storeBlock(ctx context.Context, b *blockFlight, started time.Time) (forRedis []redis.BlockTile, allFresh bool) {
	var pastKeeping []tile.Coord
	allFresh = true
	for _, at := range b.tiles {
		key, t := b.src.Key(at), b.answer.Tile(at)
		c.mu.Lock()
		why, taken := b.taken[at]
		c.mu.Unlock()
		if !taken {
			why = c.offerSibling(b, at, t)
		}
		c.offerToDisk(key, t, why, b.sender.hasRoom)
		switch {
		case c.redis == nil:
		case isPastKeeping(t):
			pastKeeping = append(pastKeeping, at)
			allFresh = false
		case why == evict.Demanded || b.sender.hasRoom.allows(FromRedis):
			forRedis = append(forRedis, redis.BlockTile{Key: key, Tile: t, Wanted: taken})
			allFresh = allFresh && t.FreshUntil > time.Now().UnixNano()
		default:
			allFresh = false
		}
	}
	for i, old := range c.oldCopies(ctx, b.src, pastKeeping) {
		if tombstone := tombstoneFor(old, started); tombstone != nil {
			forRedis = append(forRedis, redis.BlockTile{Key: b.src.Key(pastKeeping[i]), Tile: tombstone})
		}
	}
	return forRedis, allFresh
}

// offerSibling offers memory a tile that no flight wanted, and returns the reason for storing it.
// In a prefetched block, every tile that memory lacked counts as predicted.
func (c *Cache) offerSibling(b *blockFlight, at tile.Coord, t *tile.Tile) evict.Admission {
	key, why := b.src.Key(at), evict.Sibling
	held := c.memory.Get(key)
	if b.sender.priority == upstream.Prefetch && !c.isFresh(b.src, at, held) {
		why = evict.Predicted
	}
	// A full memory gives up nothing for a sibling that the disk can serve.
	leftToDisk := why == evict.Sibling && held == nil && !c.memory.ShouldKeep(key) && c.disk != nil && c.disk.Stats().Healthy
	if !leftToDisk {
		c.offerToMemory(key, t, why, b.sender.hasRoom)
	}
	return why
}

// writeBlockToRedis queues tiles for Redis and ends the lease. Until Redis has them, a request for one that
// memory did not keep would find it nowhere, so the block flight stays listed for that long.
func (c *Cache) writeBlockToRedis(ctx context.Context, b *blockFlight, lease *redis.BlockLease, tiles []redis.BlockTile, allFresh bool) {
	forget := func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.unlistBlockFlight(b)
	}
	if lease == nil {
		forget()
		return
	}
	lease.Write(ctx, tiles, allFresh, forget)
}
