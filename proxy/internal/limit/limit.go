// Package limit bounds the rate of each client, in a table of fixed size.
//
// For each client and kind of request it keeps one time: when the client's allowance will be whole
// again. A request moves that time on by one interval, and is refused if it would then be more than
// the burst ahead of the clock. That is a token bucket which needs no refilling (GCRA).
package limit

import (
	"sync"
	"sync/atomic"
	"time"
)

// The table has 65,536 entries, in a little over 2 MiB.
const (
	sets       = 8192
	entriesPer = 8
)

// Kind is what is limited. Each client has an allowance of each.
type Kind uint8

// The kinds.
const (
	Requests Kind = iota
	Misses
)

// Rate is a limit. The zero Rate is none.
type Rate struct {
	kind            Kind
	interval, burst time.Duration
}

// NewRate returns a limit of so many a second, or none for 0. However short the burst, it holds one request.
func NewRate(kind Kind, perSecond float64, burst time.Duration) Rate {
	if perSecond == 0 {
		return Rate{}
	}
	interval := max(time.Duration(float64(time.Second)/perSecond), 1)
	return Rate{kind: kind, interval: interval, burst: max(burst, interval)}
}

// IsSet reports whether there is a limit.
func (r Rate) IsSet() bool { return r.interval > 0 }

// Kind returns what is limited.
func (r Rate) Kind() Kind { return r.kind }

// Table knows what each client has used. Clients are hashes that they cannot choose. Any goroutine may use it.
type Table struct {
	start time.Time
	sets  atomic.Pointer[[sets]set] // nil until it is first needed
}

type set struct {
	mu      sync.Mutex
	entries [entriesPer]entry
}

// entry has its times as durations since Table.start.
type entry struct {
	client    uint64
	wholeAt   [Misses + 1]time.Duration
	refusedAt time.Duration
}

func (e *entry) allWholeAt() time.Duration { return max(e.wholeAt[Requests], e.wholeAt[Misses]) }

// NewTable returns a table that takes no memory until it is used.
func NewTable(now time.Time) *Table { return &Table{start: now.Add(-time.Second)} }

// Take uses one request of a client's allowance, and returns 0. If none is left, it returns how long until there is one.
func (t *Table) Take(client uint64, rate Rate, now time.Time) (wait time.Duration) {
	s, clock := t.setOf(client), now.Sub(t.start)
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.entryOf(client)
	wholeAt := max(e.wholeAt[rate.kind], clock) + rate.interval
	if wait = wholeAt - clock - rate.burst; wait > 0 {
		e.refusedAt = clock
		return wait
	}
	e.wholeAt[rate.kind] = wholeAt
	return 0
}

// Add counts further requests even past the allowance, so that the client has to wait the longer. A negative count gives some back.
func (t *Table) Add(client uint64, rate Rate, count int) {
	s := t.setOf(client)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.entryOf(client).wholeAt[rate.kind] += time.Duration(count) * rate.interval
}

// RefusedSince counts the clients that have been refused after a given time.
func (t *Table) RefusedSince(since time.Time) (clients int) {
	all, after := t.sets.Load(), max(since.Sub(t.start), 0)
	for i := 0; all != nil && i < len(all); i++ {
		s := &all[i]
		s.mu.Lock()
		for _, e := range &s.entries {
			if e.refusedAt > after {
				clients++
			}
		}
		s.mu.Unlock()
	}
	return clients
}

func (t *Table) setOf(client uint64) *set {
	if t.sets.Load() == nil {
		t.sets.CompareAndSwap(nil, new([sets]set))
	}
	return &t.sets.Load()[client%sets]
}

// entryOf gives a new client the entry that has used least. Forgetting a client only makes its
// allowance whole early, so a crowd of new addresses can neither refuse anyone nor free a heavy user.
func (s *set) entryOf(client uint64) *entry {
	lightest := &s.entries[0]
	for i := range s.entries {
		e := &s.entries[i]
		if e.client == client {
			return e
		}
		if e.allWholeAt() < lightest.allWholeAt() {
			lightest = e
		}
	}
	*lightest = entry{client: client}
	return lightest
}
