package upstream

import (
	"unique"

	"foretile/upstream/internal/fetch"
)

// Priority orders the fetches that wait for one host.
type Priority = fetch.Priority

// The priorities, highest first: a client's miss, a stale tile, a prediction and a seed job.
const (
	Demand   = fetch.Demand
	Refresh  = fetch.Refresh
	Prefetch = fetch.Prefetch
	Seed     = fetch.Seed
)

// Turn is one fetch's place in its host's queue. Wait for it, fetch, and then Release it. Join tells it that another client wants the same fetch.
type Turn = fetch.Turn

// NewTurn returns a turn for one fetch. client is any number that tells clients apart: within a priority, they are served in rotation.
func (s *Source) NewTurn(client uint64, priority Priority) *Turn {
	return s.guard.NewTurn(client, priority)
}

// Host names the origin's server, port included.
func (s *Source) Host() string { return s.guard.Host() }

// Queue identifies the queue of one origin at one host. It is quick to compare and to hash.
type Queue struct{ name unique.Handle[string] }

// Queue returns the queue that the source's fetches wait in.
func (s *Source) Queue() Queue { return s.queue }

// Load is how busy a host is: its Active and Queued fetches, the Max at once, and whether it is Failing.
type Load = fetch.Load

// Load says how busy the source's host is.
func (s *Source) Load() Load { return s.guard.Load() }
