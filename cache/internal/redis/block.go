package redis

import (
	"context"
	"sync/atomic"
	"time"

	"foretile/tile"
)

// A BlockLease is the right to fetch a block of tiles on behalf of all proxies. End it with Release or Write.
type BlockLease struct {
	tier  *Tier
	lease *lease
}

// A Reader returns a tile's newest copy if usable accepts it, or else nil. Many goroutines may call it.
type Reader func(key tile.Key, usable func(*tile.Tile) bool) *tile.Tile

// LeaseBlock is Lease for the block that starts at a tile. Whenever another proxy may have written the
// block it calls found, and returns nil if that has read every tile that the caller wants.
func (t *Tier) LeaseBlock(ctx context.Context, first tile.Key, found func(Reader) bool) *BlockLease {
	l := t.awaitLease(ctx, first, func(deadline time.Time) bool {
		return found(func(key tile.Key, usable func(*tile.Tile) bool) *tile.Tile {
			theirs, _ := t.readUsable(ctx, deadline, key, usable)
			return theirs
		})
	})
	if l == nil {
		return nil
	}
	return &BlockLease{t, l}
}

// Release ends a lease under which nothing was fetched, so that the next proxy takes it.
func (b *BlockLease) Release() { b.lease.end(release) }

// BlockTile is one tile that Write is to store.
type BlockTile struct {
	Key  tile.Key
	Tile *tile.Tile
	// Wanted is false for a tile that only came along with another, and so earns no score.
	Wanted bool
}

// Write queues what a fetch gave, if anything. Once every tile is readable or given up, it ends the lease and calls done.
// whole says that these are all the block's tiles, and fresh. If not, all who wait and lack their tile fetch at once.
func (b *BlockLease) Write(ctx context.Context, tiles []BlockTile, whole bool, done func()) {
	var holders map[tile.Key][]int
	if len(b.tier.stores) > 1 { // a new version goes where the old one is, to keep its score
		keys := make([]tile.Key, len(tiles))
		for i, t := range tiles {
			keys[i] = t.Key
		}
		holders = b.tier.findHolders(ctx, keys)
	}
	var left atomic.Int64
	var failed atomic.Bool
	left.Store(int64(len(tiles)) + 1) // the last is this call's own, in case there are no tiles
	written := func(stored bool) {
		if !stored {
			failed.Store(true)
		}
		if left.Add(-1) == 0 {
			b.lease.endAfterWrite(!failed.Load())
			done()
		}
	}
	for _, t := range tiles {
		b.tier.put(write{key: t.Key, tile: t.Tile, isSibling: !t.Wanted, done: written}, holders[t.Key])
	}
	written(whole)
}
