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

// fetch asks an origin that gives single tiles, and stores the answer. It waits for a slot at the origin
// before it takes the lease in Redis, so that no other proxy has to wait for our queue.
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
	theirs, endLease := c.lease(ctx, f)
	if theirs != nil {
		got := found{tile: theirs, from: FromRedis}
		c.promote(f, got)
		return got
	}
	var forRedis *tile.Tile
	defer func() { endLease(forRedis) }()
	if err := ctx.Err(); err != nil {
		return found{err: err}
	}
	if f.claim.Refused() { // Redis has the tile but there was no room to read it, and the origin's would need as much
		return found{err: errNoRoom}
	}
	key, request := f.key(), c.newRequest(f, old)
	fetchCtx, done := c.fetchContext(ctx, f.turn)
	defer done()
	block, err := f.src.Fetch(fetchCtx, request, f.turn)
	took := max(time.Since(request.Started), 1) // in an event, 0 means that the origin was not asked
	if err != nil {
		if isWithdrawal(err) {
			forRedis = c.withdraw(key, old, request.Started)
		}
		return c.failed(f, err, took)
	}
	got := found{tile: block.Tiles[f.at], from: FromOrigin, notStored: block.NotStored, fetched: true, status: block.Status, block: block.Tiles}
	if block.Withdraws() {
		forRedis = c.withdraw(key, old, request.Started)
	} else if block.NotStored == "" {
		why := c.admission(f)
		c.offerToDisk(key, got.tile, why, f.hasRoom)
		got.notStored = c.keepFetched(f, got.tile, why)
		switch {
		case isPastKeeping(got.tile):
			forRedis = tombstoneFor(old, request.Started)
		case why == evict.Demanded || f.hasRoom.allows(FromRedis):
			forRedis = got.tile
		}
	}
	c.report(f, events.Event{Kind: events.Loaded, Tile: got.tile, Took: took, BlockBytes: int64(len(got.tile.Body))})
	return got
}

// fetchContext returns the context for a fetch that is being sent. Such a fetch is not cancelled, since the origin
// does the work anyway. The exception is one that only rewarming wants, which must not hold up Close.
func (c *Cache) fetchContext(ctx context.Context, turn *upstream.Turn) (_ context.Context, release func()) {
	ctx = context.WithoutCancel(ctx)
	onlyRewarms := func() bool {
		client, priority := turn.Owner()
		return client == rewarmClient && priority == upstream.Seed
	}
	if !onlyRewarms() {
		return ctx, func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(c.lifetime, func() {
		if onlyRewarms() {
			cancel()
		}
	})
	return ctx, func() {
		stop()
		cancel()
	}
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

// isPastKeeping reports a new tile that has expired already, as with a ttl and stale time of 0. Redis
// would not take it, and would go on serving the old tile, so that is replaced with a tombstone.
func isPastKeeping(t *tile.Tile) bool { return t.KeepUntil <= time.Now().UnixNano() }

// newRequest returns the request to the origin, which offers old for revalidation unless that has been purged.
// It reads the clock before it checks old, so that no purge falls in between. A purge before the check keeps old
// out of the request. A purge after it is later than Started, and so covers the tile that a 304 would renew.
func (c *Cache) newRequest(f *flight, old *tile.Tile) upstream.Request {
	request := upstream.Request{Tiles: []tile.Coord{f.at}, Started: time.Now()}
	request.Stale = c.usable(f.src, f.at, old)
	return request
}

// lease returns the flight's tile if another proxy has just fetched it. Otherwise the caller
// fetches, and then calls end with the tile for Redis, or nil if there is none to store.
func (c *Cache) lease(ctx context.Context, f *flight) (theirs *tile.Tile, end func(*tile.Tile)) {
	if c.redis == nil {
		return nil, func(*tile.Tile) {}
	}
	return c.redis.Lease(ctx, f.key(), c.freshInRedis(ctx, f))
}

// freshInRedis returns a function that reports whether a copy from Redis makes a flight's fetch needless.
func (c *Cache) freshInRedis(ctx context.Context, f *flight) func(*tile.Tile) bool {
	return func(t *tile.Tile) bool { return c.rules.AdmitShared(ctx, t) && c.isFresh(f.src, f.at, t) }
}
