package cache

import (
	"context"
	"sync"
	"time"

	"foretile/cache/internal/events"
	"foretile/cache/internal/evict"
	"foretile/cache/internal/purge"
	"foretile/tile"
	"foretile/upstream"
)

// search tries each tier and then the origin.
func (c *Cache) search(ctx context.Context, f *flight) found {
	if f.lateFor != nil {
		if got, ok := c.takeLate(ctx, f); ok {
			return got
		}
	}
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
	var got found
	switch {
	case f.claim.Refused(): // a tier has the tile, and the origin's would need as much room
		got.err = errNoRoom
	case givesBlocks(f.src):
		got = c.fetchInBlock(ctx, f)
	default:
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

// bestCopy returns the first fresh copy of a tile, starting with the one held in memory and ending with those under the source's
// former key, or else the newest that is not purged. That may be past serving, and is still the origin's last word on the older ones.
func (c *Cache) bestCopy(ctx context.Context, src *upstream.Source, at tile.Coord, held *tile.Tile) found {
	best := found{from: FromMemory}
	consider := func(t *tile.Tile, from Place, former bool) {
		if newest(best.tile, t) != best.tile && c.verdict(src, at, t) != purge.Purged {
			best = found{tile: t, from: from, former: former}
		}
	}
	readShared := c.sharedReader(ctx)
	lookUnder := func(key tile.Key, former bool) {
		if !c.isFresh(src, at, best.tile) {
			consider(c.awaitDisk(ctx, key), FromDisk, former)
		}
		if !c.isFresh(src, at, best.tile) {
			consider(readShared(key), FromRedis, former)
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
	return own == nil || !isTombstone(own) && !c.isFresh(src, at, own)
}

// promote copies a tile from a lower tier into those above it, under its own key.
func (c *Cache) promote(f *flight, got found) {
	why := c.admission(f)
	if givesBlocks(f.src) {
		// A sibling's fetch may replace or withdraw the tile at any time. Under this lock, it sets f.arrived before it
		// stores a new version, or it stores a tombstone. So the older copy is stored first or not at all.
		c.mu.Lock()
		defer c.mu.Unlock()
		held := c.memory.Get(f.src.Key(f.at))
		if f.arrived != nil || held != nil && isTombstone(held) && held.FetchStarted > got.tile.FetchStarted {
			return
		}
	}
	// Seeding only needs to know that it exists, but an outdated copy in memory is replaced.
	if f.priority != upstream.Seed || why == evict.Demanded || c.memory.Get(f.src.Key(f.at)) != nil {
		c.rememberFor(f, got.tile, why)
	}
	if got.from != FromDisk || got.former {
		c.putOnDisk(f.src.Key(f.at), got.tile, why, f.hasRoom)
	}
	c.report(f, events.Event{Kind: events.Loaded, Tile: got.tile})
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

// rememberFor puts a flight's own tile into memory, and reports false if it is too large.
func (c *Cache) rememberFor(f *flight, t *tile.Tile, why evict.Admission) bool {
	if why == evict.Demanded {
		f.counted.Store(true)
	}
	return c.putInMemory(f.src.Key(f.at), t, why, f.hasRoom)
}

// putInMemory is remember, unless hasRoom objects to a tile that no client waits for and that replaces none.
func (c *Cache) putInMemory(key tile.Key, t *tile.Tile, why evict.Admission, hasRoom roomCheck) bool {
	if why != evict.Demanded && !hasRoom.allows(FromMemory) && c.memory.Get(key) == nil {
		return true
	}
	return c.remember(key, t, why)
}

func (c *Cache) putOnDisk(key tile.Key, t *tile.Tile, why evict.Admission, hasRoom roomCheck) {
	if c.disk != nil && (why == evict.Demanded || hasRoom.allows(FromDisk)) {
		c.disk.Put(key, t)
	}
}
