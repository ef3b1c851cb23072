package cache

import (
	"context"
	"slices"
	"time"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/purge"
	"foretile/tile"
	"foretile/upstream"
)

// wantedProtection keeps a tile that a client has just been given from being pushed out of memory by its own siblings.
const wantedProtection = 2 * time.Second

// A blockWaiter is one tile's flight, while it waits for the block.
type blockWaiter struct {
	*flight
	woken  chan struct{}
	theirs *tile.Tile // set before woken is closed, if another proxy has fetched the tile
}

// givesBlocks reports a source whose tiles are cut from a larger picture, or come several to a fetch.
func givesBlocks(src *upstream.Source) bool { return src.BlockSize() > 1 || src.BlockBytes() > 0 }

// arrivedBlock returns the flight for a tile's block if the origin has already answered it. It needs c.mu.
func (c *Cache) arrivedBlock(src *upstream.Source, at tile.Coord) *blockFlight {
	if !givesBlocks(src) {
		return nil
	}
	if b := c.blocks[src.Key(src.BlockStart(at))]; b != nil && b.arrived {
		return b
	}
	return nil
}

// takeFromArrivedBlock gives a flight its tile from a block that was being cut or stored when it began. The request has not
// waited for the origin, so it is a hit. If the tile will not do, takeFromArrivedBlock reports false once the block is stored.
func (c *Cache) takeFromArrivedBlock(ctx context.Context, f *flight) (_ found, ok bool) {
	b := f.arrivedAtStart
	t := b.answer.Tile(f.at)
	switch {
	case t == nil:
	case b.answer.NotStored == "" && c.isFresh(f.src, f.at, t):
		c.keepFromBlock(f, b, t)
		return found{tile: t, from: FromMemory, cutFrom: b}, true
	case !b.isDone() && c.verdict(f.src, f.at, t) == purge.Untouched:
		// The tile is not fresh or may not be stored, but requests that overlap its fetch still share it.
		return c.fromBlock(f, b, t), true
	}
	if err := b.wait(ctx); err != nil {
		return found{err: err}, true
	}
	return found{}, false
}

// fetchInBlock gets a flight's tile through the one flight for its block.
func (c *Cache) fetchInBlock(ctx context.Context, f *flight) found {
	rejected := f.arrivedAtStart
	for {
		b, w := c.joinBlock(f, rejected)
		if w != nil && !c.awaitBlock(ctx, b, w) {
			return found{err: ctx.Err()}
		}
		if got, ok := c.resultIn(f, b, w); ok {
			return got
		}
		// A second fetch must not overtake this one, which would then store older tiles over its newer ones.
		if err := b.wait(ctx); err != nil {
			return found{err: err}
		}
		rejected = b
	}
}

// joinBlock returns the flight for a tile's block, and starts one if need be. It never joins rejected, a finished block flight
// whose tile was of no use. The waiter is nil if there is nothing to wait for: the origin has answered already, or
// the block lacks the tile, as it may after a reload.
func (c *Cache) joinBlock(f *flight, rejected *blockFlight) (*blockFlight, *blockWaiter) {
	tiles := f.src.Block(f.at)
	c.mu.Lock()
	defer c.mu.Unlock()
	if f.arrived != nil && f.arrived != rejected { // while the flight was looking in the tiers
		return f.arrived, nil
	}
	client, priority := f.turn.Owner()
	b := c.blocks[f.src.Key(tiles[0])]
	switch {
	case b == nil || b == rejected:
		b = c.startBlockFlight(f, tiles, client, priority)
	case b.arrived || !slices.Contains(b.tiles, f.at):
		return b, nil
	}
	b.join(client, priority)
	w := &blockWaiter{flight: f, woken: make(chan struct{})}
	b.waiting = append(b.waiting, w)
	f.waitsFor, f.arrived = b, nil
	return b, w
}

// awaitBlock waits until a waiter is woken. If ctx ends before the fetch is sent, the waiter leaves and awaitBlock reports false.
func (c *Cache) awaitBlock(ctx context.Context, b *blockFlight, w *blockWaiter) bool {
	select {
	case <-w.woken:
		return true
	case <-ctx.Done():
	}
	c.mu.Lock()
	left := b.sender == nil && b.remove(w)
	if left && len(b.waiting) == 0 {
		b.cancel()
	}
	c.mu.Unlock()
	if !left {
		<-w.woken
	}
	return !left
}

// resultIn returns what a block flight has for one tile. It reports false if it has nothing usable, so that another is needed.
func (c *Cache) resultIn(f *flight, b *blockFlight, w *blockWaiter) (_ found, ok bool) {
	if w != nil && w.theirs != nil {
		got := found{tile: w.theirs, from: FromRedis}
		c.promote(f, got)
		return got, true
	}
	c.mu.Lock()
	arrived, failure, joined := b.arrived, b.failure, b.sender != f
	c.mu.Unlock()
	if !arrived {
		failure.joined = joined
		return failure, w != nil && failure.err != nil
	}
	if w != nil {
		defer b.cutting.Done()
	}
	t := b.answer.Tile(f.at)
	if t == nil || c.purgedBefore(f.src, f.at, t, f.began) {
		return found{}, false
	}
	return c.fromBlock(f, b, t), true
}

// fromBlock returns the result for a tile that the origin has just given, once that is in memory.
func (c *Cache) fromBlock(f *flight, b *blockFlight, t *tile.Tile) found {
	got := found{tile: t, from: FromOrigin, notStored: b.answer.NotStored, fetched: true, status: b.answer.Status, joined: b.sender != f, cutFrom: b}
	if got.notStored == "" {
		got.notStored = c.keepFromBlock(f, b, t)
	}
	return got
}

// keepFromBlock is keepFetched for a tile that a flight has cut from a block. storeBlock then need not put it into memory again.
func (c *Cache) keepFromBlock(f *flight, b *blockFlight, t *tile.Tile) upstream.Reason {
	why := c.admission(f)
	notStored := c.keepFetched(f, t, why)
	if why == evict.Demanded {
		c.memory.Protect(f.key(), evict.Protection{Until: time.Now().Add(wantedProtection).UnixNano()})
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	b.taken[f.at] = why
	return notStored
}
