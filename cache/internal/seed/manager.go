// Package seed runs jobs that fetch an area's tiles ahead of its users.
//
// The Manager turns a request into a source and tiles (select.go, plan.go), and queues a job, which it saves (saved.go).
// A runner walks through the job (run.go). Its workers take blocks in order (order.go), fetch them at the job's pace
// (block.go, pace.go), and wait until they are stored (persist.go). probe.go decides whether failures should stop the job.
package seed

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"foretile/internal/state"
	"foretile/internal/stats"
	"foretile/upstream"
)

const (
	maxRunning = 4
	maxActive  = 32
	// Past either of these, the oldest jobs that have ended are forgotten.
	maxJobs          = 100
	maxSelectorBytes = 64 << 20
)

// The errors that are not about a request's content.
var (
	ErrNoJob   = errors.New("there is no such seed job")
	ErrState   = errors.New("the job's state does not allow that")
	ErrTooMany = errors.New("too many seed jobs are waiting; let some finish, or cancel them")
	// ErrUndiscovered is for Options.ReadURL to return.
	ErrUndiscovered = errors.New("the origin's layers have not been discovered yet, so the URL cannot be read; try again")
)

var (
	errCancelled = errors.New("cancelled")
	errClosing   = errors.New("the proxy is stopping")
)

// Options connects a Manager to the rest of the proxy.
type Options struct {
	Cache Cache
	Tiers Tiers
	// MemoryOnly says that the cache has no tier that outlives the process.
	MemoryOnly bool
	Layers     Catalog
	// ReadURL says what a client's URL is a tile of, or why it is not a cached one. It may be nil.
	ReadURL func(ctx context.Context, url string) (TileURL, error)
	// ServedTileBytes is the mean size of the tiles that clients got from a layer, or 0.
	ServedTileBytes func(layer string) float64
	State           *state.Store
	Log             *slog.Logger
}

// Manager holds the jobs.
type Manager struct {
	Options
	timing   timing
	lifetime context.Context
	close    context.CancelCauseFunc
	working  sync.WaitGroup
	saving   sync.Mutex // taken before mu

	mu              sync.Mutex
	jobs            []*job                 // oldest first
	fetching        map[upstream.Queue]int // renders in progress, by the queue that they wait in
	fetched, failed uint64
}

// Open returns a manager, which goes on with the jobs that the last run left unfinished.
func Open(options Options) *Manager { return open(options, usualTiming) }

func open(options Options, t timing) *Manager {
	m := &Manager{Options: options, timing: t, fetching: map[upstream.Queue]int{}}
	m.lifetime, m.close = context.WithCancelCause(context.Background())
	m.mu.Lock()
	defer m.mu.Unlock()
	m.jobs = m.load()
	m.schedule()
	m.working.Go(m.keepSaving)
	return m
}

// Close stops the jobs, and saves where they are.
func (m *Manager) Close() {
	m.mu.Lock()
	m.close(errClosing)
	m.mu.Unlock()
	m.working.Wait()
}

// Submit counts a request's tiles and, unless it is a dry run, queues a job.
func (m *Manager) Submit(request Request) (Status, error) {
	status, chosen, err := m.plan(&request)
	if err != nil || request.DryRun {
		return status, err
	}
	j := &job{progress: progress{Status: status}}
	if err = j.setSelection(request.Selection(), chosen); err != nil {
		return Status{}, err
	}
	var id [4]byte
	_, _ = rand.Read(id[:])
	j.Status.ID, j.Status.State = hex.EncodeToString(id[:]), Queued

	m.mu.Lock()
	if err = m.makeRoom(len(j.selector)); err == nil {
		m.jobs = append(m.jobs, j)
		m.schedule()
		status = j.status()
	}
	m.mu.Unlock()
	if err != nil {
		return Status{}, err
	}
	if err := m.saveJobs(); err != nil {
		status.Warnings = append(slices.Clone(status.Warnings), fmt.Sprintf("The job could not be saved, so a restart would lose it (%v).", err))
	}
	return status, nil
}

func (m *Manager) count(is func(State) bool) (jobs int) {
	for _, j := range m.jobs {
		if is(j.Status.State) {
			jobs++
		}
	}
	return jobs
}

func isRunning(s State) bool { return s == Running }

func (m *Manager) makeRoom(selectorBytes int) error {
	activeBytes := selectorBytes
	for _, j := range m.jobs {
		selectorBytes += len(j.selector)
		if j.Status.State.Active() {
			activeBytes += len(j.selector)
		}
	}
	if m.count(State.Active) >= maxActive || activeBytes > maxSelectorBytes {
		return ErrTooMany
	}
	for len(m.jobs) >= maxJobs || selectorBytes > maxSelectorBytes {
		oldest := slices.IndexFunc(m.jobs, func(j *job) bool { return !j.Status.State.Active() })
		selectorBytes -= len(m.jobs[oldest].selector)
		m.jobs = slices.Delete(m.jobs, oldest, oldest+1)
	}
	return nil
}

// schedule starts queued jobs while there is room. m.mu must be held.
func (m *Manager) schedule() {
	for _, j := range m.jobs {
		if j.Status.State != Queued || m.count(isRunning) >= maxRunning || m.lifetime.Err() != nil {
			continue
		}
		ctx, stop := context.WithCancelCause(m.lifetime)
		ended := make(chan struct{})
		j.Status.State, j.stop, j.ended, j.readings = Running, stop, ended, nil
		j.noteSpeed()
		m.working.Go(func() {
			defer close(ended)
			defer stop(nil)
			m.finish(j, m.run(ctx, j))
			_ = m.saveJobs()
		})
	}
}

func (m *Manager) finish(j *job, cause error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := &j.Status
	if cause == nil {
		s.Total, s.TotalExact = s.Done, true
	}
	switch {
	case errors.Is(cause, errClosing):
		s.State = Queued
		return
	case errors.Is(cause, errCancelled):
		s.State = Cancelled
	case cause != nil:
		s.State, s.Error = Failed, cause.Error()
	case s.Failed > 0:
		s.State, s.Error = Failed, fmt.Sprintf("%d of %d tiles failed", s.Failed, s.Total)
	default:
		s.State, j.selector, j.secretVariant, j.Seeded = Done, nil, nil, nil
	}
	s.Finished = time.Now().UTC().Truncate(time.Second)
	m.Log.Info("seed job ended", "id", s.ID, "layer", s.Layer, "state", s.State, "fetched", s.Fetched, "renders", s.Renders, "skipped", s.Skipped, "failed", s.Failed)
	m.schedule()
}

// List returns the jobs, newest first.
func (m *Manager) List() []Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	list := make([]Status, 0, len(m.jobs))
	for _, j := range slices.Backward(m.jobs) {
		list = append(list, j.status())
	}
	return list
}

// withJob calls change, under the lock, for the job that has an ID.
func (m *Manager) withJob(id string, change func(*job) error) (Status, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	i := slices.IndexFunc(m.jobs, func(j *job) bool { return j.Status.ID == id })
	if i < 0 {
		return Status{}, fmt.Errorf("%w: %.40q", ErrNoJob, id)
	}
	j := m.jobs[i]
	err := change(j)
	return j.status(), err
}

// Get describes one job.
func (m *Manager) Get(id string) (Status, error) {
	return m.withJob(id, func(*job) error { return nil })
}

// Cancel stops a job, and returns once it will send no more fetches.
func (m *Manager) Cancel(id string) (Status, error) {
	var ended chan struct{}
	_, err := m.withJob(id, func(j *job) error {
		switch s := &j.Status; s.State {
		case Running:
			j.stop(errCancelled)
			ended = j.ended
		case Queued:
			s.State, s.Finished = Cancelled, time.Now().UTC().Truncate(time.Second)
		case Cancelled:
		default:
			return fmt.Errorf("%w: it has ended as %s", ErrState, s.State)
		}
		return nil
	})
	if err != nil {
		return Status{}, err
	}
	if ended != nil {
		<-ended
	} else {
		_ = m.saveJobs()
	}
	return m.Get(id)
}

// Resume queues a cancelled or failed job again, with the tiles that failed.
func (m *Manager) Resume(id string) (Status, error) {
	status, err := m.withJob(id, func(j *job) error {
		switch s := &j.Status; {
		case s.State.Active():
		case s.State == Done:
			return fmt.Errorf("%w: it is done", ErrState)
		case m.count(State.Active) >= maxActive:
			return ErrTooMany
		default:
			s.State, s.Finished, s.Error = Queued, time.Time{}, ""
			j.retry()
			m.schedule()
		}
		return nil
	})
	if err == nil {
		_ = m.saveJobs()
	}
	return status, err
}

// Stats sums up the jobs of this run.
func (m *Manager) Stats() stats.Seed {
	m.mu.Lock()
	defer m.mu.Unlock()
	return stats.Seed{Running: m.count(isRunning), Fetched: m.fetched, Failed: m.failed}
}
