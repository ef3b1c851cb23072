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
	// currentFor is how long after a sync our rules count as current, that is, as including every purge.
	currentFor = time.Second
	// maxSyncWait is how long requests wait, once, for a sync that is overdue.
	maxSyncWait = 100 * time.Millisecond
)

// lastSync tracks when the rules last matched a node's.
type lastSync struct {
	// began is when the last one began, in Unix nanoseconds, or 0 before the first.
	began atomic.Int64

	mu       sync.Mutex
	syncedAt time.Time
	next     chan struct{} // closed by the next sync; nil unless a request has waited for it
	giveUpAt time.Time
}

func (l *lastSync) markSynced(at time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if at.After(l.syncedAt) {
		l.syncedAt = at
		l.began.Store(at.UnixNano())
	}
	if l.next != nil && time.Since(at) < currentFor {
		close(l.next)
		l.next = nil
	}
}

func (l *lastSync) everSynced() bool { return l.began.Load() != 0 }

// overdue returns nil if the rules are current, else what to wait for and for how long.
func (l *lastSync) overdue() (next <-chan struct{}, limit time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.syncedAt) < currentFor {
		return nil, 0
	}
	if l.next == nil {
		l.next, l.giveUpAt = make(chan struct{}), time.Now().Add(maxSyncWait)
	}
	return l.next, time.Until(l.giveUpAt)
}

// current reports whether we know of the purges that a tile in Redis could be subject to.
func (s *Store) current(ctx context.Context) bool {
	next, limit := s.lastSync.overdue()
	if next == nil {
		return true
	}
	if limit > 0 && slices.ContainsFunc(s.syncers, func(sy *syncer) bool { return sy.node.Healthy() }) {
		for _, sy := range s.syncers {
			wait.Wake(sy.wake)
		}
		wait.ForOrUntil(ctx, limit, next)
		next, _ = s.lastSync.overdue()
	}
	return next == nil
}

// AdmitShared reports whether we know of every purge that a tile from Redis could be subject to.
// If so, it moves the tile's times onto our clock, as far as purges need it: to no later than now,
// and no later than the cutoff of a rule that should catch it.
func (s *Store) AdmitShared(ctx context.Context, t *tile.Tile) bool {
	if !s.current(ctx) {
		return false
	}
	s.mu.RLock()
	excess := t.FetchStarted - min(s.futureRules.local(t.FetchStarted), s.clock.now())
	s.mu.RUnlock()
	if excess > 0 {
		t.FetchStarted, t.FreshUntil, t.KeepUntil = t.FetchStarted-excess, t.FreshUntil-excess, t.KeepUntil-excess
	}
	return true
}

// AdmitFromDisk reports whether we know of every purge that a tile from the disk could be subject to.
func (s *Store) AdmitFromDisk(t *tile.Tile) bool {
	if t.FetchStarted <= s.journal.distrustBefore {
		return false
	}
	// A tile from an earlier run may have been purged through Redis while this proxy was stopped.
	return len(s.syncers) == 0 || t.FetchStarted > s.started || s.lastSync.everSynced()
}
