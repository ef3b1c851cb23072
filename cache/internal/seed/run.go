package seed

import (
	"cmp"
	"context"
	"encoding/json"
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
	// busyPoll is how often a worker that has given way to clients looks whether they are done.
	busyPoll = 50 * time.Millisecond
)

// timing is a parameter so that tests can shorten it.
type timing struct {
	// retry is the pause before a tile's second attempt; the third waits four times that.
	retry time.Duration
	// outage is how long a job waits for an origin, a tier or a layer that has gone away.
	outage time.Duration
	// firstWrite is how long it waits for a tier that has yet to take any of its tiles.
	firstWrite time.Duration
}

var usualTiming = timing{retry: 200 * time.Millisecond, outage: time.Minute, firstWrite: 5 * time.Second}

// runner is one walk through a job's plan, from its start or resumption to its next stop.
type runner struct {
	*Manager
	job     *job
	layer   string
	plan    *region.Plan
	limiter *rate.Limiter
	abort   context.CancelCauseFunc
	// lastFetch is when the origin last gave this job a tile, in Unix nanoseconds.
	lastFetch atomic.Int64
	hasStored atomic.Bool
	failing

	takeMu     sync.Mutex   // held by take, and locked before Manager.mu
	leftOver   []tile.Coord // pending tiles of an earlier run, which go first
	nextInPlan func() (tile.Coord, bool)
	// endWaits is called when no tile is left, to release workers that wait for the limiter or for clients.
	endWaits context.CancelFunc
}

// run returns nil once every tile has been tried and those that were stored are still there, else why it stopped.
func (m *Manager) run(ctx context.Context, j *job) error {
	err := m.walk(ctx, j)
	m.mu.Lock()
	// A job this small did not evict its own tiles. More likely a Redis node restarted empty.
	again := j.Lost && j.status().EstimatedBytes <= m.Tiers.Capacity()/2
	if again {
		j.warnOnce("Some stored tiles were lost", "the job went through its tiles again, and counts only that second pass")
		j.retry()
	}
	m.mu.Unlock()
	if again {
		return m.walk(ctx, j)
	}
	return err
}

func (m *Manager) walk(ctx context.Context, j *job) (err error) {
	m.mu.Lock()
	from, encoded := j.clone(), j.selector
	m.mu.Unlock()
	limiter := rate.NewLimiter(cmp.Or(rate.Limit(from.Status.Rate), rate.Inf), 1)
	r := &runner{Manager: m, job: j, layer: from.Status.Layer, leftOver: from.Pending, limiter: limiter}
	if from.Status.Fetched > 0 { // after a reboot, the origin and Redis may be slower to start than we are
		r.lastFetch.Store(time.Now().UnixNano())
		r.hasStored.Store(true)
	}
	if r.plan, err = r.replan(ctx, encoded); err != nil {
		return err
	}
	ctx, r.abort = context.WithCancelCause(ctx)
	defer r.abort(nil)
	var waiting context.Context
	waiting, r.endWaits = context.WithCancel(ctx)
	defer r.endWaits()
	var closePlan func()
	r.nextInPlan, closePlan = iter.Pull(r.plan.From(from.Next))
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
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return r.verify(ctx)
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
		r.noteOutcome(at, warmed, err)
		if err := r.checkRoom(); err != nil {
			r.abort(err)
		}
		hasToken = !warmed.Fetched
	}
}

// othersAreFetching reports whether the origin has fetches in progress besides those of seed jobs.
// Its queue already puts seeding last, but an origin also slows down with every fetch in progress.
func (r *runner) othersAreFetching(src *upstream.Source) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return src.Load().Active > r.fetching[src.Queue()]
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

// seed makes one tile fresh and stores it, with a few attempts.
func (r *runner) seed(ctx context.Context, src *upstream.Source, at tile.Coord) (Warmed, error) {
	if !src.Limits.Contains(at) { // a reload has shrunk the layer
		return Warmed{}, nil
	}
	for attempt, pause := 1, r.timing.retry; ; pause = 4 * r.timing.retry {
		if err := r.investigate(ctx, src, at.Z); err != nil {
			r.abort(err)
			return Warmed{}, err
		}
		warmed, err := r.attempt(ctx, src, at)
		if err == nil || warmed.NotStored != "" || isTileError(err) {
			return warmed, err
		}
		if r.heldBack(at.Z, err) {
			pause = r.timing.retry
		} else if attempt++; attempt > maxAttempts || r.inBadPatch() {
			return warmed, err
		}
		if !wait.For(ctx, pause) || warmed.Fetched && r.limiter.Wait(ctx) != nil {
			return warmed, err
		}
	}
}

func (r *runner) attempt(ctx context.Context, src *upstream.Source, at tile.Coord) (Warmed, error) {
	r.countFetches(src, 1)
	warmed, err := r.Warm(ctx, src, at)
	r.countFetches(src, -1)
	if err == nil {
		err = mayBeKept(warmed.NotStored)
	}
	if err == nil {
		err = r.keep(ctx, src.Key(at), warmed.Tile)
	}
	return warmed, err
}

func (r *runner) countFetches(src *upstream.Source, change int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fetching[src.Queue()] += change
}

func mayBeKept(notStored upstream.Reason) error {
	if notStored != "" {
		return fmt.Errorf("the origin's answer may not be kept (%s)", notStored)
	}
	return nil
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
		return
	case warmed.Fetched:
		s.Fetched++
		s.Bytes += uint64(len(warmed.Tile.Body))
		r.fetched++
		r.lastFetch.Store(time.Now().UnixNano())
	default:
		s.Skipped++
	}
	if warmed.Tile != nil {
		j.addToSample(seededTile{at, warmed.Tile.FreshUntil})
	}
}
