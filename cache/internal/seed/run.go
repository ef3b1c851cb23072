package seed

import (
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
	// maxStreak is how many tiles may fail in a row before the job stops.
	maxStreak = 32
	yieldPoll = 50 * time.Millisecond
)

type patience struct {
	// retry is the pause before a tile's second attempt; the third waits four times that.
	retry time.Duration
	// outage is how long a job waits for an origin or a layer that has gone away.
	outage time.Duration
}

var usualPatience = patience{retry: 200 * time.Millisecond, outage: time.Minute}

// runner is one run of a job, from its start or resumption to its next stop.
type runner struct {
	*Manager
	job     *job
	layer   string
	limiter *rate.Limiter
	abort   context.CancelCauseFunc
	// worked is when the origin last gave this job a tile, in Unix nanoseconds.
	worked atomic.Int64
	streak int // guarded by Manager.mu

	walking sync.Mutex // taken before Manager.mu
	again   []tile.Coord
	pull    func() (tile.Coord, bool)
	// drained tells workers that are waiting for their turn that no tile is left.
	drained context.CancelFunc
}

// run returns nil once every tile has been tried, else why it stopped.
func (m *Manager) run(ctx context.Context, j *job) error {
	m.mu.Lock()
	from, encoded := j.clone(), j.selector
	m.mu.Unlock()
	r := &runner{Manager: m, job: j, layer: from.Status.Layer, again: from.Pending, limiter: rate.NewLimiter(rate.Inf, 1)}
	if from.Status.Rate > 0 {
		r.limiter = rate.NewLimiter(rate.Limit(from.Status.Rate), 1)
	}
	if from.Status.Fetched > 0 { // after a reboot, the origin may be slower to start than we are
		r.worked.Store(time.Now().UnixNano())
	}
	plan, err := r.replan(ctx, encoded)
	if err != nil {
		return err
	}
	ctx, r.abort = context.WithCancelCause(ctx)
	defer r.abort(nil)
	var waiting context.Context
	waiting, r.drained = context.WithCancel(ctx)
	defer r.drained()
	var stopWalking func()
	r.pull, stopWalking = iter.Pull(plan.From(from.Next))
	defer stopWalking()
	if !from.Walked {
		next, more := r.pull()
		m.mu.Lock()
		j.Next, j.Walked = next, !more
		m.mu.Unlock()
	}

	var workers sync.WaitGroup
	for i := range from.Status.Concurrency {
		workers.Go(func() { r.work(ctx, waiting, i == 0) })
	}
	workers.Wait()
	m.mu.Lock()
	defer m.mu.Unlock()
	if j.Walked && len(j.Pending) == 0 {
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

// source follows reloads, and waits for a layer that is yet to be discovered.
func (r *runner) source(ctx context.Context) (*upstream.Source, error) {
	for began := time.Now(); ; {
		if src := r.Source(r.layer); src != nil {
			return src, nil
		}
		if time.Since(began) > r.patience.outage {
			return nil, fmt.Errorf("the layer %q no longer exists", r.layer)
		}
		if !wait.For(ctx, r.patience.retry) {
			return nil, context.Cause(ctx)
		}
	}
}

// work seeds tiles one after another. A turn from the rate limiter is only used up by a fetch.
func (r *runner) work(ctx, waiting context.Context, first bool) {
	for hasTurn := false; ctx.Err() == nil; {
		src, err := r.source(ctx)
		if err != nil {
			r.abort(err)
			return
		}
		for !first && r.othersAreFetching(src) {
			if !wait.For(waiting, yieldPoll) {
				return
			}
		}
		if !hasTurn && r.limiter.Wait(waiting) != nil {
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
		hasTurn = !warmed.Fetched
	}
}

// othersAreFetching reports whether the origin has work in hand besides seeding.
// Its queue lets that go first, but an origin also slows down with every fetch in progress.
func (r *runner) othersAreFetching(src *upstream.Source) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return src.Load().Active > r.fetching[src.Host()]
}

func (r *runner) take() (at tile.Coord, more bool) {
	r.walking.Lock()
	defer r.walking.Unlock()
	j := r.job // its Next and Walked only change under both locks
	switch {
	case len(r.again) > 0:
		at, more, r.again = r.again[0], true, r.again[1:]
	case !j.Walked:
		next, found := r.pull()
		r.mu.Lock()
		at, more = j.Next, true
		j.Pending, j.Next, j.Walked = append(j.Pending, at), next, !found
		r.mu.Unlock()
	}
	if len(r.again) == 0 && j.Walked {
		r.drained()
	}
	return at, more
}

// seed makes one tile fresh, with a few attempts.
func (r *runner) seed(ctx context.Context, src *upstream.Source, at tile.Coord) (Warmed, error) {
	if !src.Limits.Contains(at) { // a reload has shrunk the layer
		return Warmed{}, nil
	}
	for attempt, pause := 1, r.patience.retry; ; pause = 4 * r.patience.retry {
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

// isOutage reports a failure that is not the tile's, of an origin that worked a moment ago.
func (r *runner) isOutage(err error) bool {
	failure, ok := errors.AsType[*upstream.Error](err)
	return ok && (!failure.Sent() || failure.Reason == upstream.Unreachable) &&
		time.Since(time.Unix(0, r.worked.Load())) < r.patience.outage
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
		if r.streak++; r.streak >= maxStreak {
			r.abort(fmt.Errorf("stopped after %d tiles in a row failed; the first failure: %s", maxStreak, s.Failures[0].Error))
		}
	case warmed.Fetched:
		s.Fetched++
		s.Bytes += uint64(warmed.Bytes)
		r.fetched++
		r.streak = 0
		r.worked.Store(time.Now().UnixNano())
	default:
		s.Skipped++
		r.streak = 0
	}
}
