package memory

import (
	"math/bits"
	"sync"
	"sync/atomic"
	"unsafe"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/lossy"
)

const (
	stripeCount = 8 // as in lossy
	// A stripe holds from 2^2 touches, in a tiny tier, to 2^7. More would make the
	// request that applies them wait longer.
	minStripeLog2, maxStripeLog2 = 2, 7
)

// touch is a request that the policy has yet to hear of.
type touch struct {
	handle     evict.Handle
	generation uint32
	time       int64
}

// touchBuffer gives each processor a stripe of its own, so that lookups on
// different cores write to different cache lines.
type touchBuffer struct {
	waiting *lossy.Buffer[touch]
	batch   []touch
	// owned hands a goroutine the stripe that its processor used last.
	owned   sync.Pool
	stripes [stripeCount]stripe
}

type stripe struct {
	number uint64
	lost   atomic.Uint64
	_      [112]byte
}

func newTouchBuffer(tierSize int64) *touchBuffer {
	sizeLog2 := min(max(bits.Len64(uint64(tierSize>>16)), minStripeLog2), maxStripeLog2)
	b := &touchBuffer{waiting: lossy.New[touch](sizeLog2), batch: make([]touch, 0, stripeCount<<sizeLog2)}
	for i := range b.stripes {
		b.stripes[i].number = uint64(i)
	}
	var next atomic.Uint32
	b.owned.New = func() any { return &b.stripes[next.Add(1)%stripeCount] }
	return b
}

func (b *touchBuffer) lost() (n uint64) {
	for i := range b.stripes {
		n += b.stripes[i].lost.Load()
	}
	return n
}

func (b *touchBuffer) footprint() int64 {
	const touchBytes = 2*unsafe.Sizeof(touch{}) + 8 // in its ring and in the batch
	return int64(unsafe.Sizeof(*b)+unsafe.Sizeof(*b.waiting)) + int64(cap(b.batch))*int64(touchBytes)
}

// record notes a request. The lookup that finds its stripe full applies the batch,
// unless the lock is taken: then the policy never hears of its request.
func (m *Tier) record(t touch) {
	s, _ := m.touches.owned.Get().(*stripe)
	if !m.touches.waiting.Push(s.number, t) {
		if m.mu.TryLock() {
			m.applyTouches()
			m.apply(t)
			m.mu.Unlock()
		} else {
			s.lost.Add(1)
		}
	}
	m.touches.owned.Put(s)
}

// lock takes the lock and brings the policy up to date.
func (m *Tier) lock() {
	m.mu.Lock()
	m.applyTouches()
}

func (m *Tier) applyTouches() {
	for _, t := range m.touches.waiting.Drain(m.touches.batch) {
		m.apply(t)
	}
}

func (m *Tier) apply(t touch) {
	m.counts.Hits++
	if s := &m.slots[t.handle]; s.generation == t.generation && !m.closed {
		s.countRequest()
		// A predicted tile or a sibling enters the policy's tables at its first use, which may grow them.
		wasSibling := m.space.IsSibling(t.handle)
		wasPredicted := m.space.Touch(t.handle, 0, t.time)
		if (wasSibling || wasPredicted) && !m.hasRoom(m.space.Bytes()) {
			m.trim(t.time)
		}
	}
}
