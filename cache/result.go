package cache

import (
	"foretile/internal/budget"
	"foretile/internal/splice"
	"foretile/tile"
	"foretile/upstream"
)

// Result is a tile and how it was found.
type Result struct {
	Tile *tile.Tile
	// FreshUntil allows for the layer's present ttl and for soft purges. It is in Unix nanoseconds.
	FreshUntil int64
	// NotStored is set on a Miss whose tile was not kept.
	NotStored upstream.Reason
	// OriginStatus is what an HTTP origin answered while the request waited, or 0.
	OriginStatus uint16
	Outcome      Outcome
	From         Place
	// Revalidated says that the request waited for the origin because the stored tile was stale.
	// With the Outcome Stale, the origin failed. Get sets it even when it returns an error.
	Revalidated bool
	// Prefetched marks the first use of a predicted tile.
	Prefetched bool
	// Collapsed marks a Miss that shared another request's fetch.
	Collapsed bool

	hold *hold
	pipe *splice.Pipe
}

// Release gives back the room of the result's tile. It is for after Find or Await, and does nothing a second time.
func (r *Result) Release() {
	r.hold.Release()
	r.pipe.Release()
	r.hold, r.pipe = nil, nil
}

// DetachPipe returns the pipe that holds the tile's body, which only a request with Pipes can have, or nil.
// Until that pipe's Fill, the Body of a tile from disk may be measured but not read.
func (r *Result) DetachPipe() *splice.Pipe {
	pipe := r.pipe
	r.pipe = nil
	return pipe
}

// Detach returns what Release would release, for a caller that sends the tile after the result has gone.
func (r *Result) Detach() budget.Releaser {
	h := r.hold
	r.hold = nil
	return h
}

// Outcome says how a request was answered.
type Outcome uint8

// The outcomes. A Stale tile is past its lifetime, and a Miss waited for the origin.
const (
	Hit Outcome = iota
	Stale
	Miss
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
