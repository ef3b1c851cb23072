package evict

import (
	"math"

	"foretile/tile"
)

// Admission says why a tile enters the cache.
type Admission uint8

// The reasons for storing a tile.
const (
	// Demanded is for a client's miss, and counts as one request for the tile.
	Demanded Admission = iota
	// Predicted tiles wait in the prefetch pool until their first use, or the end of their protection.
	Predicted
	// Unasked is for seeding and background refreshes, and earns no score.
	Unasked
	// Sibling is for a tile that only came in a block with the wanted one. It earns no score.
	Sibling
)

// Arrival is a tile on its way into the cache.
type Arrival struct {
	Key    tile.Key
	Bytes  int64
	Why    Admission
	Client uint64 // who asked, for a Demanded tile
	Time   int64
}

// Eviction is a tile that has left the cache.
type Eviction struct {
	Key    tile.Key
	Handle Handle
}

// Space keeps tiles within a byte bound. Its owner maps keys to handles.
type Space struct {
	policy    Policy
	evicted   func(Eviction)
	capacity  int64
	reserved  int64
	bytes     int64
	residents []resident
	free      []Handle
	pool      pool
	siblings  siblings
}

type resident struct {
	key            tile.Key
	pooled, unused bool
	sibling        bool // it is in Space.siblings, and protectedUntil is the end of its grace
	endsAsSibling  bool // it leaves the pool for the siblings, as nobody has asked for it
	worth          float32
	bytes          int64 // 0 for a free handle
	protectedUntil int64
}

// NewSpace returns an empty Space, which calls evicted for each tile that it drops.
func NewSpace(capacity int64, p Policy, evicted func(Eviction)) *Space {
	return &Space{policy: p, capacity: capacity, evicted: evicted}
}

// Len is the number of resident tiles.
func (s *Space) Len() int { return len(s.residents) - len(s.free) }

// Bytes is the sum of the resident tiles' sizes.
func (s *Space) Bytes() int64 { return s.bytes }

// Footprint is the memory that the Space and its policy hold, in bytes.
func (s *Space) Footprint() int64 {
	return sizeOf(s.residents) + sizeOf(s.free) + s.pool.footprint() + s.siblings.order.footprint() + s.policy.Footprint()
}

// Reserve sets aside part of the capacity for the owner's overhead, in place of
// any earlier reservation. The next Add, Replace or Trim evicts to make it so.
func (s *Space) Reserve(bytes int64) { s.reserved = bytes }

// Trim evicts until the reservation is met.
func (s *Space) Trim(now int64) {
	for s.Len() > 0 && s.lacks(0) {
		s.evict(now)
	}
}

// Fits reports whether a tile is small enough to be stored at all.
func (s *Space) Fits(bytes int64) bool { return max(bytes, 1) <= s.capacity-s.reserved }

// Add stores a tile that Fits and is not resident, evicting others for it.
func (s *Space) Add(a Arrival) Handle {
	a.Bytes = max(a.Bytes, 1)
	s.drainPool(a.Time)
	for s.lacks(a.Bytes) {
		s.evict(a.Time)
	}
	h := Handle(len(s.residents))
	if last := len(s.free) - 1; last >= 0 {
		h, s.free = s.free[last], s.free[:last]
	}
	return s.place(h, a)
}

// place gives a tile, for which there is room, a handle that neither the policy, the pool nor the siblings have.
func (s *Space) place(h Handle, a Arrival) Handle {
	r := Slot(&s.residents, h)
	*r = resident{key: a.Key, bytes: a.Bytes, protectedUntil: unprotected}
	s.bytes += a.Bytes
	if a.Why == Predicted {
		r.unused, r.protectedUntil, r.worth = true, a.Time+firstProtection, math.MaxFloat32
		s.enterPool(h)
		return h
	}
	if a.Why == Sibling {
		s.enterSiblings(h, a.Time)
		return h
	}
	s.policy.Add(h, a.Key, a.Bytes, a.Time)
	if a.Why == Demanded {
		s.policy.Touch(h, a.Client, a.Time)
	}
	return h
}

// Replace stores a new version, which Fits, of a resident tile. The tile keeps its
// rank. If making room evicts the tile itself, it comes back under the returned handle.
func (s *Space) Replace(h Handle, a Arrival) Handle {
	a.Bytes = max(a.Bytes, 1)
	r := &s.residents[h]
	if r.sibling { // it has no rank to keep, and may now come for a better reason
		s.leaveSiblings(h)
		s.bytes -= r.bytes
		for r.bytes = 0; s.lacks(a.Bytes); {
			s.evict(a.Time)
		}
		return s.place(h, a)
	}
	for s.lacks(a.Bytes - r.bytes) {
		if s.evict(a.Time) == h {
			return s.Add(a)
		}
	}
	growth := a.Bytes - r.bytes
	s.bytes += growth
	r.bytes = a.Bytes
	if r.pooled {
		s.pool.bytes += growth
	} else {
		s.policy.Resize(h, a.Bytes)
	}
	switch a.Why {
	case Demanded:
		s.Touch(h, a.Client, a.Time)
	case Predicted:
		r.unused = true
	case Unasked, Sibling:
	}
	return h
}

// Touch counts a client's request, and reports the first use of a Predicted tile.
func (s *Space) Touch(h Handle, client uint64, now int64) (prefetched bool) {
	r := &s.residents[h]
	r.endsAsSibling = false
	if r.pooled {
		s.leavePool(h, now)
	} else if r.sibling {
		s.leaveSiblings(h)
		s.policy.Add(h, r.key, r.bytes, now)
	}
	prefetched, r.unused, r.protectedUntil = r.unused, false, unprotected
	s.policy.Touch(h, client, now)
	return prefetched
}

// Ranked returns the key of a tile that is resident, and is neither in the prefetch pool nor an unused sibling.
func (s *Space) Ranked(h Handle) (tile.Key, bool) {
	r := &s.residents[h]
	return r.key, r.bytes > 0 && !r.pooled && !r.sibling
}

// Close releases what the policy holds.
func (s *Space) Close() {
	if p, ok := s.policy.(interface{ Close() }); ok {
		p.Close()
	}
}

func (s *Space) lacks(bytes int64) bool { return s.bytes+bytes > s.capacity-s.reserved }

func (s *Space) evict(now int64) Handle {
	h := s.victim(now)
	r := s.residents[h]
	s.residents[h] = resident{}
	s.bytes -= r.bytes
	s.free = append(s.free, h)
	s.evicted(Eviction{Key: r.key, Handle: h})
	return h
}
