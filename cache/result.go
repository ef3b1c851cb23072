package cache

import (
	"foretile/internal/budget"
	"foretile/internal/splice"
	"foretile/tile"
	"foretile/upstream"
)

// Result is a tile and how it was found.
type Result struct {
	// Tile is shared with other requests, and must not be changed.
	Tile *tile.Tile
	// FreshUntil is when the tile goes stale, in Unix nanoseconds. Unlike the tile's own
	// FreshUntil, it allows for the layer's present ttl and for soft purges.
	FreshUntil int64
	// NotStored says why the tile of a Miss was not kept. It is empty otherwise.
	NotStored upstream.Reason
	// OriginStatus is what an HTTP origin answered while the request waited, or 0.
	OriginStatus uint16
	Outcome      Outcome
	From         Place
	// Revalidated says that the request waited for the origin because the stored tile was stale.
	// With the Outcome Stale, the origin failed. Await sets it even when it returns an error.
	Revalidated bool
	// Prefetched marks the first use of a predicted tile.
	Prefetched bool
	// Collapsed marks a Miss that shared another request's fetch.
	Collapsed bool

	hold *hold
	pipe *splice.Pipe
}

// Release ends the use of a result from Find or Await. Until then, a large tile counts against
// the memory budget. A second call does nothing.
func (r *Result) Release() {
	r.hold.Release()
	r.pipe.Release()
	r.hold, r.pipe = nil, nil
}

// DetachPipe is for foretile's own use. It returns the pipe that holds the tile's body, or nil. Only a request
// with Pipes can have one. Until that pipe's Fill, the Body of a tile from disk may be measured but not read.
func (r *Result) DetachPipe() *splice.Pipe {
	pipe := r.pipe
	r.pipe = nil
	return pipe
}

// Detach is for foretile's own use. It returns the tile's room in the memory budget, for a caller
// that sends the tile after the result has gone, and releases the room then.
func (r *Result) Detach() budget.Releaser {
	h := r.hold
	r.hold = nil
	return h
}

// Outcome says how a request was answered.
type Outcome uint8

// The outcomes.
const (
	Hit   Outcome = iota // a tier had the tile, and it was fresh
	Stale                // a tier had the tile, and it was past its lifetime or softly purged
	Miss                 // the request waited for the origin to give the tile
)

// String is the value of the X-Cache header.
func (o Outcome) String() string { return [...]string{"HIT", "STALE", "MISS"}[o] }

// Place says where a tile was found.
type Place uint8

// The places, in the order in which they are tried.
const (
	FromMemory Place = iota
	FromDisk
	FromRedis
	FromOrigin
)

// String is the detail of the Cache-Status header for a hit.
func (p Place) String() string { return [...]string{"memory", "disk", "redis", "origin"}[p] }
