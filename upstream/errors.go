package upstream

import "foretile/upstream/internal/fetch"

// Reason says why a fetch gave no tile, or why its tile was not kept. docs/operate/freshness.md lists them all.
type Reason = fetch.Reason

// The reasons that callers act on.
const (
	NoStore     = fetch.NoStore     // the tile is served, but the origin forbids keeping it
	TooLarge    = fetch.TooLarge    // the tile is over a limit, such as upstream.max_tile_size
	Timeout     = fetch.Timeout     // the origin did not answer within upstream.timeout
	Unreachable = fetch.Unreachable // no connection could be made to the origin
	QueueFull   = fetch.QueueFull   // upstream.max_queue fetches are waiting already
	RetryAfter  = fetch.RetryAfter  // the origin has asked not to be sent requests for a while
	NoRoom      = fetch.NoRoom      // the memory for answers in progress is all in use
)

// Error is a fetch that gave no tile. Its text holds no secret. These of its members are promised:
//
//   - Reason says what went wrong, and Status is what the origin answered, or 0.
//   - Personal says that the origin refused the shared fetch, but might accept the client's own request.
//   - Withdrawn says that no old copy of the tile may be served.
//   - Mistake says that the likely cause is something that the client chose, such as an unknown style.
//   - The method Sent reports whether the origin was asked at all.
type Error = fetch.Error

// Describe explains a failed HTTP exchange without quoting its URL, as Go's own errors do.
func Describe(err error) *Error { return fetch.Describe(err) }
