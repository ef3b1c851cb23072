package budget

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
)

// A Claim is the room that one search has taken for the bodies that it reads. It travels in the
// search's context, since only the tier or origin at its end learns their sizes.
type Claim struct {
	budget    *Budget
	client    uint64
	noMinWait atomic.Bool
	raised    atomic.Bool // see Raise

	mu      sync.Mutex
	sizes   []int64
	refused bool
	advance *advance // nil before Advance
}

type claimKey struct{}

// NewClaim returns an empty claim, and a context that carries it. Release it when done.
func (b *Budget) NewClaim(ctx context.Context, client uint64) (context.Context, *Claim) {
	c := &Claim{budget: b, client: client}
	return context.WithValue(ctx, claimKey{}, c), c
}

// Reserve takes room for a body from ctx's claim, and may wait briefly. Without a claim there is no limit.
func Reserve(ctx context.Context, bytes int64) bool {
	c := claimFor(ctx, bytes)
	if c == nil {
		return true
	}
	if c.spend(bytes) {
		return true
	}
	if c.Covers(bytes) { // searches that each held one body and waited for a second could all wait for each other
		return c.take(bytes, true)
	}
	atLeast := minWait
	if c.noMinWait.Load() {
		atLeast = 0
	}
	granted := c.budget.await(ctx, c.charge(bytes), atLeast)
	c.mu.Lock()
	defer c.mu.Unlock()
	if granted {
		c.sizes = append(c.sizes, bytes)
	} else {
		c.refused = true
	}
	return granted
}

// TryReserve is Reserve for a body that has been read already, and so must not be kept during a wait.
func TryReserve(ctx context.Context, bytes int64) bool {
	c := claimFor(ctx, bytes)
	return c == nil || c.spend(bytes) || c.take(bytes, c.Covers(bytes))
}

func (c *Claim) take(bytes int64, force bool) bool {
	if !c.budget.take(c.charge(bytes), force) {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sizes = append(c.sizes, bytes)
	return true
}

// resize replaces a reservation with another, which cannot be refused.
func resize(ctx context.Context, from, to int64) {
	if from == to {
		return
	}
	if c := claimFor(ctx, to); c != nil && !c.spend(to) {
		c.take(to, true)
	}
	if c := claimFor(ctx, from); c != nil && !c.spend(-from) {
		c.mu.Lock()
		i := slices.Index(c.sizes, from)
		c.sizes = slices.Delete(c.sizes, i, i+1)
		c.mu.Unlock()
		c.budget.giveBack(c.charge(from))
	}
}

// claimFor returns nil if a body of the given size is not to be counted.
func claimFor(ctx context.Context, bytes int64) *Claim {
	if bytes <= Small {
		return nil
	}
	c, _ := ctx.Value(claimKey{}).(*Claim)
	return c
}

func (c *Claim) charge(bytes int64) charge {
	return charge{client: c.client, bytes: bytes, reading: true}
}

// Covers reports whether the claim has been given room in the pool of a body of the given size.
func (c *Claim) Covers(bytes int64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.ContainsFunc(c.sizes, func(held int64) bool { return c.budget.poolFor(held) == c.budget.poolFor(bytes) })
}

// SkipMinWait is for a search that holds one of an origin's slots. It then waits for room only
// while others are getting theirs, so that it does not keep the slot for nothing.
func (c *Claim) SkipMinWait() { c.noMinWait.Store(true) }

// Refused reports whether a body has been left unread for want of room.
func (c *Claim) Refused() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.refused
}

// Release gives all the room back.
func (c *Claim) Release() {
	c.mu.Lock()
	sizes, advance := c.sizes, c.advance
	c.sizes, c.advance = nil, nil
	c.mu.Unlock()
	if advance != nil {
		c.budget.giveBack(advance.charge)
	}
	for _, bytes := range sizes {
		c.budget.giveBack(c.charge(bytes))
	}
}
