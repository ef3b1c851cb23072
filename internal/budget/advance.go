package budget

import "context"

// An advance is room that a claim took before it had a body to put there.
type advance struct {
	// charge is for the larger of the two sizes.
	charge
	granted, spent int64
}

// Advance takes room ahead of time for work that is too costly to be refused halfway, such as a render. The claim must be empty.
// It waits for as long as that takes, and reports false only if ctx ends. Until Raise is called, it waits behind all others.
//
// From then on the claim's reservations come out of this room, and neither wait nor fail, even
// if they need more. The room counts towards the share of owner, and not that of the claim's client.
func (c *Claim) Advance(ctx context.Context, bytes int64, owner uint64) bool {
	if bytes <= Small {
		return true
	}
	w := &waiter{charge: charge{client: owner, bytes: bytes, reading: true, advance: true}, granted: make(chan struct{}), raised: &c.raised}
	if !c.budget.awaitAdvance(ctx, w) {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.advance = &advance{charge: w.charge, granted: bytes}
	return true
}

// Raise says that a client is waiting for the work that the claim's advance is for. It may be called before Advance, or during it.
func (c *Claim) Raise() { c.raised.Store(true) }

func (b *Budget) awaitAdvance(ctx context.Context, w *waiter) bool {
	b.mu.Lock()
	defer b.unlock()
	p := b.poolFor(w.bytes)
	if p.admit(w.charge) {
		return true
	}
	place := p.waiting.PushBack(w)
	b.mu.Unlock()
	select {
	case <-w.granted:
	case <-ctx.Done():
	}
	b.mu.Lock()
	select {
	case <-w.granted:
		return true
	default:
		p.waiting.Remove(place)
		return false
	}
}

func (c *Claim) hasAdvance() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.advance != nil
}

// spend takes bytes out of the claim's advance, or with a negative size puts them back. It reports false if there is no advance.
func (c *Claim) spend(bytes int64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	a := c.advance
	if a == nil {
		return false
	}
	a.spent += bytes
	before := a.charge
	a.bytes = max(a.granted, a.spent)
	if a.bytes != before.bytes {
		c.budget.replace(before, a.charge)
	}
	return true
}

// replace changes a charge for another, which cannot be refused.
func (b *Budget) replace(from, to charge) {
	b.mu.Lock()
	defer b.unlock()
	b.poolFor(to.bytes).apply(to, 1)
	b.remove(from)
}
