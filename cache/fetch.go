package cache

import (
	"context"
	"errors"
	"time"

	"foretile/cache/internal/events"
	"foretile/cache/internal/evict"
	"foretile/tile"
	"foretile/upstream"
)

// fetch takes the origin's slot before the lease, so that no other proxy waits on our queue.
func (c *Cache) fetch(ctx context.Context, f *flight, oldCopy func() found) found {
	client, priority := f.turn.Owner()
	if refusal := f.src.HeldBack(f.block[0], client, priority); refusal != nil {
		return found{err: refusal}
	}
	if err := f.turn.Wait(ctx); err != nil {
		return found{err: err}
	}
	defer f.turn.Release()
	f.claim.SkipMinWait()
	old := oldCopy().tile
	theirs, release := c.lease(ctx, f)
	if theirs != nil {
		got := found{tile: theirs, from: FromRedis}
		c.promote(f, got)
		return got
	}
	var stored *tile.Tile // the block's first tile, which the lease writes as it ends
	defer func() { release(stored) }()
	if err := ctx.Err(); err != nil {
		return found{err: err}
	}
	if f.claim.Refused() { // a tier has the tile, and the origin's would need as much room
		return found{err: errNoRoom}
	}
	request := c.newRequest(f, old)
	// Once sent, a fetch runs to its end: the origin does the work anyway.
	block, err := f.src.Fetch(context.WithoutCancel(ctx), request)
	if failure, failed := errors.AsType[*upstream.Error](err); failed {
		if failure.Withdrawn {
			stored = c.withdrawBlock(f, old, request.Started)
		}
		if failure.Sent() {
			c.report(f, events.Failed, nil, time.Since(request.Started))
		}
		return found{err: err, fetched: failure.Sent(), status: failure.Status}
	}
	f.answer = block
	got := found{tile: block.Tiles[f.at], from: FromOrigin, notStored: block.NotStored, fetched: true, status: block.Status}
	if block.Withdraws() {
		stored = c.withdrawBlock(f, old, request.Started)
	} else if block.NotStored == "" {
		stored = block.Tiles[f.block[0]]
		if !c.store(f) {
			got.notStored = upstream.TooLarge
		}
		// Redis takes no record that is past keeping, and would go on serving the old tile.
		if len(f.block) == 1 && stored.KeepUntil <= time.Now().UnixNano() {
			stored = tombstoneFor(old, request.Started)
		}
	}
	c.report(f, events.Loaded, got.tile, max(time.Since(request.Started), 1))
	return got
}

// newRequest takes the time first, and then checks the old tile again. A purge before the check keeps
// that tile from being revalidated, and one after it is later than the time that a 304 would give it.
func (c *Cache) newRequest(f *flight, old *tile.Tile) upstream.Request {
	request := upstream.Request{Tiles: f.block, Started: time.Now(), Turn: f.turn}
	if len(f.block) == 1 {
		request.Stale = c.usable(f.src, f.at, old)
	}
	return request
}

// lease returns the flight's tile if another proxy has just fetched it. Otherwise the caller
// fetches, and then gives release the block's first tile, or nil if there is none to store.
func (c *Cache) lease(ctx context.Context, f *flight) (theirs *tile.Tile, release func(*tile.Tile)) {
	if c.shared == nil {
		return nil, func(*tile.Tile) {}
	}
	first := f.src.Key(f.block[0])
	theirs, release = c.shared.Lease(ctx, first, func(t *tile.Tile) bool { return c.rules.AdmitShared(ctx, t) && c.isFresh(f.src, first.Coord, t) })
	if theirs == nil || f.at == first.Coord {
		return theirs, release
	}
	if theirs = c.readShared(ctx, f.src.Key(f.at)); c.isFresh(f.src, f.at, theirs) {
		return theirs, nil
	}
	// Redis has the block's first tile but not ours, so we fetch without a lease.
	return nil, func(t *tile.Tile) {
		if t != nil {
			c.shared.Put(first, t)
		}
	}
}

// store gives the tiers the flight's block, and reports false if none took the flight's own tile.
func (c *Cache) store(f *flight) (kept bool) {
	for i, at := range f.block {
		key, t := f.src.Key(at), f.answer.Tiles[at]
		if c.disk != nil {
			c.disk.Put(key, t)
		}
		if c.shared != nil && i > 0 { // the first is the lease's to write
			c.shared.Put(key, t)
		}
		if at != f.at {
			c.remember(key, t, evict.Sibling)
		}
	}
	// Last, so that its neighbours cannot push it out.
	return c.remember(f.src.Key(f.at), f.answer.Tiles[f.at], c.admission(f)) || c.disk != nil || c.shared != nil
}
