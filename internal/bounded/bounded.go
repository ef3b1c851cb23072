// Package bounded is a map that forgets its least wanted entries when it is full. It wraps Ristretto, and
// adds three guarantees: a Put is seen at once, keys are compared whole, and Close is safe during any call.
package bounded

import (
	"sync"
	"time"

	"github.com/dgraph-io/ristretto/v2"
)

// Map holds values whose costs add up to at most a bound.
type Map[V any] struct {
	mu    sync.RWMutex
	cache *ristretto.Cache[string, entry[V]]
}

// entry has its key because Ristretto compares only hashes, and clients choose some of the keys.
type entry[V any] struct {
	key   string
	value V
}

// New returns a map that is expected to hold up to the given number of entries. Close it when done.
func New[V any](entries, maxCost int64) *Map[V] {
	cache, err := ristretto.NewCache(&ristretto.Config[string, entry[V]]{NumCounters: 10 * entries, MaxCost: maxCost, BufferItems: 64, IgnoreInternalCost: true})
	if err != nil {
		panic(err) // a bound that is not above 0
	}
	return &Map[V]{cache: cache}
}

// Get returns a key's value.
func (m *Map[V]) Get(key string) (value V, found bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if e, found := m.cache.Get(key); found && e.key == key {
		return e.value, true
	}
	return value, false
}

// Put replaces a key's value, for ever if ttl is 0. A full map may decline a key that is seldom asked for.
func (m *Map[V]) Put(key string, value V, cost int64, ttl time.Duration) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	m.cache.Del(key) // an update would raise the cost without evicting anything
	m.cache.SetWithTTL(key, entry[V]{key, value}, cost, ttl)
	m.cache.Wait()
}

// Clear forgets every key.
func (m *Map[V]) Clear() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.cache.Clear()
}

// Close ends the map's goroutines. From then on it is empty.
func (m *Map[V]) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.cache.Close()
}
