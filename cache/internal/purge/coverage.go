package purge

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"foretile/internal/wait"
	"foretile/tile"
)

const (
	// currentFor is how long after a sync our rules count as complete.
	currentFor = time.Second
	// syncPatience is how long requests wait, once, for a sync that is overdue.
	syncPatience = 100 * time.Millisecond
)

// currency tracks when the rules last matched a node's.
type currency struct {
	everSynced atomic.Bool

	mu       sync.Mutex
	syncedAt time.Time
	next     chan struct{} // closed by the next sync; nil unless a request has waited for it
	giveUpAt time.Time
}

func (c *currency) markSynced(at time.Time) {
	c.everSynced.Store(true)
	c.mu.Lock()
	defer c.mu.Unlock()
	if at.After(c.syncedAt) {
		c.syncedAt = at
	}
	if c.next != nil && time.Since(at) < currentFor {
		close(c.next)
		c.next = nil
	}
}

// overdue returns nil if the rules are current, else what to wait for and for how long.
func (c *currency) overdue() (next <-chan struct{}, patience time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.syncedAt) < currentFor {
		return nil, 0
	}
	if c.next == nil {
		c.next, c.giveUpAt = make(chan struct{}), time.Now().Add(syncPatience)
	}
	return c.next, time.Until(c.giveUpAt)
}

// current reports whether we know of the purges that a tile in Redis could be subject to.
func (s *Store) current(ctx context.Context) bool {
	next, patience := s.currency.overdue()
	if next == nil {
		return true
	}
	if patience > 0 && slices.ContainsFunc(s.links, func(l *link) bool { return l.node.Healthy() }) {
		for _, l := range s.links {
			l.hurry()
		}
		wait.ForOrUntil(ctx, patience, next)
		next, _ = s.currency.overdue()
	}
	return next == nil
}

// AdmitShared reports whether we know of every purge that a tile from Redis could be subject to.
// If so, it moves the tile's times onto our clock, as far as purges need it: no later than now,
// and no later than the cutoff of a rule that should catch it.
func (s *Store) AdmitShared(ctx context.Context, t *tile.Tile) bool {
	if !s.current(ctx) {
		return false
	}
	s.mu.RLock()
	excess := t.FetchStarted - min(s.lags.local(t.FetchStarted), s.clock.now())
	s.mu.RUnlock()
	if excess > 0 {
		t.FetchStarted, t.FreshUntil, t.KeepUntil = t.FetchStarted-excess, t.FreshUntil-excess, t.KeepUntil-excess
	}
	return true
}

// AdmitFromDisk reports whether we know of every purge that a tile from the disk could be subject to.
func (s *Store) AdmitFromDisk(t *tile.Tile) bool {
	return t.FetchStarted > s.journal.voidBefore && (len(s.links) == 0 || t.FetchStarted > s.started || s.currency.everSynced.Load())
}
