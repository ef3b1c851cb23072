package cache

import (
	"context"
	"errors"
	"time"

	"foretile/tile"
	"foretile/upstream"
)

// A flight is one search for a tile, shared by all who want it. It belongs to the
// cache: a waiter that leaves fails nobody else.
type flight struct {
	src    *Source
	at     tile.Coord
	key    tile.Key
	began  upstream.Priority
	turn   *upstream.Turn
	cancel context.CancelFunc // drops the flight unless it has reached the origin

	// Guarded by Cache.mu.
	waiters  int
	demanded bool

	voided bool // see Event.Voided; only the flight's own goroutine uses it

	done   chan struct{}
	landed landing // set before done is closed
}

// landing is how a flight ended. With both tile and err set, the origin failed and tile is stale.
type landing struct {
	tile    *tile.Tile
	detail  string
	fetched bool
	err     error
}

// board joins the tile's flight or starts one. It returns nil once the cache is closed.
func (c *Cache) board(src *Source, at tile.Coord, priority upstream.Priority) (f *flight, joined bool) {
	key := src.Key(at)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil, false
	}
	if f, joined = c.flights[key]; joined {
		f.turn.Raise(priority)
	} else {
		ctx, cancel := context.WithCancel(context.Background())
		f = &flight{src: src, at: at, key: key, began: priority, turn: src.Origin.NewTurn(priority), cancel: cancel, done: make(chan struct{})}
		c.flights[key] = f
		c.flying.Go(func() { c.fly(ctx, f) })
	}
	f.waiters++
	f.demanded = f.demanded || priority == upstream.Demand
	return f, joined
}

// refresh renews a stale tile in the background. It boards and never leaves, so
// the flight is not dropped for want of waiters.
func (c *Cache) refresh(src *Source, at tile.Coord) { c.board(src, at, upstream.Refresh) }

func (c *Cache) await(ctx context.Context, f *flight) (landing, error) {
	select {
	case <-f.done:
		return f.landed, nil
	case <-ctx.Done():
	}
	c.leave(f)
	return landing{}, ctx.Err()
}

func (c *Cache) leave(f *flight) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if f.waiters--; f.waiters == 0 {
		f.cancel()
	}
}

func (c *Cache) fly(ctx context.Context, f *flight) {
	f.landed = c.find(ctx, f)
	// The tile is in memory by now, so a request that finds no flight finds the tile.
	c.mu.Lock()
	delete(c.flights, f.key)
	c.mu.Unlock()
	f.cancel()
	close(f.done)
}

// find tries each tier and then the origin.
func (c *Cache) find(ctx context.Context, f *flight) landing {
	// Memory again: a flight may have landed between a request's miss and its boarding.
	held := c.parts.Memory.Get(f.key)
	f.voided = held != nil && held.FreshUntil > time.Now().UnixNano()
	best := c.usable(f, landing{tile: held, detail: "memory"})
	inMemory := best.tile
	for _, tier := range [...]Tier{c.parts.Disk, c.parts.Shared} {
		if tier == nil || c.isFresh(f.src, f.at, best.tile, time.Now().UnixNano()) {
			continue
		}
		found := c.usable(f, landing{tile: tier.Get(context.WithoutCancel(ctx), f.key), detail: tier.Name()})
		if found.tile != nil && (best.tile == nil || found.tile.FetchStarted > best.tile.FetchStarted) {
			best = found
		}
	}
	if best.tile != inMemory {
		c.promote(f, best)
	}
	// A client takes a stale tile at once, and then starts the refresh.
	result := Result{Tile: best.tile}
	if c.servable(f.src, f.at, &result, time.Now().UnixNano()) && (result.Outcome == Hit || f.began == upstream.Demand) {
		return best
	}
	landed := c.fetch(ctx, f, best)
	if landed.err != nil {
		stale := c.usable(f, best)
		landed.tile, landed.detail = stale.tile, stale.detail
	}
	return landed
}

// usable drops a tile that has been purged or is past its stale time.
func (c *Cache) usable(f *flight, found landing) landing {
	if _, keep := c.judge(f.src, f.at, found.tile, time.Now().UnixNano()); !keep {
		return landing{}
	}
	return found
}

// promote copies a tile from a lower tier into those above it.
func (c *Cache) promote(f *flight, found landing) {
	fromDisk := c.parts.Disk != nil && found.detail == c.parts.Disk.Name()
	if why := c.admission(f); f.began != upstream.Seed || why == Demanded { // seeding only needs to know that it exists
		c.remember(f.key, found.tile, why)
	}
	if c.parts.Disk != nil && !fromDisk {
		c.parts.Disk.Put(f.key, found.tile)
	}
	c.report(f, Loaded, found.tile, 0)
}

func (c *Cache) admission(f *flight) Admission {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case f.demanded:
		return Demanded
	case f.began == upstream.Prefetch:
		return Predicted
	}
	return Unasked
}

// fetch takes the origin's slot before the lease, so that no other proxy waits on our queue.
func (c *Cache) fetch(ctx context.Context, f *flight, stale landing) landing {
	origin := f.src.Origin
	if err := origin.Wait(ctx, f.turn, f.at); err != nil {
		return landing{err: err}
	}
	defer origin.Release()

	share := func(t *tile.Tile) {
		if t != nil && c.parts.Shared != nil {
			c.parts.Shared.Put(f.key, t)
		}
	}
	if c.parts.Leaser != nil {
		var theirs *tile.Tile
		theirs, share = c.parts.Leaser.Lease(ctx, f.key, func(t *tile.Tile) bool { return c.isFresh(f.src, f.at, t, time.Now().UnixNano()) })
		if theirs != nil {
			found := landing{tile: theirs, detail: c.parts.Shared.Name()}
			c.promote(f, found)
			return found
		}
	}
	var stored *tile.Tile
	defer func() { share(stored) }()
	if err := ctx.Err(); err != nil {
		return landing{err: err}
	}

	started := time.Now()
	// Checked again, since a purge during the wait must not be undone by a 304.
	answer, err := origin.Fetch(f.at, c.usable(f, stale).tile)
	if err != nil {
		failure, _ := errors.AsType[*upstream.Error](err)
		if failure.Sent() {
			c.report(f, Failed, nil, time.Since(started))
		}
		return landing{err: err, fetched: failure.Sent()}
	}
	landed := landing{tile: answer.Tile, detail: string(answer.NotStored), fetched: true}
	if answer.NotStored == "" {
		stored = answer.Tile
		if c.parts.Disk != nil {
			c.parts.Disk.Put(f.key, stored)
		}
		if !c.remember(f.key, stored, c.admission(f)) && c.parts.Disk == nil && c.parts.Shared == nil {
			landed.detail = string(upstream.TooLarge)
		}
	}
	c.report(f, Loaded, answer.Tile, max(time.Since(started), 1))
	return landed
}

func (c *Cache) report(f *flight, kind EventKind, t *tile.Tile, took time.Duration) {
	c.tap.push(Event{Kind: kind, Source: f.src, Coord: f.at, Time: time.Now().UnixNano(), Tile: t, Took: took, Priority: f.began, Voided: f.voided})
}
