package cache

import (
	"context"
	"errors"
	"time"

	"foretile/cache/internal/events"
	"foretile/cache/internal/evict"
	"foretile/cache/internal/purge"
	"foretile/tile"
	"foretile/upstream"
)

// A flight is one search for a tile, shared by all who want a tile of the same block. It
// belongs to the cache: a waiter that leaves fails nobody else.
type flight struct {
	src      *upstream.Source
	at       tile.Coord // the tile of whoever started it
	block    []tile.Coord
	priority upstream.Priority
	turn     *upstream.Turn
	cancel   context.CancelFunc // drops the flight unless it has reached the origin

	// Guarded by Cache.mu.
	waiters  int
	demanded bool

	invalidated bool // see events.Event.Invalidated; only the flight's own goroutine uses it

	done chan struct{}
	// These are set before done is closed.
	result found          // for at
	answer upstream.Block // if the origin gave it
}

// found is how the search for a tile ended. With both tile and err set, the origin failed and tile is stale.
type found struct {
	tile      *tile.Tile
	from      Place
	notStored upstream.Reason
	fetched   bool // the origin was asked
	status    int  // and answered this, if it speaks HTTP
	hadStale  bool // a tier had the tile, but it was too old to send
	err       error
}

// load waits for a flight whose result is good for a request that arrived at the given time.
func (c *Cache) load(ctx context.Context, src *upstream.Source, at tile.Coord, priority upstream.Priority, arrived int64) (_ found, joined bool) {
	for {
		f, joined := c.join(src, at, priority)
		if f == nil {
			return found{err: context.Canceled}, false
		}
		select {
		case <-f.done:
		case <-ctx.Done():
			c.leave(f)
			return found{err: ctx.Err()}, joined
		}
		got, settled := c.resultFor(f, at)
		// The last waiter left, which cancelled the flight, and we joined before it had ended.
		abandoned := errors.Is(got.err, context.Canceled)
		// The fetch began, a purge was acknowledged, and only then did this request arrive.
		purged := joined && got.tile != nil && got.tile.FetchStarted < arrived && c.verdict(src, at, got.tile) >= purge.Unverified
		if settled && !abandoned && !purged {
			return got, joined
		}
	}
}

// resultFor returns a finished flight's result for one tile of its block. It reports false if there
// is none, because the flight was started for another tile and found that one in a tier.
func (c *Cache) resultFor(f *flight, at tile.Coord) (_ found, settled bool) {
	got := f.result
	switch {
	case at == f.at, isWithdrawal(got.err):
	case got.err != nil:
		stale := c.bestCopy(f.src, at, c.memory.Get(f.src.Key(at)))
		got.tile, got.from = c.standIn(f.src, at, stale.tile), stale.from
	case got.from == FromOrigin:
		got.tile = f.answer.Tiles[at]
		return got, got.tile != nil // a reload may have changed the layer's limits, and so the block
	default:
		return found{}, false
	}
	return got, true
}

// join adds a waiter to the flight for a tile's block, which it starts if there is none. It returns nil once the cache is closed.
func (c *Cache) join(src *upstream.Source, at tile.Coord, priority upstream.Priority) (f *flight, joined bool) {
	block := src.Block(at)
	key := src.Key(block[0])
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil, false
	}
	if f, joined = c.flights[key]; joined {
		f.turn.Raise(priority)
	} else {
		ctx, cancel := context.WithCancel(context.Background())
		f = &flight{src: src, at: at, block: block, priority: priority, turn: src.NewTurn(at.Z, priority), cancel: cancel, done: make(chan struct{})}
		c.flights[key] = f
		c.flying.Go(func() {
			f.result = c.search(ctx, f)
			// The tile is in memory by now, so a request that finds no flight finds the tile.
			c.mu.Lock()
			delete(c.flights, key)
			c.mu.Unlock()
			cancel()
			close(f.done)
		})
	}
	f.waiters++
	f.demanded = f.demanded || priority == upstream.Demand
	return f, joined
}

func (c *Cache) leave(f *flight) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if f.waiters--; f.waiters == 0 {
		f.cancel()
	}
}

// refresh renews a stale tile in the background. It joins and never leaves, so
// the flight is not dropped for want of waiters.
func (c *Cache) refresh(src *upstream.Source, at tile.Coord) { c.join(src, at, upstream.Refresh) }

// search tries each tier and then the origin.
func (c *Cache) search(ctx context.Context, f *flight) found {
	// Memory again: a flight may have ended between a request's miss and its joining this one.
	held := c.memory.Get(f.src.Key(f.at))
	f.invalidated = held != nil && held.FreshUntil > time.Now().UnixNano()
	best := c.bestCopy(f.src, f.at, held)
	if best.from != FromMemory { // even one that cannot be served, since it must replace any older one
		c.promote(f, best)
	}
	// A client takes a stale tile at once, and then starts the refresh.
	result := Result{Tile: best.tile}
	if c.servable(f.src, f.at, &result, time.Now().UnixNano()) && (result.Outcome == Hit || f.priority == upstream.Demand) {
		return best
	}
	got := c.fetch(ctx, f, best.tile)
	got.hadStale = best.tile != nil && !isTombstone(best.tile)
	if got.err != nil && !isWithdrawal(got.err) {
		got.tile, got.from = c.standIn(f.src, f.at, best.tile), best.from
	}
	return got
}

// bestCopy returns the first fresh copy of a tile, starting with the one held in memory, or else the
// newest that is not purged. That may be past serving, and is still the origin's last word on the older ones.
func (c *Cache) bestCopy(src *upstream.Source, at tile.Coord, held *tile.Tile) found {
	best := found{from: FromMemory}
	consider := func(t *tile.Tile, from Place) {
		if t != nil && (best.tile == nil || t.FetchStarted > best.tile.FetchStarted) && c.verdict(src, at, t) != purge.Purged {
			best = found{tile: t, from: from}
		}
	}
	consider(held, FromMemory)
	if !c.isFresh(src, at, best.tile) {
		consider(c.readDisk(src.Key(at), nil), FromDisk)
	}
	if !c.isFresh(src, at, best.tile) {
		consider(c.readShared(src.Key(at)), FromRedis)
	}
	return best
}

// promote copies a tile from a lower tier into those above it.
func (c *Cache) promote(f *flight, got found) {
	key := f.src.Key(f.at)
	if why := c.admission(f); f.priority != upstream.Seed || why == evict.Demanded { // seeding only needs to know that it exists
		c.remember(key, got.tile, why)
	}
	if c.disk != nil && got.from != FromDisk {
		c.disk.Put(key, got.tile)
	}
	c.report(f, events.Loaded, got.tile, 0)
}

func (c *Cache) admission(f *flight) evict.Admission {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case f.demanded:
		return evict.Demanded
	case f.priority == upstream.Prefetch:
		return evict.Predicted
	}
	return evict.Unasked
}

func (c *Cache) report(f *flight, kind events.Kind, t *tile.Tile, took time.Duration) {
	c.events.Push(events.Event{Kind: kind, Source: f.src, Coord: f.at, Time: time.Now().UnixNano(), Tile: t, Took: took, Priority: f.priority, Invalidated: f.invalidated})
}
