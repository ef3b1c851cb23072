package cache

import (
	"foretile/cache/internal/events"
	"foretile/cache/internal/evict"
	"foretile/tile"
	"foretile/upstream"
)

// A roomCheck says whether a tier should take a tile that no client waits for. nil means that all should.
type roomCheck func(Place) bool

func (hasRoom roomCheck) allows(tier Place) bool { return hasRoom == nil || hasRoom(tier) }

// admission says why a flight's tile is stored, which decides its rank in memory.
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

// promote copies a flight's tile from a lower tier into those above it, under its own key.
func (c *Cache) promote(f *flight, got found) {
	key, why := f.key(), c.admission(f)
	if givesBlocks(f.src) {
		// The fetch of another tile in the block may replace or withdraw this one at any time. Under this lock, that fetch
		// either sets f.arrived before it stores a new version, or stores a tombstone. So our older copy is stored first or not at all.
		c.mu.Lock()
		defer c.mu.Unlock()
		held := c.memory.Get(key)
		withdrawn := held != nil && isTombstone(held) && held.FetchStarted > got.tile.FetchStarted
		if f.arrived != nil || withdrawn {
			return
		}
	}
	// A seed job only needs to know that the tile exists. But an outdated copy in memory is replaced even then.
	onlySeeding := f.priority == upstream.Seed && why != evict.Demanded
	if !onlySeeding || c.memory.Get(key) != nil {
		c.offerFlightTile(f, got.tile, why)
	}
	if got.from != FromDisk || got.former {
		c.offerToDisk(key, got.tile, why, f.hasRoom)
	}
	c.report(f, events.Event{Kind: events.Loaded, Tile: got.tile})
}

// keepFetched gives memory a tile that the origin has just sent. It returns a reason if no tier will keep the tile.
func (c *Cache) keepFetched(f *flight, t *tile.Tile, why evict.Admission) (notStored upstream.Reason) {
	fits := c.offerFlightTile(f, t, why)
	if !fits && c.disk == nil && c.redis == nil {
		return upstream.TooLarge
	}
	return ""
}

// offerFlightTile is offerToMemory for a flight's own tile.
func (c *Cache) offerFlightTile(f *flight, t *tile.Tile, why evict.Admission) (fits bool) {
	if why == evict.Demanded {
		f.counted.Store(true)
	}
	return c.offerToMemory(f.key(), t, why, f.hasRoom)
}

// offerToMemory is putInMemory, but lets hasRoom refuse a tile that no client waits for and that replaces no older copy.
func (c *Cache) offerToMemory(key tile.Key, t *tile.Tile, why evict.Admission, hasRoom roomCheck) (fits bool) {
	if why != evict.Demanded && !hasRoom.allows(FromMemory) && c.memory.Get(key) == nil {
		return true
	}
	return c.putInMemory(key, t, why)
}

// putInMemory stores a tile, unless it is too large for the memory tier. Either way, it raises the horizon to cover the tile.
func (c *Cache) putInMemory(key tile.Key, t *tile.Tile, why evict.Admission) (fits bool) {
	for {
		horizon := c.horizon.Load()
		if t.KeepUntil <= horizon || c.horizon.CompareAndSwap(horizon, t.KeepUntil) {
			break
		}
	}
	return c.memory.Put(key, t, why)
}

// offerToDisk queues a write. hasRoom may refuse a tile that no client waits for.
func (c *Cache) offerToDisk(key tile.Key, t *tile.Tile, why evict.Admission, hasRoom roomCheck) {
	if c.disk != nil && (why == evict.Demanded || hasRoom.allows(FromDisk)) {
		c.disk.Put(key, t)
	}
}
