package discover

import (
	"crypto/sha256"
	"sync"
	"time"

	"foretile/internal/budget"
	"foretile/internal/wait"
)

const (
	maxCachedDocuments = 4096
	entryOverhead      = 1 << 10 // headers, and the cache's own records
	// A change of content prompts a save only this many times, so that live GeoJSON does not keep the disk busy.
	maxUrgentChanges = 4
)

// cacheKey is hashed, since a client's query may hold a secret that we cannot recognise.
type cacheKey [sha256.Size]byte

// documentCache holds documents, sprites, glyphs and legends as the origin wrote them. Each
// client's address goes into its own copy, so that a forged Host reaches nobody else.
type documentCache struct {
	pool   *Pool
	budget *budget.Budget
	// changed is signalled when there is something new to save.
	changed chan struct{}

	mu             sync.Mutex
	slots          map[cacheKey]*slot
	bytes, largest int64
	added          uint64
	// sprites counts the cached styles that name each sprite.
	sprites map[string]int
	// What was fetched before expired is stale, and a sprite also before styleChanged.
	expired, styleChanged time.Time
	unsaved, closed       bool
	halves                map[halfKey]halves
}

// slot is an entry's place in the cache.
type slot struct {
	*entry
	// previous is the sprite that entry has replaced. See matchOtherHalf.
	previous *entry
	serial   uint64
	uses     uint64
	used     time.Time
	// changes counts the times that the content was replaced.
	changes int
}

func (s *slot) size() int64 { return entryOverhead + s.entry.size() + s.previous.size() }

// init takes a budget that may be nil.
func (c *documentCache) init(pool *Pool, b *budget.Budget) {
	c.pool, c.budget, c.changed = pool, b, make(chan struct{}, 1)
	c.slots, c.sprites, c.halves = map[cacheKey]*slot{}, map[string]int{}, map[halfKey]halves{}
	pool.add(c)
}

// get counts a request, and returns its entry or nil.
func (c *documentCache) get(key cacheKey) *entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.slots[key]
	if s == nil {
		return nil
	}
	now := time.Now()
	s.uses, s.used = s.score(now)+1, now
	return s.entry
}

// peek is get without counting.
func (c *documentCache) peek(key cacheKey) *entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := c.slots[key]; s != nil {
		return s.entry
	}
	return nil
}

// put keeps an entry, unless one that was fetched later is there already.
func (c *documentCache) put(key cacheKey, e *entry) {
	defer c.pool.trim() // after c.mu is released
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return
	}
	c.added++
	next, old := &slot{entry: e, serial: c.added, uses: 1, used: time.Now()}, c.slots[key]
	if old != nil && old.fetched.After(e.fetched) && !old.fetched.After(next.used) { // a fetch dated in the future means that the clock was set back
		return
	}
	isNewContent := old == nil || old.edition() != e.edition()
	if old != nil {
		next.serial, next.uses, next.changes = old.serial, old.uses, old.changes
		if isNewContent {
			next.changes++
		}
		if isNewContent && old.kind == spriteKind {
			next.previous = old.entry
		}
		if isNewContent && len(e.sprites) > 0 { // the new style may use new icons
			c.styleChanged = later(c.styleChanged, e.fetched)
		}
	}
	c.insert(key, next)
	c.noteChange(isNewContent && next.changes <= maxUrgentChanges && (e.isSaved() || old != nil && old.isSaved()))
}

// drop forgets an entry.
func (c *documentCache) drop(key cacheKey) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if old := c.slots[key]; old != nil {
		c.remove(key)
		c.noteChange(old.isSaved())
	}
}

// close gives the cache's memory back. A fetch that ends later is not kept.
func (c *documentCache) close() {
	c.pool.remove(c)
	c.mu.Lock()
	defer c.mu.Unlock()
	for key := range c.slots {
		c.remove(key)
	}
	c.closed = true
}

// expire makes stale what was fetched before a time.
func (c *documentCache) expire(before time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if before.After(c.expired) {
		c.expired = before
		c.noteChange(false)
	}
}

// expiry returns the time before which an entry of a kind must not have been fetched.
func (c *documentCache) expiry(kind entryKind) time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	if kind == spriteKind {
		return later(c.expired, c.styleChanged)
	}
	return c.expired
}

// namesSprite reports whether a cached style has its sprite at a decoded path.
func (c *documentCache) namesSprite(path string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.sprites[path] > 0
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// The methods below need c.mu.

func (c *documentCache) noteChange(urgent bool) {
	c.unsaved = true
	if urgent {
		wait.Wake(c.changed)
	}
}

func (c *documentCache) insert(key cacheKey, s *slot) {
	c.remove(key)
	c.slots[key] = s
	c.count(s, 1)
	c.largest = max(c.largest, s.size())
	if len(c.slots) > maxCachedDocuments {
		c.evict(2 * maxCachedDocuments * c.largest) // room for every entry, so that only their number counts
	}
}

func (c *documentCache) remove(key cacheKey) {
	if s := c.slots[key]; s != nil {
		delete(c.slots, key)
		c.count(s, -1)
	}
}

func (c *documentCache) count(s *slot, sign int) {
	c.bytes += int64(sign) * s.size()
	if s.kind != capabilitiesKind { // which mostly share their text with discovery
		c.budget.Account(sign * int(s.size()))
	}
	for _, path := range s.sprites {
		c.sprites[path] += sign
		if c.sprites[path] == 0 {
			delete(c.sprites, path)
		}
	}
}
