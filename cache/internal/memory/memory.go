// Package memory is the first cache tier: tiles on the heap, within a hard byte bound.
//
// Lookups read a lock-free index, and each request is put in a buffer as a "touch". All else
// happens under one lock, whose holder first passes the waiting touches to the eviction policy.
package memory

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"foretile/cache/internal/evict"
	"foretile/internal/stats"
	"foretile/tile"
)

// Entry is a tile in the index. Tile is nil if there is none; the rest is for Touch.
type Entry struct {
	Tile *tile.Tile
	// unused is set for a Predicted tile, and is true until its first use.
	unused *atomic.Bool
	// handle is the tile's place in the policy's tables. Handles are reused, and generation counts
	// the reuses, so that a touch that is applied late does not credit another tile.
	handle     evict.Handle
	generation uint32
	// Spliceable says that the tile's body is the one given to MakeSpliceable.
	Spliceable bool
}

// Tier keeps the tiles that it is given, expired or not, until it needs their room.
type Tier struct {
	index      *xsync.Map[tile.Key, Entry]
	touches    *touchBuffer
	needsTime  bool
	size       int64
	doorkeeper doorkeeper

	mu       sync.Mutex
	space    *evict.Space
	scorer   evict.Scorer // nil if the policy has no scores
	slots    []slot       // by handle
	counts   stats.Tier
	setAside int64 // see SetAside
	closed   bool
}

type slot struct {
	generation uint32
	requests   float32 // also the score, where the policy has none
	// unusedRewarms counts the calls of NoteRewarm since the last request.
	unusedRewarms uint8
}

func (s *slot) countRequest() { s.requests, s.unusedRewarms = s.requests+1, 0 }

// New returns an empty tier of size bytes, overhead included, with a policy that evict.New knows. Close it when done.
func New(size int64, policy string) (*Tier, error) {
	p, err := evict.New(policy, size)
	if err != nil {
		return nil, err
	}
	m := &Tier{
		index:     xsync.NewMap[tile.Key, Entry](),
		touches:   newTouchBuffer(size),
		needsTime: evict.NeedsTime(p),
		size:      size,
		counts:    stats.Tier{Name: "memory", Healthy: true, Capacity: size},
	}
	m.doorkeeper.slots = make([]atomic.Uint32, size/bytesPerDoorkeeperSlot+1)
	m.scorer, _ = p.(evict.Scorer)
	m.space = evict.NewSpace(size, p, m.evicted)
	return m, nil
}

// Get returns a tile, or nil, without counting a request.
func (m *Tier) Get(key tile.Key) *tile.Tile { return m.Find(key).Tile }

// Find is Get, with what Touch needs.
func (m *Tier) Find(key tile.Key) Entry {
	entry, _ := m.index.Load(key)
	return entry
}

// InUse reports a tile that the tier holds for a better reason than that it came in a block with another.
func (m *Tier) InUse(key tile.Key) bool {
	if m.Get(key) == nil {
		return false
	}
	m.lock()
	defer m.mu.Unlock()
	entry, found := m.index.Load(key)
	return found && !m.space.IsSibling(entry.handle)
}

// Touch counts a request for what Find returned, and reports the first use of a
// Predicted tile. It never waits.
func (m *Tier) Touch(entry Entry) (prefetched bool) {
	if entry.Tile == nil {
		return false
	}
	t := touch{handle: entry.handle, generation: entry.generation}
	if m.needsTime {
		t.time = time.Now().UnixNano()
	}
	m.record(t)
	return entry.unused != nil && entry.unused.Load() && entry.unused.Swap(false)
}

// Put stores or replaces a tile. It refuses one that needs more than half the tier.
func (m *Tier) Put(key tile.Key, t *tile.Tile, why evict.Admission) bool {
	a := evict.Arrival{Key: key, Bytes: cost(t), Why: why, Time: time.Now().UnixNano()}
	m.lock()
	defer m.mu.Unlock()
	if !m.hasRoom(2 * a.Bytes) {
		// An older version must not be served in its place. The entry stays, with no
		// tile, until the policy evicts it.
		if old, found := m.index.Load(key); found {
			m.index.Store(key, Entry{handle: old.handle, generation: old.generation})
		}
		return false
	}
	m.store(a, t)
	return true
}

// HasRequests reports whether a tile is known to have had a number of requests. It never waits, and may miss the latest.
func (m *Tier) HasRequests(entry Entry, requests float32) bool {
	if !m.mu.TryLock() {
		return false
	}
	defer m.mu.Unlock()
	s := m.slots[entry.handle]
	return s.generation == entry.generation && s.requests >= requests
}

// MakeSpliceable gives a tile a copy of its body that costs no more, unless the tile has been replaced or evicted.
func (m *Tier) MakeSpliceable(key tile.Key, t *tile.Tile, body []byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if entry := m.Find(key); entry.Tile == t {
		entry.Tile, entry.Spliceable = t.WithBody(body), true
		m.index.Store(key, entry)
	}
}

// Protect keeps a tile that the tier holds from eviction. Times are in Unix nanoseconds.
func (m *Tier) Protect(key tile.Key, p evict.Protection) {
	entry := m.Find(key)
	if entry.Tile == nil {
		return
	}
	m.lock()
	defer m.mu.Unlock()
	if m.slots[entry.handle].generation == entry.generation && !m.closed {
		m.space.Protect(entry.handle, p)
	}
}

// hasRoom reports whether the tier could hold bytes of tiles in all.
func (m *Tier) hasRoom(bytes int64) bool { return !m.closed && bytes+m.overhead() <= m.size }

// SetAside keeps some bytes of the tier empty, to make up for the memory that bodies in progress take. The amount
// replaces any earlier one, and is at most three quarters of the tier. Tiles are evicted at once to make it so.
func (m *Tier) SetAside(bytes func() int64) {
	m.lock()
	defer m.mu.Unlock()
	m.setAside = min(bytes(), m.size/4*3)
	if !m.closed {
		m.trim(time.Now().UnixNano())
	}
}

// trim goes round again if evicting has grown a table, such as that of free handles.
func (m *Tier) trim(now int64) {
	for reserved := int64(0); reserved < m.overhead(); {
		reserved = m.overhead()
		m.reserve(0)
		m.space.Trim(now)
	}
}

// reserve keeps free the overhead and the bytes of SetAside, but leaves room for a tile of the given size.
func (m *Tier) reserve(tileBytes int64) {
	overhead := m.overhead()
	m.space.Reserve(max(overhead, min(overhead+m.setAside, m.size-tileBytes)))
}

func (m *Tier) store(a evict.Arrival, t *tile.Tile) evict.Handle {
	m.reserve(a.Bytes)
	old, replacing := m.index.Load(a.Key)
	entry := Entry{Tile: t, unused: old.unused}
	var h evict.Handle
	if replacing {
		h = m.space.Replace(old.handle, a)
	} else {
		h = m.space.Add(a)
	}
	if int(h) == len(m.slots) {
		m.slots = append(m.slots, slot{})
	}
	switch a.Why {
	case evict.Demanded:
		entry.unused = nil
		m.slots[h].countRequest()
	case evict.Predicted:
		entry.unused = new(atomic.Bool)
		entry.unused.Store(true)
	case evict.Unasked, evict.Sibling:
	}
	// Storing may have grown a table, so that more tiles must be evicted. Replacing the tile with itself does that.
	if a.Why != evict.Sibling {
		a.Why = evict.Unasked
	}
	for !m.hasRoom(m.space.Bytes()) && m.hasRoom(a.Bytes) {
		m.reserve(a.Bytes)
		h = m.space.Replace(h, a)
	}
	entry.handle, entry.generation = h, m.slots[h].generation
	m.index.Store(a.Key, entry)
	m.counts.Writes++
	return h
}

func (m *Tier) evicted(e evict.Eviction) {
	m.index.Delete(e.Key)
	m.slots[e.Handle] = slot{generation: m.slots[e.Handle].generation + 1}
	m.counts.Evictions++
	m.doorkeeper.full.Store(true)
}

// Stats describes the tier. Bytes includes all overhead.
func (m *Tier) Stats() stats.Tier {
	m.lock()
	defer m.mu.Unlock()
	s := m.counts
	s.Hits += m.touches.lost()
	s.Bytes, s.Tiles = m.space.Bytes()+m.overhead(), int64(m.space.Len())
	return s
}

// Close releases what the policy holds. Lookups still work, but nothing more is stored.
func (m *Tier) Close() {
	m.lock()
	defer m.mu.Unlock()
	if !m.closed {
		m.closed = true
		m.space.Close()
	}
}
