package cache

import (
	"cmp"
	"context"

	"foretile/cache/internal/disk"
	"foretile/internal/budget"
	"foretile/internal/splice"
	"foretile/tile"
	"foretile/upstream"
)

// A hold counts a tile against the memory budget while it is sent, since a slow client keeps
// the tile in memory whether or not the memory tier does. It is nil for a small tile.
type hold = budget.Hold[tile.Key, *tile.Tile]

var errNoRoom = upstream.Describe(budget.ErrNoRoom)

func isCounted(t *tile.Tile) bool { return t != nil && len(t.Body) > budget.Small }

// share returns a share in the tile's hold, if it is being sent already.
func (c *Cache) share(key tile.Key, t *tile.Tile) *hold {
	h := c.sending.Find(key)
	if h != nil && h.Value != t {
		h.Release()
		return nil
	}
	return h
}

// tryHold reports false if there is no room now. Unless the tile is in a spare buffer, later clients share the hold.
func (c *Cache) tryHold(key tile.Key, t *tile.Tile, client uint64, inSpare bool) (*hold, bool) {
	if !isCounted(t) {
		return nil, true
	}
	h := c.share(key, t)
	if h == nil {
		if h = c.sending.Add(t, client, int64(len(t.Body)), false); h != nil && !inSpare {
			h.List(key)
		}
	}
	return h, h != nil
}

// withHold adds a hold to a result. claimed says that the flight's claim has the room already.
// Otherwise it waits briefly for room, and returns an error in the tile's place if none comes.
func (c *Cache) withHold(ctx context.Context, r Request, got found, claimed bool) found {
	if !isCounted(got.tile) {
		return got
	}
	key, size := r.Source.Key(r.Coord), int64(len(got.tile.Body))
	if got.hold = c.share(key, got.tile); got.hold != nil {
		return got
	}
	if claimed {
		got.hold = c.sending.Add(got.tile, r.Client, size, true)
	} else {
		got.hold = c.sending.Await(ctx, got.tile, r.Client, size)
	}
	if got.hold == nil {
		return found{err: cmp.Or(ctx.Err(), error(errNoRoom))}
	}
	if got.notStored == "" {
		got.hold.List(key)
	}
	return got
}

// inMemory returns the memory tier's tile or, failing that, a fresh one that is still being sent.
func (c *Cache) inMemory(src *upstream.Source, at tile.Coord) *tile.Tile {
	key := src.Key(at)
	if t := c.memory.Get(key); t != nil {
		return t
	}
	h := c.sending.Find(key)
	defer h.Release()
	if h != nil && c.isFresh(src, at, h.Value) {
		return h.Value
	}
	return nil
}

// readDiskAtOnce is readDisk for a request that may not wait for room. It leaves
// a large tile to a flight, in which all its clients share one read.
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
