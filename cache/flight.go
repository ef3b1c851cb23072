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
	began    int64 // in Unix nanoseconds
	priority upstream.Priority
	hasRoom  roomCheck
	claim    *budget.Claim // the room for what it reads
	turn     *upstream.Turn
	cancel   context.CancelFunc // drops the flight unless it has reached the origin
	// lateFor is the tile's block, if the origin had already given it when the flight began.
	lateFor *blockFlight

	// Guarded by Cache.mu.
	waiters  int
	demanded bool
	// refreshing keeps the flight from being dropped for want of waiters.
	refreshing, ended bool
	// waitsFor is the block flight that it last waited for. arrived is one that has got the tile from the origin since it began.
	waitsFor, arrived *blockFlight

	invalidated bool // see events.Event.Invalidated; set before the flight fetches
	// counted says that storing the tile counted a request, which no waiter has yet taken as its own.
	counted atomic.Bool

	done   chan struct{}
	result found // set before done is closed
}

// A roomCheck says whether a tier should take a tile that no client waits for. nil means that all should.
type roomCheck func(Place) bool

func (hasRoom roomCheck) allows(tier Place) bool { return hasRoom == nil || hasRoom(tier) }

// found is how the search for a tile ended. With both tile and err set, the origin failed and tile is stale.
type found struct {
	tile      *tile.Tile
	from      Place
	former    bool // the tier had it under the source's former key
	notStored upstream.Reason
	fetched   bool // the origin was asked
	status    int  // and answered this, if it speaks HTTP
	hadStale  bool // a tier had the tile, but it was too old to send
	counted   bool // the memory tier has counted this waiter's request
	err       error
	hold      *hold // the tile's room, if a client is to be sent it
	// joined says that the fetch was sent for another flight, which is the one to count it.
	joined bool
	// block has every tile that the origin gave, the wanted one included. Clients do not wait for it.
	block map[tile.Coord]*tile.Tile
	// cutFrom is the block flight that gave the tile, which may still be storing the rest.
	cutFrom *blockFlight
}

// whole waits until the flight has ended and all of its block is stored, and returns its result.
func (f *flight) whole() found {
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

// loadBlock is load for an export, which must not push wanted tiles out. If the origin was asked, the result's block has all that
// it gave, stored or not. A flight that it starts gives a tier for which hasRoom is false only the tiles that clients waited for.
func (c *Cache) loadBlock(ctx context.Context, src *upstream.Source, at tile.Coord, hasRoom func(Place) bool) found {
	return c.load(ctx, Request{Source: src, Coord: at}, upstream.Seed, time.Now().UnixNano(), hasRoom)
}

// load waits for a flight whose result is good for a request that arrived at the given time. The caller
// releases its hold. A client has its tile as soon as that is ready, and any other caller once the whole block is stored.
func (c *Cache) load(ctx context.Context, r Request, priority upstream.Priority, arrived int64, hasRoom roomCheck) found {
	for {
		f, joined := c.joinInto(r, priority, hasRoom)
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

// purgedBefore reports a shared tile that may not be given to a request that arrived at a given time. It may be
// that the fetch began, a purge was acknowledged, and only then did the request arrive.
func (c *Cache) purgedBefore(src *upstream.Source, at tile.Coord, t *tile.Tile, arrived int64) bool {
	return t != nil && t.FetchStarted < arrived && c.verdict(src, at, t) >= purge.Unverified
}

// takeResult leaves a flight that has ended, with one waiter's share of its result.
func (c *Cache) takeResult(ctx context.Context, f *flight, r Request, priority upstream.Priority) found {
	if priority != upstream.Demand {
		c.leave(f)
		return f.whole()
	}
	got := f.result
	got.hold, got.counted = got.hold.Share(), f.counted.Swap(false)
	c.leave(f)
	if got.hold == nil { // the flight was started in the background
		return c.withHold(ctx, r, got, false)
	}
	return got
}

// join adds a waiter to the flight for a tile, which it starts if there is none. It returns nil once the
// cache is closed. The waiter has to leave, even a flight that has ended, unless it is only for a refresh.
func (c *Cache) join(r Request, priority upstream.Priority) (f *flight, joined bool) {
	return c.joinInto(r, priority, nil)
}

func (c *Cache) joinInto(r Request, priority upstream.Priority, hasRoom roomCheck) (f *flight, joined bool) {
	key := r.Source.Key(r.Coord)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil, false
	}
	if f, joined = c.flights[key]; joined {
		f.turn.Join(r.Client, priority)
		if f.waitsFor != nil {
			f.waitsFor.join(r.Client, priority)
		}
	} else {
		f = &flight{
			src: r.Source, at: r.Coord, began: time.Now().UnixNano(), priority: priority, hasRoom: hasRoom,
			turn: r.Source.NewTurn(r.Client, priority), lateFor: c.arrivedBlock(r.Source, r.Coord), done: make(chan struct{}),
		}
		var ctx context.Context
		ctx, f.cancel = context.WithCancel(context.Background())
		ctx, f.claim = c.budget.NewClaim(ctx, r.Client)
		c.flights[key] = f
		c.flying.Go(func() { c.fly(ctx, f, r) })
	}
	if priority == upstream.Refresh {
		f.refreshing = true
	} else {
		f.waiters++
	}
	f.demanded = f.demanded || priority == upstream.Demand
	return f, joined
}

func (c *Cache) fly(ctx context.Context, f *flight, r Request) {
	c.budget.Account(flightBytes)
	defer c.budget.Account(-flightBytes)
	c.rewarmer.Note(f.src)
	f.result = c.search(ctx, f)
	if t := f.result.tile; f.priority == upstream.Demand && t != nil {
		f.result = c.withHold(ctx, r, f.result, f.claim.Covers(int64(len(t.Body))))
	}
	if err := ctx.Err(); err != nil && f.claim.Refused() { // cancelled while it waited for room: load starts again for any later waiter
		f.result.err = err
	}
	f.claim.Release()
	// The tile is in memory by now, so a request that finds no flight finds the tile.
	c.mu.Lock()
	delete(c.flights, f.src.Key(f.at))
	f.ended = true
	noWaiters := f.waiters == 0
	c.mu.Unlock()
	f.cancel()
	if noWaiters {
		f.result.hold.Release()
	}
	close(f.done)
}

// leave drops a flight that nobody else waits for. From one that has ended, the last to leave gives back its share of the hold.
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

// refresh renews a stale tile in the background. While that would most likely
// fail it does nothing, so that a stale hit costs no more than a fresh one.
func (c *Cache) refresh(src *upstream.Source, at tile.Coord, client uint64) {
	if src.HeldBack(src.BlockStart(at), client, upstream.Refresh) == nil {
		c.join(Request{Source: src, Coord: at, Client: client}, upstream.Refresh)
	}
}

// report completes an event with what the flight knows.
func (c *Cache) report(f *flight, event events.Event) {
	event.Source, event.Coord, event.Time = f.src, f.at, time.Now().UnixNano()
	event.Priority, event.Invalidated = f.priority, f.invalidated
	c.events.Push(event)
}
