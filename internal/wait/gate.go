package wait

import (
	"context"
	"sync/atomic"
	"time"
)

const (
	maxQueued    = 1024
	maxQueueTime = 30 * time.Second
)

// Gate bounds how many do something at once, and how many wait to.
type Gate struct {
	slots  chan struct{}
	queued atomic.Int32
}

// NewGate returns a gate that lets so many in at once.
func NewGate(slots int) *Gate { return &Gate{slots: make(chan struct{}, slots)} }

// Enter reports whether there was room. If so, the caller must Leave.
func (g *Gate) Enter(ctx context.Context) bool {
	defer g.queued.Add(-1)
	if g.queued.Add(1) > maxQueued {
		return false
	}
	select {
	case g.slots <- struct{}{}:
		return true
	case <-time.After(maxQueueTime):
	case <-ctx.Done():
	}
	return false
}

// Leave makes room for the next.
func (g *Gate) Leave() { <-g.slots }
