package cache

import (
	"context"
	"errors"
	"net/http"
	"time"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/redis"
	"foretile/tile"
	"foretile/upstream"
)

// A tile is withdrawn when the origin refuses it, or forbids storing it, after having given it earlier.

// tombstoneFor returns the record that replaces a withdrawn tile, or nil if old needs no replacing.
// A tombstone has a FreshUntil of 0, so it is never served. It is kept for as long as old would have been.
//
// Deleting the tile would not do. The disk's log would give it back at the next start, and nothing
// would tell another proxy, or a Redis node that was down, that its copy is outdated.
func tombstoneFor(old *tile.Tile, started time.Time) *tile.Tile {
	if old == nil || isTombstone(old) || old.KeepUntil <= started.UnixNano() {
		return nil
	}
	return &tile.Tile{Status: http.StatusNotFound, FetchStarted: started.UnixNano(), KeepUntil: old.KeepUntil}
}

func isTombstone(t *tile.Tile) bool { return t.FreshUntil <= 0 }

func isWithdrawal(err error) bool {
	failure, failed := errors.AsType[*upstream.Error](err)
	return failed && failure.Withdrawn
}

// withdraw replaces a tile's old copy in memory and on disk. It returns the tombstone, if any, for the lease to write to Redis.
func (c *Cache) withdraw(key tile.Key, old *tile.Tile, started time.Time) *tile.Tile {
	tombstone := tombstoneFor(old, started)
	if tombstone == nil {
		return nil
	}
	if c.disk != nil {
		c.disk.Put(key, tombstone)
	}
	c.putInMemory(key, tombstone, evict.Unasked)
	return tombstone
}

// withdrawBlock is withdraw for every tile of a block, whichever tiers hold it.
func (c *Cache) withdrawBlock(ctx context.Context, b *blockFlight, started time.Time) (tombstones []redis.BlockTile) {
	copies := c.oldCopies(ctx, b.src, b.tiles)
	c.mu.Lock() // see promote
	defer c.mu.Unlock()
	for i, old := range copies {
		key := b.src.Key(b.tiles[i])
		if tombstone := c.withdraw(key, old, started); tombstone != nil {
			tombstones = append(tombstones, redis.BlockTile{Key: key, Tile: tombstone})
		}
	}
	return tombstones
}

// oldCopies returns, for each tile, the copy that any tier would keep longest, without its body. It is nil if there is none.
func (c *Cache) oldCopies(ctx context.Context, src *upstream.Source, tiles []tile.Coord) []*tile.Tile {
	old := make([]*tile.Tile, len(tiles))
	inParallel(len(tiles), func(i int) {
		for _, t := range c.peekCopies(ctx, src, tiles[i]) {
			if t == nil || isTombstone(t) {
				continue
			}
			if old[i] == nil || t.KeepUntil > old[i].KeepUntil {
				old[i] = &tile.Tile{FreshUntil: t.FreshUntil, KeepUntil: t.KeepUntil}
			}
		}
	})
	return old
}
