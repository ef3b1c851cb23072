package discover

import (
	"cmp"
	"context"
	"regexp"
	"sync"
	"time"

	"foretile/internal/wait"
	"foretile/upstream/internal/ogc"
)

const (
	refreshInterval = time.Minute
	// After a round, discovery pauses for this many times as long as the round took, so that it is
	// a small part of the origin's load. A client's request for an unknown layer shortens the pause.
	regularPause, requestedPause = 60, 10
	maxPause                     = time.Hour
	firstRetry                   = time.Second
	// A request waits for a discovery until that has run for so long.
	maxWait = 3 * time.Second
	// With no layers known, the origin counts as failing once a discovery has taken this long.
	slowDiscovery = 5 * time.Second
)

// rounds schedules discovery. A round is one run of it. A client's request can bring the next round forward, and wait for it.
type rounds struct {
	wake chan struct{}

	mu sync.Mutex
	// done is closed when the round that is running, or has been asked for, ends. It is nil between rounds.
	done     chan struct{}
	deadline time.Time // for waiting on done
	// notBefore is when a request may next ask for a round. gap grows while such rounds find nothing new.
	notBefore time.Time
	lastTried time.Time // the end of a round, or the start of a recheck
	gap       time.Duration
	requested bool
}

func (r *rounds) init() {
	r.wake, r.gap = make(chan struct{}, 1), firstRetry/2
	r.open()
}

// open needs r.mu.
func (r *rounds) open() {
	if r.done == nil {
		r.done, r.deadline = make(chan struct{}), time.Now().Add(maxWait)
	}
}

func (r *rounds) begin() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.open()
	select {
	case <-r.wake: // the timer won a race with a request, which this round serves
	default:
	}
}

// end closes a round. promising says that another is likely to find something new soon.
func (r *rounds) end(took time.Duration, promising bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	close(r.done)
	r.lastTried = time.Now()
	if promising {
		r.gap = firstRetry / 2
	} else if r.requested {
		r.gap = min(2*r.gap, refreshInterval)
	}
	r.done, r.requested, r.notBefore = nil, false, time.Now().Add(max(r.gap, min(requestedPause*took, maxPause)))
}

// request starts a round unless one ran lately. It returns what await needs.
func (r *rounds) request() (done <-chan struct{}, deadline time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.done == nil && time.Now().After(r.notBefore) {
		r.open()
		r.requested = true
		r.wake <- struct{}{}
	}
	return r.done, r.deadline
}

// await requests a round, and waits a little for the round that is running.
func (r *rounds) await(ctx context.Context) {
	if done, deadline := r.request(); done != nil {
		wait.ForOrUntil(ctx, time.Until(deadline), done)
	}
}

var tileShaped = regexp.MustCompile(`[0-9]/[0-9]+/[0-9]+(@[0-9.]+x)?(\.[a-z0-9]+)?$`)

// Await is for a request that is not a known tile. It waits briefly if a discovery might change that.
func (s *Server) Await(ctx context.Context, path, query string) {
	v := s.View()
	if !v.IsComplete() || v.Index.NamesUnknownLayer(path, query) || tileShaped.MatchString(path) && !v.mentionsLayer(path) {
		s.rounds.await(ctx)
	}
}

func (v *View) mentionsLayer(path string) bool {
	for name := range ogc.Names(path) {
		if v.Index.Layer(name) != nil || cmp.Or(v.Config.Layers[name], v.Config.Discovered[name], v.Config.Supplied[name], v.Config.Archives[name]) != nil {
			return true
		}
	}
	return false
}
