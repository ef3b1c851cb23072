package cache

import (
	"context"
	"time"

	"foretile/cache/internal/events"
	"foretile/cache/internal/evict"
	"foretile/tile"
	"foretile/upstream"
)

// Local answers a client's request from memory or disk, or reports false if it would have to
// wait for the network. client tells users apart, for prediction, and now is in Unix nanoseconds.
//
// A fresh tile in memory takes no lock and does not allocate. A tile from disk may be read
// into spare, if that is not nil, and then lasts until spare is used again.
func (c *Cache) Local(src *upstream.Source, at tile.Coord, client uint64, now int64, spare *[]byte) (Result, bool) {
	key := src.Key(at)
	held := c.memory.Find(key)
	result := Result{Tile: held.Tile, From: FromMemory}
	if c.servable(src, at, &result, now) {
		result.Prefetched = c.memory.Touch(held)
	} else {
		keep := c.disk != nil && c.memory.Wants(key)
		if keep {
			spare = nil
		}
		result = Result{Tile: c.readDisk(key, spare), From: FromDisk}
		if !c.servable(src, at, &result, now) {
			return Result{}, false
		}
		if keep {
			c.remember(key, result.Tile, evict.Demanded)
		} else {
			c.memory.PassOver(key)
		}
	}
	if result.Outcome == Stale {
		c.refresh(src, at)
	}
	c.events.Push(events.Event{Kind: events.Served, Source: src, Coord: at, Client: client, Time: now, Tile: result.Tile})
	return result, true
}

// Get answers a client's request, and waits for Redis or the origin if it must. Its error is
// ctx's or an *upstream.Error. Cancelling ctx fails no other request for the same tile.
func (c *Cache) Get(ctx context.Context, src *upstream.Source, at tile.Coord, client uint64) (Result, error) {
	arrived := time.Now().UnixNano()
	if result, ok := c.Local(src, at, client, arrived, nil); ok {
		return result, nil
	}
	c.events.Push(events.Event{Kind: events.Missed, Source: src, Coord: at, Client: client, Time: arrived})
	got, joined := c.load(ctx, src, at, upstream.Demand, arrived)
	result := Result{Tile: got.tile, From: got.from, NotStored: got.notStored, OriginStatus: uint16(got.status), Revalidated: got.hadStale && got.fetched}
	switch {
	case got.tile == nil:
		return Result{Revalidated: got.hadStale}, got.err
	case got.from == FromOrigin:
		result.Outcome, result.FreshUntil, result.Collapsed = Miss, got.tile.FreshUntil, joined
	default:
		now := time.Now().UnixNano()
		if result.FreshUntil, _ = c.freshness(src, at, got.tile, now); result.FreshUntil <= now {
			result.Outcome = Stale
			if got.err == nil {
				c.refresh(src, at)
			}
		}
	}
	if joined { // the flight counted one request for all who shared it
		c.memory.Touch(c.memory.Find(src.Key(at)))
	}
	return result, nil
}

// Peek returns a stored tile, fresh or stale, or nil. It may wait for Redis, but asks no origin and counts no request.
func (c *Cache) Peek(src *upstream.Source, at tile.Coord) *tile.Tile {
	return c.usable(src, at, c.bestCopy(src, at, c.memory.Get(src.Key(at))).tile)
}

// readDisk and readShared return nil while this proxy may have missed a purge that covers the tile.
func (c *Cache) readDisk(key tile.Key, spare *[]byte) *tile.Tile {
	if c.disk != nil {
		if t := c.disk.Read(key, spare); t != nil && c.rules.AdmitFromDisk(t) {
			return t
		}
	}
	return nil
}

func (c *Cache) readShared(key tile.Key) *tile.Tile {
	if ctx := context.Background(); c.shared != nil {
		if t := c.shared.Get(ctx, key); t != nil && c.rules.AdmitShared(ctx, t) {
			return t
		}
	}
	return nil
}

// remember puts a tile into memory, and reports false if it is too large.
func (c *Cache) remember(key tile.Key, t *tile.Tile, why evict.Admission) bool {
	for latest := c.horizon.Load(); t.KeepUntil > latest && !c.horizon.CompareAndSwap(latest, t.KeepUntil); {
		latest = c.horizon.Load()
	}
	return c.memory.Put(key, t, why)
}
