package seed

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"foretile/internal/wait"
	"foretile/upstream"
)

// busyPoll is how often a job that has given way to clients looks whether they are done.
const busyPoll = 50 * time.Millisecond

// pace keeps a job's renders to its concurrency and its rate.
type pace struct {
	concurrency int
	limiter     *rate.Limiter
	nextWorker  chan struct{} // holds the one worker that is next; the others wait in order
	freed       chan struct{}
	rendering   atomic.Int64
	// spareTokens were taken from the limiter for renders that were never sent.
	spareTokens atomic.Int64
}

func newPace(s *Status) *pace {
	limiter := rate.NewLimiter(cmp.Or(rate.Limit(s.Rate), rate.Inf), 1)
	return &pace{concurrency: s.Concurrency, limiter: limiter, nextWorker: make(chan struct{}, 1), freed: make(chan struct{}, 1)}
}

// paced calls render when the job may start one. render reports whether it asked the origin. It may
// call answered when the origin is done, so that the next render need not wait for it to return.
func (r *runner) paced(ctx context.Context, src *upstream.Source, render func(answered func()) (sent bool)) error {
	if err := r.awaitTurn(ctx, src); err != nil {
		return err
	}
	answered := sync.OnceFunc(func() {
		r.countRenders(src, -1)
		wait.Wake(r.freed)
	})
	defer answered()
	if !render(answered) {
		r.spareTokens.Add(1)
	}
	return nil
}

// awaitTurn waits until the job may start a render, and counts it.
func (r *runner) awaitTurn(ctx context.Context, src *upstream.Source) error {
	select {
	case r.nextWorker <- struct{}{}:
		defer func() { <-r.nextWorker }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	for !r.mayStartRender(src) {
		select {
		case <-r.freed:
		case <-time.After(busyPoll):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	if r.spareTokens.Load() > 0 {
		r.spareTokens.Add(-1)
	} else if err := r.limiter.Wait(ctx); err != nil {
		return err
	}
	r.countRenders(src, 1)
	return nil
}

// mayStartRender keeps to the job's concurrency, and to one render at a time while clients are using the origin.
func (r *runner) mayStartRender(src *upstream.Source) bool {
	rendering := r.rendering.Load()
	if rendering >= int64(r.concurrency) {
		return false
	}
	return rendering == 0 || !r.othersAreFetching(src)
}

// othersAreFetching reports whether the origin has fetches in progress besides those of seed jobs.
// Its queue already puts seeding last, but an origin also slows down with every fetch in progress.
func (r *runner) othersAreFetching(src *upstream.Source) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return src.Load().Active > r.fetching[src.Queue()]
}

func (r *runner) countRenders(src *upstream.Source, change int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fetching[src.Queue()] += change
	r.rendering.Add(int64(change))
}
