// Package evict decides which tiles a cache keeps. It has no clock and does no
// I/O: time is an argument, in nanoseconds from any origin, so the server and
// replay run the same code. Only tinylfu has goroutines. Nothing is safe for concurrent use.
//
// A Policy ranks tiles. A Space adds the byte bound and the prefetch pool, and a
// Cache adds lookup by key. docs/algorithms/eviction.md gives the formulas.
package evict

import (
	"fmt"
	"strings"

	"foretile/tile"
)

// Handle names a resident tile. Handles are small and are reused after an
// eviction, so they can index a slice.
type Handle uint32

// Policy ranks the resident tiles. One that also has a method Close() is closed
// with its Space.
type Policy interface {
	// Add makes a tile resident. It is not a request: if a client asked, Touch follows.
	Add(h Handle, key tile.Key, bytes, now int64)
	// Touch counts one request by a client.
	Touch(h Handle, client uint64, now int64)
	// Resize reports that a tile's bytes have changed.
	Resize(h Handle, bytes int64)
	// Evict removes the tile least worth keeping. At least one is resident.
	Evict(now int64) Handle
	// Footprint is the memory that the policy holds, in bytes. It must be cheap.
	Footprint() int64
}

// Scorer is a Policy whose measure of popularity can be saved and restored.
type Scorer interface {
	Score(h Handle) float64
	SetScore(h Handle, score float64)
}

// clockless marks a policy that ignores the time it is given.
type clockless struct{}

func (clockless) ignoresTime() {}

// NeedsTime reports whether Touch must be given the time of the request. Reading
// the clock costs as much as the rest of a lookup.
func NeedsTime(p Policy) bool {
	_, ignores := p.(interface{ ignoresTime() })
	return !ignores
}

// builders lists the policies that need nothing but a capacity.
var builders = []struct {
	name  string
	build func(capacity int64) Policy
}{
	{"stat", func(capacity int64) Policy { return newStat(capacity) }},
	{"stat-classic", func(int64) Policy { return &classic{} }},
	{"gudc", newGUDC},
	{"tinylfu", newTinyLFU},
	{"2q", newTwoQueue},
	{"lru", func(int64) Policy { return &lru{} }},
	{"fifo", func(int64) Policy { return &fifo{} }},
	{"lfu", func(int64) Policy { return &lfu{} }},
	{"tail", func(int64) Policy { return &tail{} }},
	{"farthest", func(int64) Policy { return &farthest{} }},
}

// Names lists the policies that New builds.
func Names() []string {
	names := make([]string, len(builders))
	for i, b := range builders {
		names[i] = b.name
	}
	return names
}

// New returns the named policy, for a cache of capacity bytes.
func New(name string, capacity int64) (Policy, error) {
	for _, b := range builders {
		if b.name == name {
			return b.build(capacity), nil
		}
	}
	return nil, fmt.Errorf("unknown policy %q: want one of %s", name, strings.Join(Names(), ", "))
}
