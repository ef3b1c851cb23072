package cache

import (
	"context"
	"errors"
	"sync"
	"time"

	"foretile/cache/internal/events"
	"foretile/cache/internal/evict"
	"foretile/cache/internal/purge"
	"foretile/internal/budget"
	"foretile/tile"
	"foretile/upstream"
)

// flightBytes is about what a flight takes, with its stack and the one that watches its client's connection.
const flightBytes = 12 << 10

// A flight is one search for a tile, shared by all who want a tile of the same block. It
// belongs to the cache: a waiter that leaves fails nobody else.
type flight struct {
	src      *upstream.Source
	at       tile.Coord // the tile of whoever started it
	block    []tile.Coord
	priority upstream.Priority
	claim    *budget.Claim // the room for what it reads
	turn     *upstream.Turn
	cancel   context.CancelFunc // drops the flight unless it has reached the origin

	// Guarded by Cache.mu.
	waiters  int
	demanded bool
	// refreshing keeps the flight from being dropped for want of waiters.
	refreshing, ended bool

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
	hold      *hold // the tile's room, if a client is to be sent it
	// joined says that the fetch was sent for another flight, which is the one to count it.
	joined bool
	// block has every tile that the origin gave, the wanted one included. Clients do not wait for it.
	block map[tile.Coord]*tile.Tile
}

// whole waits until the flight has ended and all of its block is stored, and returns its result.
func (f *flight) whole() found {
	<-f.done
	got := f.result
	got.hold, got.block = nil, f.answer.Tiles
	return got
}

// load waits for a flight whose result is good for a request that arrived at the given time. The caller releases its hold.
func (c *Cache) load(ctx context.Context, r Request, priority upstream.Priority, arrived int64) (_ found, joined bool) {
	for {
		f, joined := c.join(r, priority)
		if f == nil {
			return found{err: context.Canceled}, false
		}
		select {
		case <-f.done:
		case <-ctx.Done():
			c.leave(f)
			return found{err: ctx.Err()}, joined
		}
		got, settled := c.resultFor(ctx, f, r.Coord)
		c.leave(f)
		if priority != upstream.Demand {
			got.block, got.joined = f.whole().block, joined
		}
		if priority == upstream.Demand && got.hold == nil { // the flight was started for another tile, or in the background
			got = c.withHold(ctx, r, got, false)
		}
		// The last waiter left, which cancelled the flight, and we joined before it had ended.
		abandoned := errors.Is(got.err, context.Canceled)
		// The fetch began, a purge was acknowledged, and only then did this request arrive.
		purged := joined && got.tile != nil && got.tile.FetchStarted < arrived && c.verdict(r.Source, r.Coord, got.tile) >= purge.Unverified
		if settled && !abandoned && !purged {
			return got, joined
		}
		got.hold.Release()
	}
}

// resultFor returns a finished flight's result for one tile of its block. It reports false if there
// is none, because the flight was started for another tile and found that one in a tier.
func (c *Cache) resultFor(ctx context.Context, f *flight, at tile.Coord) (_ found, settled bool) {
	got := f.result
	got.hold = nil
	switch {
	case at == f.at:
		got.hold = f.result.hold.Share()
	case isWithdrawal(got.err):
	case got.err != nil:
		stale := c.bestCopy(ctx, f.src, at, c.memory.Get(f.src.Key(at)))
		got.tile, got.from = c.standIn(f.src, at, stale.tile), stale.from
	case got.from == FromOrigin:
		got.tile = f.answer.Tiles[at]
		return got, got.tile != nil // a reload may have changed the layer's limits, and so the block
	default:
		return found{}, false
	}
	return got, true
}

// join adds a waiter to the flight for a tile's block, which it starts if there is none. It returns nil once the
// cache is closed. The waiter has to leave, even a flight that has ended, unless it is only for a refresh.
func (c *Cache) join(r Request, priority upstream.Priority) (f *flight, joined bool) {
	block := r.Source.Block(r.Coord)
	key := r.Source.Key(block[0])
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil, false
	}
	if f, joined = c.flights[key]; joined {
		f.turn.Join(r.Client, priority)
	} else {
		f = &flight{src: r.Source, at: r.Coord, block: block, priority: priority, turn: r.Source.NewTurnFor(r.Client, priority), done: make(chan struct{})}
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
	delete(c.flights, f.src.Key(f.block[0]))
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

// search tries each tier and then the origin.
func (c *Cache) search(ctx context.Context, f *flight) found {
	// Memory again: a flight may have ended between a request's miss and its joining this one.
	held := c.inMemory(f.src, f.at)
	f.invalidated = held != nil && held.FreshUntil > time.Now().UnixNano()
	best := c.bestCopy(ctx, f.src, f.at, held)
	if best.from != FromMemory { // even one that cannot be served, since it must replace any older one
		c.promote(f, best)
	}
	// A client takes a stale tile at once, and then starts the refresh.
	result := Result{Tile: best.tile}
	if c.servable(f.src, f.at, &result, time.Now().UnixNano()) && (result.Outcome == Hit || f.priority == upstream.Demand) {
		return best
	}
	hadStale, old := best.tile != nil && !isTombstone(best.tile), c.setAside(ctx, f, best)
	got := found{err: errNoRoom}
	if !f.claim.Refused() { // if it was, a tier has the tile, and the origin's would need as much room
		got = c.fetch(ctx, f, old)
	}
	c.unstored.note(f.src.Key(f.at), got)
	got.hadStale = hadStale
	if got.err != nil && !isWithdrawal(got.err) {
		got.tile, got.from = c.standIn(f.src, f.at, old().tile), old().from
	}
	return got
}

// setAside lets go of a flight's old copy, and returns a function that finds it again. Otherwise
// a long queue at the origin would keep as many old tiles in memory, and their room from hits.
func (c *Cache) setAside(ctx context.Context, f *flight, old found) func() found {
	f.claim.Release()
	if old.tile == nil {
		return func() found { return found{} }
	}
	fetchStarted, from := old.tile.FetchStarted, old.from
	return sync.OnceValue(func() found {
		held := c.memory.Get(f.src.Key(f.at))
		if held != nil && held.FetchStarted == fetchStarted {
			return found{tile: held, from: from}
		}
		return c.bestCopy(ctx, f.src, f.at, held)
	})
}

// bestCopy returns the first fresh copy of a tile, starting with the one held in memory, or else the
// newest that is not purged. That may be past serving, and is still the origin's last word on the older ones.
func (c *Cache) bestCopy(ctx context.Context, src *upstream.Source, at tile.Coord, held *tile.Tile) found {
	best := found{from: FromMemory}
	consider := func(t *tile.Tile, from Place) {
		if t != nil && (best.tile == nil || t.FetchStarted > best.tile.FetchStarted) && c.verdict(src, at, t) != purge.Purged {
			best = found{tile: t, from: from}
		}
	}
	consider(held, FromMemory)
	if !c.isFresh(src, at, best.tile) {
		consider(c.awaitDisk(ctx, src.Key(at)), FromDisk)
	}
	if !c.isFresh(src, at, best.tile) {
		consider(c.readShared(ctx, src.Key(at)), FromRedis)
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
