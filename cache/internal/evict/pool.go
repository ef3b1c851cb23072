package evict

import (
	"math"
	"time"
)

const (
	// A Predicted tile is protected for firstProtection, which leaves its predictor time to call Protect.
	firstProtection = int64(2 * time.Second)
	unprotected     = math.MinInt64
	// PoolShare bounds the prefetch pool, which takes at most 1/PoolShare of the cache.
	PoolShare = 4
)

// The pool holds the tiles that a client is expected to ask for, out of the policy's reach. A tile leaves when
// it is used, when its protection ends, or when newer ones fill the pool. The policy then ranks it like any other.
type pool struct {
	byAge      queue
	byDeadline ranking
	bytes      int64
}

func (p *pool) footprint() int64 { return p.byAge.footprint() + p.byDeadline.footprint() }

// Protect keeps a tile from eviction until its next use or a time, in place of any earlier time. A likely
// tile also counts as the pool's newest, so it is the last to leave a full pool.
// A tile that the policy ranks stays there, and moves to the pool only if the policy picks it.
func (s *Space) Protect(h Handle, until int64, likely bool) {
	r := &s.residents[h]
	if r.pooled {
		s.pool.byDeadline.update(h, float64(until))
		if likely {
			s.pool.byAge.renew(h)
		}
	}
	r.protectedUntil = until
}

// victim takes the tile to evict from the policy.
func (s *Space) victim(now int64) Handle {
	for {
		if s.pool.byAge.count == s.Len() {
			s.leavePool(s.pool.byAge.oldest(), now)
		}
		h := s.policy.Evict(now)
		if r := &s.residents[h]; r.protectedUntil <= now || s.pool.bytes+r.bytes > s.capacity/PoolShare {
			return h
		}
		s.enterPool(h)
	}
}

func (s *Space) drainPool(now int64) {
	for s.pool.byAge.count > 0 {
		h := s.pool.byDeadline.lowest()
		if s.residents[h].protectedUntil > now {
			if s.pool.bytes <= s.capacity/PoolShare {
				return
			}
			h = s.pool.byAge.oldest()
		}
		s.leavePool(h, now)
	}
}

func (s *Space) enterPool(h Handle) {
	r := &s.residents[h]
	r.pooled = true
	s.pool.byAge.push(h)
	s.pool.byDeadline.insert(h, float64(r.protectedUntil))
	s.pool.bytes += r.bytes
}

func (s *Space) leavePool(h Handle, now int64) {
	r := &s.residents[h]
	r.pooled, r.protectedUntil = false, unprotected
	s.pool.byAge.remove(h)
	s.pool.byDeadline.remove(h)
	s.pool.bytes -= r.bytes
	s.policy.Add(h, r.key, r.bytes, now)
}
