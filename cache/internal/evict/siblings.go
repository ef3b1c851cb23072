package evict

import "time"

const (
	// siblingGrace is long enough for a client that asks for one tile at a time to come back to a block.
	siblingGrace = int64(10 * time.Second)
	// Siblings in their grace may take 1/siblingShare of the cache. A small cache gives them
	// viewportBytes, which holds the blocks of a few viewports, but no more than the prefetch pool's share.
	siblingShare  = 16
	viewportBytes = 8 << 20
)

// siblings are the tiles that came in a block with a wanted one, and that nobody has asked for since. The policy
// hears of one only at its first use, so they can neither earn a score nor flush the cache. They use whatever room is
// free. When room is needed the oldest goes first, unless it is in its grace and the siblings are within their share.
type siblings struct {
	order queue
	bytes int64
}

func (s *Space) siblingMustGo(now int64) bool {
	share := max(s.capacity/siblingShare, min(s.capacity/PoolShare, viewportBytes))
	return s.siblings.bytes > share || s.residents[s.siblings.order.oldest()].protectedUntil <= now
}

func (s *Space) enterSiblings(h Handle, now int64) {
	r := &s.residents[h]
	r.sibling, r.protectedUntil = true, now+siblingGrace
	s.siblings.order.push(h)
	s.siblings.bytes += r.bytes
}

func (s *Space) leaveSiblings(h Handle) {
	r := &s.residents[h]
	r.sibling, r.protectedUntil = false, unprotected
	s.siblings.order.remove(h)
	s.siblings.bytes -= r.bytes
}

// IsSibling reports a resident tile that came as a Sibling, and has not been used or protected since.
func (s *Space) IsSibling(h Handle) bool { return s.residents[h].sibling }
