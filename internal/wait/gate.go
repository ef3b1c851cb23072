package wait

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	maxQueued    = 1024
	maxQueueTime = 30 * time.Second
)

// Gate bounds how many do something at once, and how many wait to.
type Gate struct {
	slots  *semaphore.Weighted
	queued atomic.Int32
}

// NewGate returns a gate that lets so many in at once.
func NewGate(slots int) *Gate { return &Gate{slots: semaphore.NewWeighted(int64(slots))} }

// Enter reports whether there was room. If so, the caller must Leave.
func (g *Gate) Enter(ctx context.Context) bool {
	defer g.queued.Add(-1)
	if g.queued.Add(1) > maxQueued {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, maxQueueTime)
	defer cancel()
	return g.slots.Acquire(ctx, 1) == nil
}

// Leave makes room for the next.
func (g *Gate) Leave() { g.slots.Release(1) }
