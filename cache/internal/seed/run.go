package seed

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"foretile/cache/internal/region"
	"foretile/internal/wait"
	"foretile/tile/area"
	"foretile/upstream"
)

// errChanged ends a walk whose variant has come to have other keys or other blocks.
var errChanged = errors.New("stopped because the layer keeps changing to other tiles; if that is a default that moves, such as TIME, name a value with --param")

// timing is a parameter so that tests can shorten it.
type timing struct {
	// retry is the pause before a block's second attempt; the third waits four times that.
	retry time.Duration
	// outage is how long a job waits for an origin, a tier or a layer that has gone away.
	outage time.Duration
	// firstWrite is how long it waits for a tier that has yet to take any of its tiles.
	firstWrite time.Duration
	// counting is how long a dry run counts cached tiles, and then how long it samples the rest.
	counting time.Duration
}

var usualTiming = timing{retry: 200 * time.Millisecond, outage: time.Minute, firstWrite: 5 * time.Second, counting: 1500 * time.Millisecond}

// runner is one walk through a job's plan, from its start or resumption to its next stop.
type runner struct {
	*Manager
	job       *job
	selection area.Selection
	plan      *region.Plan
	began     *Selected // the variant as it was when the walk began
	blockSize int
	abort     context.CancelCauseFunc
	// lastFetch is when the origin last gave this job a tile, in Unix nanoseconds.
	lastFetch atomic.Int64
	hasStored atomic.Bool
	failures
	blockQueue
	*pace

	chosenMu sync.Mutex // locked before Manager.mu
	chosen   *Selected
	chosenAt uint64 // the catalog's version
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

// walk follows one change of the variant. To follow each would never end, at a layer that changes all the time.
func (m *Manager) walk(ctx context.Context, j *job) error {
	err := (&runner{Manager: m, job: j}).walk(ctx)
	if errors.Is(err, errChanged) {
		err = (&runner{Manager: m, job: j}).walk(ctx)
	}
	return err
}

func (r *runner) walk(ctx context.Context) error {
	if err := r.replan(ctx); err != nil {
		return err
	}
	r.mu.Lock()
	r.job.follow(r.began)
	from := r.job.clone()
	r.mu.Unlock()
	r.pace = newPace(&from.Status)
	if from.Status.Fetched > 0 { // after a reboot, the origin and Redis may be slower to start than we are
		r.lastFetch.Store(time.Now().UnixNano())
		r.hasStored.Store(true)
	}
	ctx, r.abort = context.WithCancelCause(ctx)
	defer r.abort(nil)
	defer r.openQueue(ctx, &from)()

	count := r.concurrency
	if r.blockSize > 1 { // so that as many can be at the origin while the others cut and store
		count *= 2
	}
	var workers sync.WaitGroup
	for range count {
		workers.Go(func() { r.work(ctx) })
	}
	workers.Wait()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return r.verify(ctx)
}

func (r *runner) replan(ctx context.Context) error {
	r.mu.Lock()
	encoded, secret := r.job.selector, r.job.secretVariant
	r.mu.Unlock()
	var saved savedSelection
	if err := json.Unmarshal(encoded, &saved); err != nil {
		return err
	}
	r.selection = saved.Selection
	if secret != nil {
		r.selection.Variant = *secret
	} else if saved.Withheld != nil {
		return fmt.Errorf("the job's variant was not saved, since its parameter %s may be a secret; start a new job, which skips what this one has stored",
			strings.Join(quoted(saved.Withheld), " or "))
	}
	src, err := r.source(ctx)
	if err != nil {
		return err
	}
	r.began, r.blockSize = r.chosen, src.BlockSize()
	r.plan, err = region.NewPlan(&src.Set, &r.selection)
	return err
}

// source looks the variant up afresh if a reload or a discovery may have changed it. It waits for one that is yet to be discovered.
func (r *runner) source(ctx context.Context) (*upstream.Source, error) {
	r.chosenMu.Lock()
	defer r.chosenMu.Unlock()
	for began := time.Now(); ctx.Err() == nil; wait.For(ctx, r.timing.retry) {
		version := r.Layers.Version()
		if r.chosen != nil && r.chosenAt == version {
			return r.chosen.Source, nil
		}
		chosen, err := r.selectVariant(ctx, r.selection.Layer, r.selection.Variant, true)
		if err == nil {
			r.chosen, r.chosenAt = chosen, version
			r.addWarnings(chosen.Warnings)
			return chosen.Source, nil
		}
		if time.Since(began) > r.timing.outage {
			return nil, err
		}
	}
	return nil, context.Cause(ctx)
}

func (r *runner) addWarnings(warnings []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := &r.job.Status
	for _, warning := range warnings {
		if !slices.Contains(s.Warnings, warning) {
			s.Warnings = append(slices.Clip(s.Warnings), warning)
		}
	}
}

// noteVary has the variant looked up again if a block is the first to show that the origin chooses tiles by Accept.
func (r *runner) noteVary(src *upstream.Source, b *block) {
	r.chosenMu.Lock()
	defer r.chosenMu.Unlock()
	if t := b.tiles[0].tile; t != nil && r.chosen != nil && r.chosen.unsettled {
		src.NoteVary(t)
		if src.Varies() {
			r.chosen = nil
		}
	}
}

// work seeds blocks one after another.
func (r *runner) work(ctx context.Context) {
	for ctx.Err() == nil {
		src, err := r.source(ctx)
		if err == nil && (src.ID != r.began.Source.ID || src.BlockSize() != r.blockSize) {
			err = errChanged
		}
		if err != nil {
			r.abort(err)
			return
		}
		tiles := r.take(ctx)
		if len(tiles) == 0 {
			return
		}
		b := newBlock(src, tiles)
		if !r.seed(ctx, src, b) {
			return // the tiles stay pending
		}
		r.record(b)
		r.noteOutcome(b)
		r.noteVary(src, b)
		if err := r.checkRoom(); err != nil {
			r.abort(err)
		}
	}
}
