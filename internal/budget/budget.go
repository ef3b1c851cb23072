// Package budget bounds the memory of the bodies that are being fetched, read, inflated or sent.
//
// Code takes room from the [Budget] before it allocates a body: with a [Claim] while it reads one, and with
// a [Hold] while it sends one. When the room is used up, requests wait briefly and are then refused.
package budget

import (
	"container/list"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"foretile/internal/stats"
	"foretile/internal/wait"
)

const (
	// Small is the size up to which a body is not counted. It is part of what a connection costs.
	Small = 64 << 10
	// Large is the size above which a body counts in a pool of its own, so that it holds up no smaller one.
	Large = 1 << 20

	minAllowance = 16 << 20
	// lendingStep keeps each new connection from taking the memory tier's lock.
	lendingStep = 1 << 20
	// A wait for room lasts for minWait, and goes on up to maxWait while others are getting theirs. Once
	// nobody has for maxStall, and no body is on its way in, the room is held by slow readers.
	minWait, maxWait, maxStall = 2 * time.Second, 10 * time.Second, 500 * time.Millisecond
)

// ErrNoRoom means that the budget is spent.
var ErrNoRoom = errors.New("the memory for answers in progress is all in use")

// Budget is the room for bodies. It has an allowance beside the memory tier, and borrows the rest from that tier.
type Budget struct {
	allowance int64
	borrowed  atomic.Int64
	lend      func(borrowed func() int64)
	refused   atomic.Uint64

	mu            sync.Mutex
	medium, large pool
	other         int64
}

// pool is the room for one class of sizes.
type pool struct {
	limit int64
	// reserve is more room, for clients that have less than Large. Otherwise a few could keep hits from all the rest.
	reserve int64
	account
	clients map[uint64]account
	waiting list.List // of *waiter
	// advances counts the charges that Claim.Advance made.
	advances int
}

type account struct {
	bytes    int64
	reading  int       // charges whose body is yet to arrive
	admitted time.Time // when it was last given room
}

// charge is the room of one body.
type charge struct {
	client  uint64
	bytes   int64
	reading bool
	advance bool
}

type waiter struct {
	charge
	granted chan struct{}
	raised  *atomic.Bool // of an advance's claim
}

func (w *waiter) inBackground() bool { return w.advance && !w.raised.Load() }

// New returns the budget that goes with a memory tier of a given size. Whenever the
// part of the tier that has to stay empty changes, it calls lend, with a function that returns its size.
func New(tierSize int64, lend func(borrowed func() int64)) *Budget {
	b := &Budget{allowance: max(tierSize/8, minAllowance), lend: lend}
	total := b.allowance + tierSize/4
	b.medium.limit, b.medium.clients = total/3, map[uint64]account{}
	b.medium.reserve = b.medium.limit
	b.large.limit, b.large.clients = total-total/3, map[uint64]account{}
	return b
}

// Stats describes the budget.
func (b *Budget) Stats() stats.Transfers {
	b.mu.Lock()
	defer b.mu.Unlock()
	return stats.Transfers{
		Bytes: b.medium.bytes + b.large.bytes, Capacity: b.medium.limit + b.medium.reserve + b.large.limit,
		Waiting: b.medium.waiting.Len() + b.large.waiting.Len(), Refused: b.refused.Load(),
	}
}

func (b *Budget) poolFor(bytes int64) *pool {
	if bytes > Large {
		return &b.large
	}
	return &b.medium
}

// admits reports whether there is room for one more body of a client. A client may have three quarters of what the others leave.
// The body's size does not count, so that none is too large ever to be admitted. The pool may therefore go over its limit by one body.
func (p *pool) admits(client uint64) bool {
	own := p.clients[client].bytes
	return own/3 < p.limit-p.bytes || own < Large && p.bytes < p.limit+p.reserve
}

// apply adds a charge with a sign of 1, and removes it with -1.
func (p *pool) apply(c charge, sign int) {
	own := p.clients[c.client]
	for _, a := range [...]*account{&own, &p.account} {
		a.bytes += int64(sign) * c.bytes
		if c.reading {
			a.reading += sign
		}
	}
	if c.advance {
		p.advances += sign
	}
	if own.bytes == 0 {
		delete(p.clients, c.client)
	} else {
		p.clients[c.client] = own
	}
}

// admit adds a charge if there is room. One advance is always admitted, since its wait has
// no end, and those who hold the room may be waiting for the very tiles that it is for.
func (p *pool) admit(c charge) bool {
	if !p.admits(c.client) && (!c.advance || p.advances > 0) {
		return false
	}
	own, now := p.clients[c.client], time.Now()
	own.admitted, p.admitted = now, now
	p.clients[c.client] = own
	p.apply(c, 1)
	return true
}

// untilStalled is how much longer a wait for room is worthwhile. For a client that holds some
// already it goes by that client's own bodies, and for any other by the whole pool's.
func (p *pool) untilStalled(client uint64) time.Duration {
	a, holdsSome := p.clients[client]
	if !holdsSome {
		a = p.account
	}
	if a.reading > 0 {
		return maxStall / 4
	}
	return maxStall - time.Since(a.admitted)
}

// unlock also tells the memory tier if the borrowed amount has changed. The tier reads
// the amount under its own lock, since two calls may overtake each other.
func (b *Budget) unlock() {
	borrowed := max(b.medium.bytes+b.large.bytes+b.other-b.allowance, 0) / lendingStep * lendingStep
	changed := b.borrowed.Swap(borrowed) != borrowed
	b.mu.Unlock()
	if changed {
		b.lend(b.borrowed.Load)
	}
}

// Account adds memory that has a bound of its own, or with a negative size takes it away: that of connections,
// searches and write queues. It makes nobody wait, but is borrowed from the tier like the rest. b may be nil.
func (b *Budget) Account(bytes int) {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.unlock()
	b.other += int64(bytes)
}

// Queued is Account for a body that waits to be written to a tier. A small one is in the memory tier too.
func (b *Budget) Queued(bytes int) {
	if max(bytes, -bytes) > Small {
		b.Account(bytes)
	}
}

// take never waits. With force it takes the room even if there is none.
func (b *Budget) take(c charge, force bool) bool {
	b.mu.Lock()
	defer b.unlock()
	p := b.poolFor(c.bytes)
	if force {
		p.apply(c, 1)
	}
	return force || p.admit(c)
}

// await is take, but waits for room for at least a given time, and beyond that until the pool has stalled, up to maxWait.
func (b *Budget) await(ctx context.Context, c charge, atLeast time.Duration) bool {
	b.mu.Lock()
	defer b.unlock()
	p := b.poolFor(c.bytes)
	if p.admit(c) {
		return true
	}
	w := &waiter{charge: c, granted: make(chan struct{})}
	place := p.waiting.PushBack(w)
	for began := time.Now(); ; {
		waited := time.Since(began)
		timeLeft := min(max(p.untilStalled(c.client), atLeast-waited), maxWait-waited)
		if timeLeft <= 0 || ctx.Err() != nil {
			p.waiting.Remove(place)
			if timeLeft <= 0 {
				b.refused.Add(1)
			}
			return false
		}
		b.mu.Unlock()
		wait.ForOrUntil(ctx, timeLeft, w.granted)
		b.mu.Lock()
		select {
		case <-w.granted:
			return true
		default:
		}
	}
}

func (b *Budget) giveBack(c charge) {
	b.mu.Lock()
	defer b.unlock()
	b.remove(c)
}

// remove gives a charge's room to those who wait, background work last. It needs the lock.
func (b *Budget) remove(c charge) {
	p := b.poolFor(c.bytes)
	p.apply(c, -1)
	for _, backgroundToo := range [...]bool{false, true} {
		for place := p.waiting.Front(); place != nil && (p.bytes < p.limit+p.reserve || c.advance && p.advances == 0); {
			w, next := place.Value.(*waiter), place.Next()
			if (backgroundToo || !w.inBackground()) && p.admit(w.charge) {
				p.waiting.Remove(place)
				close(w.granted)
			}
			place = next
		}
	}
}
