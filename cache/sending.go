package cache

import (
	"cmp"
	"context"

	"foretile/internal/budget"
	"foretile/tile"
	"foretile/upstream"
)

// A hold counts a tile against the memory budget while it is sent, since a slow client keeps
// the tile in memory whether or not the memory tier does. It is nil for a small tile.
type hold = budget.Hold[tile.Key, *tile.Tile]

var errNoRoom = upstream.Describe(budget.ErrNoRoom)

func needsHold(t *tile.Tile) bool { return t != nil && len(t.Body) > budget.Small }

// share returns a share in a tile's hold if that very tile is being sent already, or else nil.
func (c *Cache) share(key tile.Key, t *tile.Tile) *hold {
	h := c.sending.Find(key)
	if h != nil && h.Value != t {
		h.Release()
		return nil
	}
	return h
}

// tryHold returns the hold for sending a tile, or reports false if the budget has no room now. Later clients
// share the hold, unless the tile is in a spare buffer, which only its owner may read.
func (c *Cache) tryHold(key tile.Key, t *tile.Tile, client uint64, inSpare bool) (*hold, bool) {
	if !needsHold(t) {
		return nil, true
	}
	h := c.share(key, t)
	if h == nil {
		h = c.sending.Add(t, client, int64(len(t.Body)), false)
		if h != nil && !inSpare {
			h.List(key)
		}
	}
	return h, h != nil
}

// withHold returns a result with a hold for its tile. If claimed, the flight's claim has the room already.
// Otherwise it waits briefly for room, and returns an error in the tile's place if none comes.
func (c *Cache) withHold(ctx context.Context, r Request, got found, claimed bool) found {
	if !needsHold(got.tile) {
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
