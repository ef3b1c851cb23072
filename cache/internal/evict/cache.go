package evict

import "foretile/tile"

// Cache is a Space with lookup by key: a cache of sizes without bodies, for replay
// and for the prefetcher's shadow cache.
type Cache struct {
	*Space
	handles map[tile.Key]Handle
}

// NewCache returns an empty cache of capacity bytes.
func NewCache(capacity int64, p Policy) *Cache {
	c := &Cache{handles: map[tile.Key]Handle{}}
	c.Space = NewSpace(capacity, p, func(e Eviction) { delete(c.handles, e.Key) })
	return c
}

// Find looks a tile up without counting a request. Touch counts one.
func (c *Cache) Find(key tile.Key) (Handle, bool) {
	h, ok := c.handles[key]
	return h, ok
}

// Put stores or replaces a tile. It reports false for one that is too large.
func (c *Cache) Put(a Arrival) (Handle, bool) {
	if !c.Fits(a.Bytes) {
		return 0, false
	}
	h, resident := c.handles[a.Key]
	if resident {
		h = c.Replace(h, a)
	} else {
		h = c.Add(a)
	}
	c.handles[a.Key] = h
	return h, true
}

// Request counts a client's request, stores the tile if it was absent, and
// reports whether it was a hit.
func (c *Cache) Request(key tile.Key, bytes int64, client uint64, now int64) (hit bool) {
	if h, ok := c.handles[key]; ok {
		c.Touch(h, client, now)
		return true
	}
	c.Put(Arrival{Key: key, Bytes: bytes, Why: Demanded, Client: client, Time: now})
	return false
}
