package cache

import (
	"context"
	"errors"
	"time"

	"foretile/cache/internal/events"
	"foretile/tile"
	"foretile/upstream"
)

// fetch takes the origin's slot before the lease, so that no other proxy waits on our queue.
func (c *Cache) fetch(ctx context.Context, f *flight, stale *tile.Tile) found {
	origin, key := f.src.Origin, f.src.Key(f.at)
	if err := origin.Wait(ctx, f.turn, f.at); err != nil {
		return found{err: err}
	}
	defer origin.Release()
	var stored *tile.Tile
	if c.shared != nil {
		theirs, release := c.shared.Lease(ctx, key, func(t *tile.Tile) bool { return c.rules.AdmitShared(ctx, t) && c.isFresh(f.src, f.at, t) })
		if theirs != nil {
			got := found{tile: theirs, from: FromRedis}
			c.promote(f, got)
			return got
		}
		defer func() { release(stored) }()
	}
	if err := ctx.Err(); err != nil {
		return found{err: err}
	}
	started := time.Now()
	// Checked again, since a purge during the wait must not be undone by a 304.
	answer, err := origin.Fetch(f.at, c.usable(f.src, f.at, stale))
	if failure, failed := errors.AsType[*upstream.Error](err); failed {
		if failure.Sent() {
			c.report(f, events.Failed, nil, time.Since(started))
		}
		return found{err: err, fetched: failure.Sent()}
	}
	got := found{tile: answer.Tile, from: FromOrigin, notStored: answer.NotStored, fetched: true}
	if answer.NotStored == "" {
		stored = answer.Tile
		if c.disk != nil {
			c.disk.Put(key, stored)
		}
		if !c.remember(key, stored, c.admission(f)) && c.disk == nil && c.shared == nil {
			got.notStored = upstream.TooLarge
		}
	}
	c.report(f, events.Loaded, answer.Tile, max(time.Since(started), 1))
	return got
}
