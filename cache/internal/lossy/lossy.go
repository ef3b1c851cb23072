// Package lossy carries events off a hot path. Writers never wait: when the
// reader falls behind, events are dropped.
package lossy

import "sync/atomic"

const stripeCount = 8

// Buffer takes values from any goroutine, for one reader at a time.
type Buffer[T any] struct{ stripes [stripeCount]ring[T] }

type ring[T any] struct {
	written atomic.Uint64
	read    atomic.Uint64
	slots   []slot[T]
	_       [88]byte // keeps each stripe's counters on their own cache lines
}

type slot[T any] struct {
	filled atomic.Uint64 // the position of its value, plus one
	value  T
}

// New returns a buffer whose stripes each hold 2^sizeLog2 values.
func New[T any](sizeLog2 int) *Buffer[T] {
	b := &Buffer[T]{}
	for i := range b.stripes {
		b.stripes[i].slots = make([]slot[T], 1<<sizeLog2)
	}
	return b
}

// Push adds a value, or reports false if its stripe is full. Values pushed with
// the same stripe keep their order.
func (b *Buffer[T]) Push(stripe uint64, value T) bool {
	r := &b.stripes[stripe%stripeCount]
	for {
		at := r.written.Load()
		if int64(at-r.read.Load()) >= int64(len(r.slots)) {
			return false
		}
		if r.written.CompareAndSwap(at, at+1) {
			s := &r.slots[at&uint64(len(r.slots)-1)]
			s.value = value
			s.filled.Store(at + 1)
			return true
		}
	}
}

// Drain appends the waiting values to dst, stripe by stripe.
func (b *Buffer[T]) Drain(dst []T) []T {
	for i := range b.stripes {
		r := &b.stripes[i]
		start := r.read.Load()
		at := start
		for ; ; at++ {
			s := &r.slots[at&uint64(len(r.slots)-1)]
			if s.filled.Load() != at+1 {
				break
			}
			dst = append(dst, s.value)
			var zero T
			s.value = zero
		}
		if at != start {
			r.read.Store(at)
		}
	}
	return dst
}
