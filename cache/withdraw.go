package cache

import (
	"errors"
	"net/http"
	"time"

	"foretile/cache/internal/evict"
	"foretile/tile"
	"foretile/upstream"
)

// tombstoneFor returns the record that replaces a tile which the origin has withdrawn, or nil if old
// needs no replacing. It expired in 1970, and is kept for as long as the old tile would have been.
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

// withdrawBlock drops from every tier the flight's tile, whose copy is old, and those of its
// block that memory holds. It returns what the lease is to write for the block's first tile.
func (c *Cache) withdrawBlock(f *flight, old *tile.Tile, started time.Time) (first *tile.Tile) {
	for i, at := range f.block {
		key, held := f.src.Key(at), old
		if at != f.at {
			held = c.memory.Get(key)
		}
		tombstone := tombstoneFor(held, started)
		if tombstone == nil {
			continue
		}
		if c.disk != nil {
			c.disk.Put(key, tombstone)
		}
		if i == 0 {
			first = tombstone
		} else if c.shared != nil {
			c.shared.Put(key, tombstone)
		}
		c.remember(key, tombstone, evict.Unasked)
	}
	return first
}
