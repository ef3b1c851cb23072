package seed

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"foretile/cache/internal/region"
	"foretile/internal/wait"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

const (
	maxAttempts = 3
	// A job stops when maxFailuresInARow tiles have failed one after another.
	maxFailuresInARow = 32
	// busyPoll is how often a worker that has given way to clients looks whether they are done.
	busyPoll = 50 * time.Millisecond
)

// timing is a parameter so that tests can shorten it.
type timing struct {
	// retry is the pause before a tile's second attempt; the third waits four times that.
	retry time.Duration
	// outage is how long a job waits for an origin or a layer that has gone away.
	outage time.Duration
}

var usualTiming = timing{retry: 200 * time.Millisecond, outage: time.Minute}

// runner is one run of a job, from its start or resumption to its next stop.
type runner struct {
	*Manager
	job     *job
	layer   string
	limiter *rate.Limiter
	abort   context.CancelCauseFunc
	// lastFetch is when the origin last gave this job a tile, in Unix nanoseconds.
	lastFetch      atomic.Int64
	failuresInARow int // guarded by Manager.mu

	takeMu     sync.Mutex   // held by take, and locked before Manager.mu
	leftOver   []tile.Coord // pending tiles of an earlier run, which go first
	nextInPlan func() (tile.Coord, bool)
	// endWaits is called when no tile is left, to release workers that wait for the limiter or for clients.
	endWaits context.CancelFunc
}

// run returns nil once every tile has been tried, else why it stopped.
func (m *Manager) run(ctx context.Context, j *job) error {
	m.mu.Lock()
	from, encoded := j.clone(), j.selector
	m.mu.Unlock()
	limiter := rate.NewLimiter(cmp.Or(rate.Limit(from.Status.Rate), rate.Inf), 1)
	r := &runner{Manager: m, job: j, layer: from.Status.Layer, leftOver: from.Pending, limiter: limiter}
	if from.Status.Fetched > 0 { // after a reboot, the origin may be slower to start than we are
		r.lastFetch.Store(time.Now().UnixNano())
	}
	plan, err := r.replan(ctx, encoded)
	if err != nil {
		return err
	}
	ctx, r.abort = context.WithCancelCause(ctx)
	defer r.abort(nil)
	var waiting context.Context
	waiting, r.endWaits = context.WithCancel(ctx)
	defer r.endWaits()
	var closePlan func()
	r.nextInPlan, closePlan = iter.Pull(plan.From(from.Next))
	defer closePlan()
	if !from.Exhausted {
		next, more := r.nextInPlan()
		m.mu.Lock()
		j.Next, j.Exhausted = next, !more
		m.mu.Unlock()
	}

	var workers sync.WaitGroup
	for i := range from.Status.Concurrency {
		workers.Go(func() { r.work(ctx, waiting, i == 0) })
	}
	workers.Wait()
	m.mu.Lock()
	defer m.mu.Unlock()
	if j.Exhausted && len(j.Pending) == 0 {
		return nil
	}
	return context.Cause(ctx)
}

func (r *runner) replan(ctx context.Context, encoded []byte) (*region.Plan, error) {
	var selector area.Selector
	if err := json.Unmarshal(encoded, &selector); err != nil {
		return nil, err
	}
	src, err := r.source(ctx)
	if err != nil {
		return nil, err
	}
	return region.NewPlan(&src.Set, &selector)
}

// source looks the layer up afresh, since a reload may have changed it. It waits for one that is yet to be discovered.
func (r *runner) source(ctx context.Context) (*upstream.Source, error) {
	for began := time.Now(); ; {
		if src := r.Source(r.layer); src != nil {
			return src, nil
		}
		if time.Since(began) > r.timing.outage {
			return nil, fmt.Errorf("the layer %q no longer exists", r.layer)
		}
		if !wait.For(ctx, r.timing.retry) {
			return nil, context.Cause(ctx)
		}
	}
}

// work seeds tiles one after another. A token from the rate limiter is kept until a tile needs a fetch.
// All workers but the first pause while clients are using the origin.
func (r *runner) work(ctx, waiting context.Context, first bool) {
	for hasToken := false; ctx.Err() == nil; {
		src, err := r.source(ctx)
		if err != nil {
			r.abort(err)
			return
		}
		for !first && r.othersAreFetching(src) {
			if !wait.For(waiting, busyPoll) {
				return
			}
		}
		if !hasToken && r.limiter.Wait(waiting) != nil {
			return
		}
		at, more := r.take()
		if !more {
			return
		}
		warmed, err := r.seed(ctx, src, at)
		if err != nil && ctx.Err() != nil {
			return // the tile stays pending
		}
		r.record(at, warmed, err)
		hasToken = !warmed.Fetched
	}
}

// othersAreFetching reports whether the origin has fetches in progress besides those of seed jobs.
// Its queue already puts seeding last, but an origin also slows down with every fetch in progress.
func (r *runner) othersAreFetching(src *upstream.Source) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return src.Load().Active > r.fetching[src.Host()]
}

// take hands out the next tile, which stays in Pending until record has counted it.
func (r *runner) take() (at tile.Coord, more bool) {
	r.takeMu.Lock()
	defer r.takeMu.Unlock()
	j := r.job // its Next and Exhausted only change under both locks
	switch {
	case len(r.leftOver) > 0:
		at, more, r.leftOver = r.leftOver[0], true, r.leftOver[1:]
	case !j.Exhausted:
		next, found := r.nextInPlan()
		r.mu.Lock()
		at, more = j.Next, true
		j.Pending, j.Next, j.Exhausted = append(j.Pending, at), next, !found
		r.mu.Unlock()
	}
	if len(r.leftOver) == 0 && j.Exhausted {
		r.endWaits()
	}
	return at, more
}

// seed makes one tile fresh, with a few attempts.
func (r *runner) seed(ctx context.Context, src *upstream.Source, at tile.Coord) (Warmed, error) {
	if !src.Limits.Contains(at) { // a reload has shrunk the layer
		return Warmed{}, nil
	}
	for attempt, pause := 1, r.timing.retry; ; pause = 4 * r.timing.retry {
		warmed, err := r.warm(ctx, src, at)
		if err == nil && warmed.NotStored != "" {
			return warmed, fmt.Errorf("the origin's answer may not be kept (%s)", warmed.NotStored)
		}
		if err == nil || attempt == maxAttempts {
			return warmed, err
		}
		if !r.isOutage(err) {
			attempt++
		}
		if !wait.For(ctx, pause) || warmed.Fetched && r.limiter.Wait(ctx) != nil {
			return warmed, err
		}
	}
}

func (r *runner) warm(ctx context.Context, src *upstream.Source, at tile.Coord) (Warmed, error) {
	note := func(change int) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.fetching[src.Host()] += change
	}
	note(1)
	defer note(-1)
	return r.Warm(ctx, src, at)
}

// isOutage reports that an origin which worked a moment ago cannot be reached. That is not the
// tile's fault, so it does not use up an attempt.
func (r *runner) isOutage(err error) bool {
	failure, ok := errors.AsType[*upstream.Error](err)
	return ok && (!failure.Sent() || failure.Reason == upstream.Unreachable) &&
		time.Since(time.Unix(0, r.lastFetch.Load())) < r.timing.outage
}

func (r *runner) record(at tile.Coord, warmed Warmed, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	j, s := r.job, &r.job.Status
	j.Pending = slices.DeleteFunc(j.Pending, func(c tile.Coord) bool { return c == at })
	s.Done++
	switch {
	case err != nil:
		s.Failed++
		r.failed++
		if len(s.Failures) < maxFailures {
			s.Failures, j.FailedTiles = append(s.Failures, Failure{at.String(), err.Error()}), append(j.FailedTiles, at)
		}
		r.failuresInARow++
		if r.failuresInARow >= maxFailuresInARow {
			r.abort(fmt.Errorf("stopped after %d tiles in a row failed; the first failure: %s", maxFailuresInARow, s.Failures[0].Error))
		}
	case warmed.Fetched:
		s.Fetched++
		s.Bytes += uint64(warmed.Bytes)
		r.fetched++
		r.failuresInARow = 0
		r.lastFetch.Store(time.Now().UnixNano())
	default:
		s.Skipped++
		r.failuresInARow = 0
	}
}
