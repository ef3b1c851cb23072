package evict

import (
	"math"
	"time"
)

const (
	// A Predicted tile is protected for firstProtection, at the highest worth, which leaves its predictor time to call Protect.
	firstProtection = int64(2 * time.Second)
	unprotected     = math.MinInt64
	// PoolShare bounds the prefetch pool, which takes at most 1/PoolShare of the cache.
	PoolShare = 4
)

// Protection keeps a tile from eviction until its next use or a time.
type Protection struct {
	Until int64
	// Worth ranks the tile in a full pool, which gives up the lowest first.
	Worth float64
	// InBlock says that the tile came in a block. If nobody has asked for it when the protection ends, it becomes a sibling.
	InBlock bool
}

// The pool holds the tiles that a client is expected to ask for, out of the policy's reach. A tile leaves when it
// is used, when its protection ends, or when worthier ones fill the pool. The policy then ranks it like any other.
type pool struct {
	byWorth, byDeadline ranking
	bytes               int64
}

func (p *pool) len() int { return len(p.byWorth.heap) }

func (p *pool) footprint() int64 { return p.byWorth.footprint() + p.byDeadline.footprint() }

// Protect replaces a tile's protection. One that the policy ranks stays there, and moves to the pool only if the policy picks it.
// An unused sibling moves there at once.
func (s *Space) Protect(h Handle, p Protection) {
	r := &s.residents[h]
	prefetchedInBlock := p.InBlock && r.pooled && r.unused
	if r.sibling || prefetchedInBlock {
		r.endsAsSibling = true
	}
	if r.sibling {
		s.leaveSiblings(h)
		s.enterPool(h)
	}
	r.protectedUntil, r.worth = p.Until, float32(p.Worth)
	if r.pooled {
		s.pool.byDeadline.update(h, float64(r.protectedUntil))
		s.pool.byWorth.update(h, float64(r.worth))
	}
}

// victim takes the tile to evict from the siblings or the policy.
func (s *Space) victim(now int64) Handle {
	for {
		noneRanked := s.pool.bytes+s.siblings.bytes == s.bytes
		if s.siblings.order.count > 0 && (noneRanked || s.siblingMustGo(now)) {
			h := s.siblings.order.oldest()
			s.leaveSiblings(h)
			return h
		}
		if noneRanked {
			s.leavePool(s.pool.byWorth.lowest(), now)
			continue
		}
		h := s.policy.Evict(now)
		if r := &s.residents[h]; r.protectedUntil <= now || s.pool.bytes+r.bytes > s.capacity/PoolShare {
			return h
		}
		s.enterPool(h)
	}
}

func (s *Space) drainPool(now int64) {
	for s.pool.len() > 0 {
		h := s.pool.byDeadline.lowest()
		if s.residents[h].protectedUntil > now {
			if s.pool.bytes <= s.capacity/PoolShare {
				return
			}
			h = s.pool.byWorth.lowest()
		}
		s.leavePool(h, now)
	}
}

func (s *Space) enterPool(h Handle) {
	r := &s.residents[h]
	r.pooled = true
	s.pool.byWorth.insert(h, float64(r.worth))
	s.pool.byDeadline.insert(h, float64(r.protectedUntil))
	s.pool.bytes += r.bytes
}

func (s *Space) leavePool(h Handle, now int64) {
	r := &s.residents[h]
	r.pooled, r.protectedUntil = false, unprotected
	s.pool.byWorth.remove(h)
	s.pool.byDeadline.remove(h)
	s.pool.bytes -= r.bytes
	if r.endsAsSibling {
		s.enterSiblings(h, now)
	} else {
		s.policy.Add(h, r.key, r.bytes, now)
	}
}
