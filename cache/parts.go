package cache

import (
	"context"
	"sync/atomic"
	"time"

	"foretile/config"
	"foretile/tile"
	"foretile/upstream"
)

// Source is a set of tiles, with its settings and the way to fetch it.
type Source struct {
	tile.Set
	Settings *config.Layer
	Origin   *upstream.Endpoint
	// Parts are the other layers that its tiles show, as those of a WMS group do.
	// Their purges and their auth apply too.
	Parts []Part
}

// Part is a layer that is drawn into another's tiles.
type Part struct {
	Layer string
	Auth  *config.Auth
}

// Admission says why a tile enters memory.
type Admission uint8

// The reasons for a Memory.Put.
const (
	// Demanded is for a client's miss, and counts as one request for the tile.
	Demanded Admission = iota
	// Predicted tiles wait in the prefetch pool until their first use.
	Predicted
	// Unasked is for seeding and background refreshes, and earns no score.
	Unasked
)

// Held is a tile as memory holds it. Tile is nil if it holds none; the rest is for Touch.
type Held struct {
	Tile *tile.Tile
	// Unused is set for a Predicted tile, and is true until its first use.
	Unused *atomic.Bool
	// Handle and Generation name one stay of one tile, so that a late touch cannot
	// credit the next holder of its handle.
	Handle, Generation uint32
}

// Memory is the first tier. It keeps what it is given, expired or not.
type Memory interface {
	// Get takes no lock, does not allocate and does not count as a request.
	Get(key tile.Key) *tile.Tile
	// Find is Get for a tile that may be served, which Touch then counts with no second lookup.
	Find(key tile.Key) Held
	// Touch counts a client's request, and never waits. It reports the first use of a Predicted tile.
	Touch(held Held) (prefetched bool)
	// Put stores or replaces a tile, which Get then finds at once. A replaced tile
	// keeps its rank. It reports false for a tile that is too large.
	Put(key tile.Key, t *tile.Tile, why Admission) bool
	// Wants says whether a tile from disk is worth its Put: there is room, or PassOver
	// has lately been called for it.
	Wants(key tile.Key) bool
	PassOver(key tile.Key)
}

// Tier is a store below memory. Its faults are its own to log and count: to the
// cache they are misses.
type Tier interface {
	// Name is the Cache-Status detail for a hit.
	Name() string
	// Get returns nil for a miss, in bounded time. The tile is the caller's own.
	Get(ctx context.Context, key tile.Key) *tile.Tile
	// Put queues a write and never waits.
	Put(key tile.Key, t *tile.Tile)
}

// Disk is a Tier that is quick enough to read without a flight.
type Disk interface {
	Tier
	// Read is Get, and may put the tile's body in spare, which it grows. spare may be nil.
	Read(key tile.Key, spare *[]byte) *tile.Tile
}

// Leaser lets proxies that miss one tile at the same moment fetch it once.
type Leaser interface {
	// Lease is called before every origin fetch. It returns either a tile that another
	// proxy has just fetched and that usable accepts, or release, which the caller calls
	// when its own fetch has ended. A tile given to release is the leaser's to write, so the
	// shared tier gets no Put for it; nil means that there is nothing to store.
	Lease(ctx context.Context, key tile.Key, usable func(*tile.Tile) bool) (t *tile.Tile, release func(*tile.Tile))
}

// Verdict is what the purge rules say of a tile.
type Verdict uint8

// The verdicts, mildest first.
const (
	Untouched Verdict = iota
	SoftPurged
	Purged
)

// Purges holds the purge rules.
type Purges interface {
	// Version is at least 1, and changes after any change to what Check answers. It is
	// read on every hit, while Check runs once for each tile and version.
	Version() uint64
	// Check judges a tile whose fetch started at a time in Unix nanoseconds.
	Check(set *tile.Set, c tile.Coord, fetchStarted int64) Verdict
}

// EventKind says what an Event reports.
type EventKind uint8

// The kinds of Event.
const (
	// Served is a client's request that memory or disk answered at once.
	Served EventKind = iota
	// Missed is any other request by a client, reported as it arrives.
	Missed
	// Loaded is a tile that Redis or the origin gave to a flight.
	Loaded
	// Failed is an origin fetch that was sent and gave no tile.
	Failed
)

// Event is something that happened on the read path.
type Event struct {
	Source *Source
	Time   int64  // Unix nanoseconds
	Client uint64 // a salted hash; Served and Missed only
	// Took is how long the origin took, for Loaded and Failed. It is 0 for a tile from a tier.
	Took time.Duration
	// Tile is set for Served and Loaded. Observers may measure its Body, but not read it.
	Tile     *tile.Tile
	Coord    tile.Coord
	Kind     EventKind
	Priority upstream.Priority // of whoever began the flight; Loaded and Failed only
	// Voided marks a Loaded tile whose copy in memory was ended early, by a purge or a shorter ttl.
	Voided bool
}

// Observer watches the read path from outside it.
type Observer interface {
	// Observe gets events a few milliseconds after they happen, always on the same
	// goroutine, and in order for any one client. It must not keep the slice or wait
	// for I/O. Events are lost when observers fall behind.
	Observe(events []Event)
}
