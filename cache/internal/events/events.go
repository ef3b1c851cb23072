// Package events carries what happens on the read path to the parts that learn from it,
// without ever making a request wait for them.
package events

import (
	"time"

	"foretile/tile"
	"foretile/upstream"
)

// Kind says what an Event reports.
type Kind uint8

// The kinds of Event.
const (
	// Served is a client's request that memory or disk answered at once.
	Served Kind = iota
	// Missed is any other request by a client, reported as it arrives.
	Missed
	// Loaded is a tile that has come from Redis or the origin, however many requests waited for it.
	// A block from the origin is reported once, for the first tile that was wanted, when all of it is in memory.
	Loaded
	// Failed is an origin fetch that was sent and gave no tile.
	Failed
)

// Event is something that happened on the read path.
type Event struct {
	Source *upstream.Source
	Time   int64  // Unix nanoseconds
	Client uint64 // a salted hash; Served and Missed only
	// Took is how long the origin took, for Loaded and Failed. It is 0 for a tile from a tier.
	Took time.Duration
	// BlockBytes is the size of all the tiles that the origin gave, for Loaded. It is 0 for a tile from a tier.
	BlockBytes int64
	// Tile is set for Served and Loaded. Observers may measure its Body, but not read it.
	Tile     *tile.Tile
	Coord    tile.Coord
	Kind     Kind
	Priority upstream.Priority // of whoever first asked for the tile; Loaded and Failed only
	// Invalidated marks a Loaded tile that replaces one which a purge or a shorter ttl ended early.
	Invalidated bool
	// MaybePrefetched marks a Served tile that is on its first use since a prefetch, or came from disk, which does not know.
	MaybePrefetched bool
}

// Observer watches the read path from outside it.
type Observer interface {
	// Observe gets events a few milliseconds after they happen, always on the same
	// goroutine, and in order for any one client. It must not keep the slice or wait
	// for I/O. Events are lost when observers fall behind.
	Observe(events []Event)
}
