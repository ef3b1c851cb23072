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
	// After a round, discovery rests for this many times as long as the round took, so that it is
	// a small part of the origin's load. A client's request for an unknown layer shortens the rest.
	regularRest, promptedRest = 60, 10
	maxRest                   = time.Hour
	firstRetry                = time.Second
	// A request waits for a discovery until that has run for so long.
	maxWait = 3 * time.Second
)

// rounds says when discovery runs, and lets requests bring it forward and wait for it.
type rounds struct {
	wake chan struct{}

	mu sync.Mutex
	// done is closed when the round that is running, or has been asked for, ends. It is nil between rounds.
	done     chan struct{}
	deadline time.Time // for waiting on done
	// notBefore is when a request may next ask for a round. gap grows while such rounds find nothing new.
	notBefore time.Time
	gap       time.Duration
	prompted  bool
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
	case <-r.wake: // the timer won a race with a prompt, which this round serves
	default:
	}
}

// end closes a round. promising says that another is likely to find something new soon.
func (r *rounds) end(took time.Duration, promising bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	close(r.done)
	if promising {
		r.gap = firstRetry / 2
	} else if r.prompted {
		r.gap = min(2*r.gap, refreshInterval)
	}
	r.done, r.prompted, r.notBefore = nil, false, time.Now().Add(max(r.gap, min(promptedRest*took, maxRest)))
}

// await starts a round unless one ran lately, and waits a little for the one that is running.
func (r *rounds) await(ctx context.Context) {
	r.mu.Lock()
	if r.done == nil && time.Now().After(r.notBefore) {
		r.open()
		r.prompted = true
		r.wake <- struct{}{}
	}
	done, deadline := r.done, r.deadline
	r.mu.Unlock()
	if done != nil {
		wait.ForOrUntil(ctx, time.Until(deadline), done)
	}
}

var tileShaped = regexp.MustCompile(`[0-9]/[0-9]+/[0-9]+(@2x)?(\.[a-z0-9]+)?$`)

// Await is for a request that is not a known tile. It waits briefly if a discovery might change that.
func (s *Server) Await(ctx context.Context, path, query string) {
	v := s.View()
	knowsTooLittle := len(v.found.documents) == 0 || v.found.partial
	if knowsTooLittle || v.Index.NamesUnknownLayer(path, query) || tileShaped.MatchString(path) && !v.mentionsLayer(path) {
		s.rounds.await(ctx)
	}
}

func (v *View) mentionsLayer(path string) bool {
	for name := range ogc.Names(path) {
		if v.Index.Layer(name) != nil || cmp.Or(v.Config.Layers[name], v.Config.Discovered[name], v.Config.Supplied[name]) != nil {
			return true
		}
	}
	return false
}

func (s *Server) keepDiscovering() {
	var told reported
	for retry := firstRetry; ; {
		s.rounds.begin()
		began, before := time.Now(), s.View().found
		found, problems, err := s.discover(s.running, before)
		took := time.Since(began)
		changed := err == nil && s.adopt(found)
		s.rounds.end(took, changed || isOutage(err))
		if s.running.Err() != nil {
			return
		}
		s.report(&told, changed, problems, err)
		if changed {
			s.documents.expire(began)
			s.save(found)
		}
		rest := min(max(refreshInterval, regularRest*took), maxRest)
		if err != nil || found.partial {
			rest, retry = retry, min(2*retry, refreshInterval)
		} else {
			retry = firstRetry
		}
		if !wait.ForOrUntil(s.running, rest, s.rounds.wake) {
			return
		}
	}
}
