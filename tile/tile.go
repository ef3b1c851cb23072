package tile

import (
	"sync/atomic"
	"time"
)

// MaxLifetime is the longest that a tile is kept, from FetchStarted to KeepUntil. An older purge rule can therefore be dropped.
const MaxLifetime = 400 * 24 * time.Hour

// Tile is an origin's answer as the cache keeps it. It is shared between
// goroutines and never changes, except for PurgeChecked. A program's own origin sets only
// Body and, if it likes, ContentType, Status and the validators.
type Tile struct {
	Body        []byte
	ContentType string
	// OriginETag and OriginModified are the origin's validators, as it wrote them.
	OriginETag, OriginModified string
	// Digest is a hash of Body; our own ETag is made from it.
	Digest uint64
	// These times are Unix nanoseconds. Between FreshUntil and KeepUntil the tile is stale. A purge covers it if FetchStarted is earlier.
	FetchStarted, FreshUntil, KeepUntil int64
	// PurgeChecked is the generation of the purge rules that the tile last passed. It is not stored.
	PurgeChecked atomic.Uint64
	// Status is 200, or 204 or 404 for "no such tile". The Body of a 404 may be a WMTS's TileOutOfRange report.
	Status uint16
	// Gzipped says that Body has the content encoding gzip.
	Gzipped bool

	// Flags and the fields below are from the origin's caching headers. The numbers are seconds.
	Flags Flags
	// Age is how long caches nearer the origin had held the tile when it was fetched.
	Age uint32
	// StaleWhileRevalidate counts only with LimitsStale, and ClientMaxAge only with LimitsClients.
	StaleWhileRevalidate, ClientMaxAge uint32
}

// Flags is a set of facts about a tile. Their values are stored, in a byte whose first and last bits are taken.
type Flags uint8

const (
	// OriginLifetime says that the origin's lifetime, less Age, gave FreshUntil.
	OriginLifetime Flags = 2 << iota
	// MustRevalidate forbids serving the tile stale, even while the origin fails.
	MustRevalidate
	// LimitsStale says that once the tile has been stale for StaleWhileRevalidate, the origin must be asked before it is served.
	LimitsStale
	// LimitsClients says that browsers may keep the tile only up to the age of ClientMaxAge.
	LimitsClients
	// ClientNoStore says that browsers may not keep it at all.
	ClientNoStore
	// VariesByAccept says that the origin may give another tile for another Accept header.
	VariesByAccept
)

// Has reports whether the tile has a flag.
func (t *Tile) Has(flag Flags) bool { return t.Flags&flag != 0 }

// WithBody returns a copy of the tile that has the same bytes in another place. Digest stays as it is.
func (t *Tile) WithBody(body []byte) *Tile {
	return &Tile{
		Body: body, ContentType: t.ContentType, OriginETag: t.OriginETag, OriginModified: t.OriginModified, Digest: t.Digest,
		FetchStarted: t.FetchStarted, FreshUntil: t.FreshUntil, KeepUntil: t.KeepUntil, Status: t.Status, Gzipped: t.Gzipped,
		Flags: t.Flags, Age: t.Age, StaleWhileRevalidate: t.StaleWhileRevalidate, ClientMaxAge: t.ClientMaxAge,
	}
}
