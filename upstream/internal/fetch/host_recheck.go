package fetch

import (
	"context"
	"time"
)

// minRecheckInterval is how long a failing host must have been left alone before it is rechecked.
const minRecheckInterval = 2 * time.Second

// rechecks finds out whether a failing host is back, when no client's fetch does.
type rechecks struct {
	lastSent  time.Time
	bad, good sourceTile
	// goodIsNext alternates between the two, since the tile that failed may be broken for good.
	goodIsNext bool
}

func (r *rechecks) note(f *sentFetch, failure *Error) {
	switch {
	case failure == nil:
		r.good, r.goodIsNext = sourceTile{f.guard, f.At}, false
	case !failure.Mistake && !f.knownGood:
		r.bad = sourceTile{f.guard, f.At}
	}
}

// dueRecheck returns the fetch to send now, or nil. whileBusy is the interval to keep while earlier ones may hang.
func (h *host) dueRecheck(whileBusy time.Duration) *sentFetch {
	h.mu.Lock()
	defer h.mu.Unlock()
	r, now := &h.rechecks, time.Now()
	cause, interval := h.fetchTrouble(now), minRecheckInterval
	if h.sent.Len() > 0 {
		interval = max(interval, whileBusy)
	}
	if cause == "" || h.paused(now) != nil || now.Sub(r.lastSent) < interval {
		return nil
	}
	next := r.bad
	if cause == hangingCause {
		oldest := h.sent.Front().Value.(*sentFetch)
		next = sourceTile{oldest.guard, oldest.At}
	}
	knownGood := r.goodIsNext && r.good.guard != nil
	if knownGood {
		next = r.good
	}
	if next.guard == nil {
		return nil
	}
	r.lastSent, r.goodIsNext = now, !knownGood
	return &sentFetch{Attempt: Attempt{At: next.at, Priority: Seed}, guard: next.guard, probe: true, knownGood: knownGood}
}

// Recheck sends a fetch to each failing host that has had none lately, and does not wait for it. It is
// called only when health is read, so that a proxy which nobody uses or watches sends nothing.
func (c *Client) Recheck() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.running.Err() != nil {
		return
	}
	for _, h := range c.hosts {
		if f := h.dueRecheck(c.hangingProbeInterval()); f != nil {
			c.rechecking.Go(func() { c.recheck(f) })
		}
	}
}

func (c *Client) recheck(f *sentFetch) {
	waiting, cancel := context.WithTimeout(c.running, minRecheckInterval)
	defer cancel()
	turn := f.guard.NewTurn(0, Refresh)
	if turn.Wait(waiting) != nil {
		return
	}
	defer turn.Release()
	_ = f.guard.do(c.running, f, func(ctx context.Context) error { return f.guard.testFetch(ctx, f.At) }) // the host records the outcome
}
