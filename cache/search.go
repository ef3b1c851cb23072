package cache

import (
	"context"
	"sync"
	"time"

	"foretile/cache/internal/purge"
	"foretile/tile"
	"foretile/upstream"
)

// found is how the search for a tile ended. With both tile and err set, the origin failed and tile is stale.
type found struct {
	tile      *tile.Tile
	err       error
	from      Place
	former    bool // the tier had it under the source's former key
	hadStale  bool // a tier had the tile, but it was too old to send
	notStored upstream.Reason

	fetched bool // the origin was asked
	status  int  // and answered this, if it speaks HTTP
	joined  bool // the search or the fetch was started for someone else
	counted bool // the memory tier has counted this waiter's request

	hold *hold // the tile's room in the memory budget, if it is large and a client is to be sent it
	// block has every tile that the origin gave, the wanted one included. For a metatile, only flight.awaitStored sets it.
	block map[tile.Coord]*tile.Tile
	// cutFrom is the block flight that gave the tile, which may still be storing the rest.
	cutFrom *blockFlight
}

// search is a flight's work. It tries each tier and then the origin.
func (c *Cache) search(ctx context.Context, f *flight) found {
	if f.arrivedAtStart != nil {
		if got, ok := c.takeFromArrivedBlock(ctx, f); ok {
			return got
		}
	}
	// Memory again: a flight may have ended between a request's miss and its joining this one.
	held := c.inMemory(f.src, f.at)
	f.invalidated = held != nil && held.FreshUntil > time.Now().UnixNano()
	best := c.bestCopy(ctx, f.src, f.at, held)
	if best.from != FromMemory { // even if it cannot be served, since it must replace any older copy
		c.promote(f, best)
	}
	// A client takes a stale tile at once, and then starts the refresh. Any other flight needs a fresh one.
	result := Result{Tile: best.tile}
	servable := c.servable(f.src, f.at, &result, time.Now().UnixNano())
	if servable && (result.Outcome == Hit || f.priority == upstream.Demand) {
		return best
	}
	return c.askOrigin(ctx, f, best)
}

// askOrigin fetches a flight's tile. If the origin fails, it falls back on stored, the tiers' best copy, where that is allowed.
func (c *Cache) askOrigin(ctx context.Context, f *flight, stored found) found {
	hadStale := stored.tile != nil && !isTombstone(stored.tile)
	oldCopy := c.releaseCopy(ctx, f, stored)
	var got found
	switch {
	case f.claim.Refused(): // a tier has the tile but there was no room to read it, and the origin's would need as much
		got.err = errNoRoom
	case givesBlocks(f.src):
		got = c.fetchInBlock(ctx, f)
	default:
		got = c.fetch(ctx, f, oldCopy)
	}
	c.unstored.note(f.key(), got)
	got.hadStale = hadStale
	if got.err != nil && !isWithdrawal(got.err) {
		old := oldCopy()
		got.tile, got.from = c.staleIfError(f.src, f.at, old.tile), old.from
	}
	return got
}

// releaseCopy lets go of a flight's old copy while the flight waits for the origin, and returns a function that finds the
// copy again. Otherwise each flight in a long queue would pin an old tile in memory, and use up the budget that hits need.
func (c *Cache) releaseCopy(ctx context.Context, f *flight, old found) func() found {
	f.claim.Release()
	if old.tile == nil {
		return func() found { return found{} }
	}
	fetchStarted, from := old.tile.FetchStarted, old.from
	return sync.OnceValue(func() found {
		held := c.memory.Get(f.key())
		if held != nil && held.FetchStarted == fetchStarted {
			return found{tile: held, from: from}
		}
		return c.bestCopy(ctx, f.src, f.at, held)
	})
}

// bestCopy returns the first fresh copy of a tile. It tries held, which is the copy in memory, then the disk and Redis,
// and then those two under the source's former key. If no copy is fresh, it returns the newest that is not purged.
// That one may be too old to serve, or a tombstone, but no older copy may be served in its place.
func (c *Cache) bestCopy(ctx context.Context, src *upstream.Source, at tile.Coord, held *tile.Tile) found {
	best := found{from: FromMemory}
	consider := func(t *tile.Tile, from Place, former bool) {
		isNewer := newest(best.tile, t) != best.tile
		if isNewer && c.verdict(src, at, t) != purge.Purged {
			best = found{tile: t, from: from, former: former}
		}
	}
	readRedis := c.redisReader(ctx)
	lookUnder := func(key tile.Key, former bool) {
		if !c.isFresh(src, at, best.tile) {
			consider(c.awaitDisk(ctx, key), FromDisk, former)
		}
		if !c.isFresh(src, at, best.tile) {
			consider(readRedis(key), FromRedis, former)
		}
	}
	consider(held, FromMemory, false)
	lookUnder(src.Key(at), false)
	if formerKey, hasFormer := src.FormerKey(at); hasFormer && c.needsFormer(src, at, best.tile) {
		lookUnder(formerKey, true)
	}
	return best
}

// needsFormer reports whether to look under the former key, given the best copy under the tile's own.
func (c *Cache) needsFormer(src *upstream.Source, at tile.Coord, own *tile.Tile) bool {
	return own == nil || (!isTombstone(own) && !c.isFresh(src, at, own))
}
