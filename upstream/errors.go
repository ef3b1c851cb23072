package upstream

import "foretile/upstream/internal/fetch"

// Reason says why a fetch gave no tile, or why its tile was not kept. docs/operate/freshness.md lists them all.
type Reason = fetch.Reason

// The reasons that callers act on.
const (
	NoStore     = fetch.NoStore
	TooLarge    = fetch.TooLarge
	Timeout     = fetch.Timeout
	Unreachable = fetch.Unreachable
	QueueFull   = fetch.QueueFull
	RetryAfter  = fetch.RetryAfter
	NoRoom      = fetch.NoRoom
)

// Error is a fetch that gave no tile, in words that hold no secret. It has a Reason and the origin's
// Status. Personal says that the client's own request may fare better, Withdrawn that no old copy may
// be served, Mistake that the client's choice is the likely cause, and Sent that the origin was asked.
type Error = fetch.Error

// Describe explains a failed HTTP exchange without quoting its URL, as Go's own errors do.
func Describe(err error) *Error { return fetch.Describe(err) }
