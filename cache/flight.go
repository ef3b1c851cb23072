package cache

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"foretile/cache/internal/events"
	"foretile/cache/internal/purge"
	"foretile/internal/budget"
	"foretile/tile"
	"foretile/upstream"
)

// flightBytes is about what a flight takes, with its stack and the one that watches its client's connection.
const flightBytes = 12 << 10

// A flight is one search for a tile, shared by all who want that tile. It belongs to the cache: a waiter
// that leaves fails nobody else. Where the origin gives blocks, the flights that miss share a blockFlight.
type flight struct {
	src      *upstream.Source
	at       tile.Coord
	began    int64             // in Unix nanoseconds
	priority upstream.Priority // of the request that started it
	hasRoom  roomCheck
	claim    *budget.Claim      // its room in the memory budget, for what it reads
	turn     *upstream.Turn     // its place in the origin's queue
	cancel   context.CancelFunc // drops the flight unless it has reached the origin
	// arrivedAtStart is the tile's block flight, if the origin had already answered that when this flight began.
	arrivedAtStart *blockFlight

	// Guarded by Cache.mu.
	waiters    int
	demanded   bool // a client has joined it
	refreshing bool // it renews a stale tile, so it goes on even with no waiters
	ended      bool
	waitsFor   *blockFlight // the block flight that it last waited for
	arrived    *blockFlight // a block flight that has got the tile from the origin since this flight began

	invalidated bool // see events.Event.Invalidated; set before the flight fetches
	// counted is set when storing the tile has counted as a request for it. One waiter clears it, and is not counted again.
	counted atomic.Bool

	done   chan struct{}
	result found // set before done is closed
}

func (f *flight) key() tile.Key { return f.src.Key(f.at) }

// load gets a tile through its flight, for a request that arrived at a time in Unix nanoseconds. The caller releases the
// result's hold. A client has its tile as soon as that is ready. Any other caller waits until the whole block is stored.
func (c *Cache) load(ctx context.Context, r Request, priority upstream.Priority, arrived int64, hasRoom roomCheck) found {
	for {
		f, joined := c.join(r, priority, hasRoom)
		if f == nil {
			return found{err: context.Canceled}
		}
		select {
		case <-f.done:
		case <-ctx.Done():
			c.leave(f)
			return found{err: ctx.Err(), joined: joined}
		}
		got := c.takeResult(ctx, f, r, priority)
		// The last waiter left, which cancelled the flight, and we joined before it had ended.
		abandoned := errors.Is(got.err, context.Canceled) && ctx.Err() == nil
		purged := joined && c.purgedBefore(r.Source, r.Coord, got.tile, arrived)
		if !abandoned && !purged {
			got.joined = got.joined || joined
			return got
		}
		got.hold.Release()
	}
}

// purgedBefore reports that a request may not have the tile of a fetch that it joined, because of this order of events:
// the fetch began, a purge of the tile was acknowledged, and only then did the request arrive.
func (c *Cache) purgedBefore(src *upstream.Source, at tile.Coord, t *tile.Tile, arrived int64) bool {
	return t != nil && t.FetchStarted < arrived && c.verdict(src, at, t) >= purge.Unverified
}

// takeResult leaves a flight that has ended, with one waiter's share of its result.
func (c *Cache) takeResult(ctx context.Context, f *flight, r Request, priority upstream.Priority) found {
	if priority != upstream.Demand {
		c.leave(f)
		return f.awaitStored()
	}
	got := f.result
	got.hold = got.hold.Share()
	got.counted = f.counted.Swap(false)
	c.leave(f)
	if got.hold == nil { // the tile is small, or the flight was started in the background
		return c.withHold(ctx, r, got, false)
	}
	return got
}

// awaitStored waits until the flight has ended and all of its block is stored, and returns its result.
func (f *flight) awaitStored() found {
	<-f.done
	got := f.result
	got.hold = nil
	if b := got.cutFrom; b != nil {
		<-b.done
		if got.fetched {
			got.block = b.finished
		}
	}
	return got
}

// join adds a waiter to the flight for a tile, which it starts if there is none. It returns nil once the cache is closed.
// The caller must then call leave, even if the flight has ended. A refresh is no waiter, and does not leave.
func (c *Cache) join(r Request, priority upstream.Priority, hasRoom roomCheck) (f *flight, joined bool) {
	key := r.Source.Key(r.Coord)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil, false
	}
	f, joined = c.flights[key]
	if joined {
		f.turn.Join(r.Client, priority)
		if f.waitsFor != nil {
			f.waitsFor.join(r.Client, priority)
		}
	} else {
		f = c.startFlight(r, priority, hasRoom)
	}
	if priority == upstream.Refresh {
		f.refreshing = true
	} else {
		f.waiters++
	}
	f.demanded = f.demanded || priority == upstream.Demand
	return f, joined
}

// startFlight needs c.mu.
func (c *Cache) startFlight(r Request, priority upstream.Priority, hasRoom roomCheck) *flight {
	f := &flight{
		src: r.Source, at: r.Coord, began: time.Now().UnixNano(), priority: priority, hasRoom: hasRoom,
		turn: r.Source.NewTurn(r.Client, priority), arrivedAtStart: c.arrivedBlock(r.Source, r.Coord), done: make(chan struct{}),
	}
	var ctx context.Context
	ctx, f.cancel = context.WithCancel(context.Background())
	ctx, f.claim = c.budget.NewClaim(ctx, r.Client)
	c.flights[f.key()] = f
	c.running.Go(func() { c.runFlight(ctx, f, r) })
	return f
}

// runFlight is a flight's goroutine.
func (c *Cache) runFlight(ctx context.Context, f *flight, r Request) {
	c.budget.Account(flightBytes)
	defer c.budget.Account(-flightBytes)
	c.rewarmer.Note(f.src)
	f.result = c.search(ctx, f)
	if t := f.result.tile; f.priority == upstream.Demand && t != nil {
		f.result = c.withHold(ctx, r, f.result, f.claim.Covers(int64(len(t.Body))))
	}
	if ctx.Err() != nil && f.claim.Refused() {
		// It was cancelled while it waited for room. This error has load start again for a waiter that joined after that.
		f.result.err = ctx.Err()
	}
	f.claim.Release()
	// The tile is in memory by now, so a request that finds no flight finds the tile.
	c.mu.Lock()
	delete(c.flights, f.key())
	f.ended = true
	noWaiters := f.waiters == 0
	c.mu.Unlock()
	f.cancel()
	if noWaiters {
		f.result.hold.Release()
	}
	close(f.done)
}

// leave removes a waiter. The last to leave cancels the flight, or if that has ended, releases the flight's own share of the hold.
func (c *Cache) leave(f *flight) {
	c.mu.Lock()
	f.waiters--
	last, ended := f.waiters == 0, f.ended
	if last && !f.refreshing {
		f.cancel()
	}
	c.mu.Unlock()
	if last && ended {
		f.result.hold.Release()
	}
}

// refresh renews a stale tile in the background. It does nothing while fetches from the origin are
// held back, so that during an outage a stale hit costs no more than a fresh one.
func (c *Cache) refresh(src *upstream.Source, at tile.Coord, client uint64) {
	if src.HeldBack(src.BlockStart(at), client, upstream.Refresh) == nil {
		c.join(Request{Source: src, Coord: at, Client: client}, upstream.Refresh, nil)
	}
}

// report completes an event with what the flight knows, and queues it for the observers.
func (c *Cache) report(f *flight, event events.Event) {
	event.Source, event.Coord, event.Time = f.src, f.at, time.Now().UnixNano()
	event.Priority, event.Invalidated = f.priority, f.invalidated
	c.events.Push(event)
}

// loadBlock is load for an export, which must not push wanted tiles out. If the origin was asked, the result's block has all that
// it gave, stored or not. If loadBlock starts the flight, a tier for which hasRoom is false gets only the tiles that clients waited for.
func (c *Cache) loadBlock(ctx context.Context, src *upstream.Source, at tile.Coord, hasRoom func(Place) bool) found {
	return c.load(ctx, Request{Source: src, Coord: at}, upstream.Seed, time.Now().UnixNano(), hasRoom)
}
