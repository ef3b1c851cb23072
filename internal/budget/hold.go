package budget

import (
	"context"
	"sync"
)

// A Table has the bodies that are being sent, by key, so that all clients of one share a copy and its room.
type Table[K comparable, V any] struct {
	budget *Budget
	spare  sync.Pool // of holds, so that a hit allocates nothing

	mu     sync.Mutex
	listed map[K]*Hold[K, V]
}

// A Hold keeps a body's room until all who share it have released it.
type Hold[K comparable, V any] struct {
	Value V

	table  *Table[K, V]
	key    K
	charge charge
	shares int
}

// Releaser is a Hold of any kind.
type Releaser interface{ Release() }

// NewTable returns an empty table.
func NewTable[K comparable, V any](b *Budget) *Table[K, V] {
	return &Table[K, V]{budget: b, listed: map[K]*Hold[K, V]{}, spare: sync.Pool{New: func() any { return new(Hold[K, V]) }}}
}

// Find returns a share in the hold that is listed under a key, or nil.
func (t *Table[K, V]) Find(key K) *Hold[K, V] {
	t.mu.Lock()
	defer t.mu.Unlock()
	h := t.listed[key]
	if h != nil {
		h.shares++
	}
	return h
}

// Add takes room for a body that is in memory already, or returns nil if there is none. It never waits.
// With claimed, a Claim that is about to be released has the room, so it cannot be refused.
func (t *Table[K, V]) Add(value V, client uint64, bytes int64, claimed bool) *Hold[K, V] {
	c := charge{client: client, bytes: bytes}
	if !t.budget.take(c, claimed) {
		return nil
	}
	return t.newHold(value, c)
}

// Await is Add, but waits briefly for room.
func (t *Table[K, V]) Await(ctx context.Context, value V, client uint64, bytes int64) *Hold[K, V] {
	c := charge{client: client, bytes: bytes}
	if !t.budget.await(ctx, c, minWait) {
		return nil
	}
	return t.newHold(value, c)
}

func (t *Table[K, V]) newHold(value V, c charge) *Hold[K, V] {
	h := t.spare.Get().(*Hold[K, V])
	*h = Hold[K, V]{Value: value, table: t, charge: c, shares: 1}
	return h
}

// List lets Find give the hold to others, in place of any earlier one with that key. Call it at most once.
func (h *Hold[K, V]) List(key K) {
	h.table.mu.Lock()
	defer h.table.mu.Unlock()
	h.key, h.table.listed[key] = key, h
}

// Share returns the hold, which then needs one more Release. It does nothing to a nil hold.
func (h *Hold[K, V]) Share() *Hold[K, V] {
	if h != nil {
		h.table.mu.Lock()
		defer h.table.mu.Unlock()
		h.shares++
	}
	return h
}

// Release gives up one share, after which the hold must not be used. It does nothing to a nil hold.
func (h *Hold[K, V]) Release() {
	if h == nil {
		return
	}
	t := h.table
	t.mu.Lock()
	h.shares--
	last := h.shares == 0
	if last && t.listed[h.key] == h {
		delete(t.listed, h.key)
	}
	t.mu.Unlock()
	if last {
		t.budget.giveBack(h.charge)
		*h = Hold[K, V]{}
		t.spare.Put(h)
	}
}
