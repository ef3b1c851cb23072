package dropin

import (
	"context"
	"net/http"
	"sync/atomic"
	"time"
)

const (
	maxQueued    = 1024
	maxQueueTime = 30 * time.Second
)

// gate bounds how many do something at once, and how many wait to.
type gate struct {
	slots  chan struct{}
	queued atomic.Int32
}

func (g *gate) init(slots int) { g.slots = make(chan struct{}, slots) }

// enter reports whether there was room. If so, the caller must leave.
func (g *gate) enter(ctx context.Context) bool {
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

func (g *gate) leave() { <-g.slots }

// admit is enter that answers the request itself if there is no room.
func (x *exchange) admit(g *gate) bool {
	if g.enter(x.r.Context()) {
		return true
	}
	x.w.Header().Set("Retry-After", "1")
	x.refuse(http.StatusServiceUnavailable, "too many requests other than for tiles are in progress")
	return false
}
