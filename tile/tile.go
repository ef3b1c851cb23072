package tile

import (
	"sync/atomic"
	"time"
)

// MaxLifetime caps KeepUntil - FetchStarted, so that purge rules can retire.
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
	// Times are Unix nanoseconds. Purge rules are compared with FetchStarted.
	FetchStarted, FreshUntil, KeepUntil int64
	// PurgeChecked is the version of the purge rules that the tile last passed. It is not stored.
	PurgeChecked atomic.Uint64
	// Status is 200, or 204 or 404 for "no such tile".
	Status uint16
	// Gzipped says that Body has the content encoding gzip.
	Gzipped bool
}
