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

// fetch asks an origin that gives single tiles. It takes the origin's slot before the lease, so that no other proxy waits on our queue.
func (c *Cache) fetch(ctx context.Context, f *flight, oldCopy func() found) found {
	client, priority := f.turn.Owner()
	if refusal := f.src.HeldBack(f.at, client, priority); refusal != nil {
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
	var stored *tile.Tile // what the lease writes as it ends
	defer func() { release(stored) }()
	if err := ctx.Err(); err != nil {
		return found{err: err}
	}
	if f.claim.Refused() { // a tier has the tile, and the origin's would need as much room
		return found{err: errNoRoom}
	}
	key, request := f.src.Key(f.at), c.newRequest(f, old)
	sent, done := c.fetchContext(ctx, f.turn)
	defer done()
	block, err := f.src.Fetch(sent, request, f.turn)
	took := max(time.Since(request.Started), 1)
	if err != nil {
		if isWithdrawal(err) {
			stored = c.withdraw(key, old, request.Started)
		}
		return c.failed(f, err, took)
	}
	got := found{tile: block.Tiles[f.at], from: FromOrigin, notStored: block.NotStored, fetched: true, status: block.Status, block: block.Tiles}
	if block.Withdraws() {
		stored = c.withdraw(key, old, request.Started)
	} else if block.NotStored == "" {
		why := c.admission(f)
		c.putOnDisk(key, got.tile, why, f.hasRoom)
		got.notStored = c.keepFetched(f, got.tile, why)
		switch {
		case isPastKeeping(got.tile):
			stored = tombstoneFor(old, request.Started)
		case why == evict.Demanded || f.hasRoom.allows(FromRedis):
			stored = got.tile
		}
	}
	c.report(f, events.Event{Kind: events.Loaded, Tile: got.tile, Took: took, BlockBytes: int64(len(got.tile.Body))})
	return got
}

// failed reports a fetch that gave no tile, and returns its result.
func (c *Cache) failed(f *flight, err error, took time.Duration) found {
	got := found{err: err}
	if failure, ours := errors.AsType[*upstream.Error](err); ours {
		got.fetched, got.status = failure.Sent(), failure.Status
	}
	if got.fetched {
		c.report(f, events.Event{Kind: events.Failed, Took: took})
	}
	return got
}

// keepFetched puts a flight's new tile into memory, and says why if no tier will keep it.
func (c *Cache) keepFetched(f *flight, t *tile.Tile, why evict.Admission) upstream.Reason {
	if !c.rememberFor(f, t, why) && c.disk == nil && c.shared == nil {
		return upstream.TooLarge
	}
	return ""
}

// isPastKeeping reports a new tile that Redis would not take. It needs a tombstone there, or Redis would go on serving the old one.
func isPastKeeping(t *tile.Tile) bool { return t.KeepUntil <= time.Now().UnixNano() }

// newRequest takes the time first, and then checks the old tile again. A purge before the check keeps
// that tile from being revalidated, and one after it is later than the time that a 304 would give it.
func (c *Cache) newRequest(f *flight, old *tile.Tile) upstream.Request {
	request := upstream.Request{Tiles: []tile.Coord{f.at}, Started: time.Now()}
	request.Stale = c.usable(f.src, f.at, old)
	return request
}

// lease returns the flight's tile if another proxy has just fetched it. Otherwise the caller
// fetches, and then gives release the tile, or nil if there is none to store.
func (c *Cache) lease(ctx context.Context, f *flight) (theirs *tile.Tile, release func(*tile.Tile)) {
	if c.shared == nil {
		return nil, func(*tile.Tile) {}
	}
	return c.shared.Lease(ctx, f.src.Key(f.at), c.freshInRedis(ctx, f))
}

// freshInRedis returns the test for a copy of a flight's tile that makes its fetch needless.
func (c *Cache) freshInRedis(ctx context.Context, f *flight) func(*tile.Tile) bool {
	return func(t *tile.Tile) bool { return c.rules.AdmitShared(ctx, t) && c.isFresh(f.src, f.at, t) }
}
