package seed

import (
	"context"
	"math"
	"slices"
	"time"

	"foretile/tile"
	"foretile/tile/area"
)

// maxFailures bounds the failed tiles that a job lists.
const maxFailures = 100

// State is where a job is in its life.
type State string

// The states of a job. Planned is for a dry run.
const (
	Planned   State = "planned"
	Queued    State = "queued"
	Running   State = "running"
	Done      State = "done"
	Failed    State = "failed"
	Cancelled State = "cancelled"
)

// Active reports whether a job in this state will go on by itself.
func (s State) Active() bool { return s == Queued || s == Running }

// Status describes a job. docs/seed.md explains its members.
type Status struct {
	ID          string    `json:"id,omitempty"`
	Layer       string    `json:"layer"`
	Zoom        area.Zoom `json:"zoom"`
	Bounds      area.BBox `json:"bounds"`
	Rate        float64   `json:"rate"`
	Concurrency int       `json:"concurrency"`
	State       State     `json:"state"`
	Created     time.Time `json:"created"`
	Finished    time.Time `json:"finished,omitzero"`
	Error       string    `json:"error,omitempty"`

	Total          uint64 `json:"total"`
	TotalExact     bool   `json:"total_exact"`
	EstimatedBytes int64  `json:"estimated_bytes"`
	Done           uint64 `json:"done"`
	Fetched        uint64 `json:"fetched"`
	Skipped        uint64 `json:"skipped"`
	Failed         uint64 `json:"failed"`
	Bytes          uint64 `json:"bytes"`

	TilesPerSecond float64   `json:"tiles_per_second"`
	SecondsLeft    int64     `json:"seconds_left"`
	Failures       []Failure `json:"failures"`
	Warnings       []string  `json:"warnings"`
}

// Failure is a tile that could not be seeded.
type Failure struct {
	Tile  string `json:"tile"`
	Error string `json:"error"`
}

// progress is all that changes in a job. Every tile of the plan before Next is either counted in
// Status, or in Pending: handed to a worker and not yet finished.
type progress struct {
	Status      Status       `json:"status"`
	Next        tile.Coord   `json:"next"`
	Exhausted   bool         `json:"walked"` // the plan has no more tiles, so Next means nothing
	Pending     []tile.Coord `json:"pending"`
	FailedTiles []tile.Coord `json:"failed_tiles"` // those of Status.Failures
}

func (p progress) clone() progress {
	p.Pending, p.FailedTiles = slices.Clone(p.Pending), slices.Clone(p.FailedTiles)
	p.Status.Failures = slices.Clone(p.Status.Failures)
	return p
}

// retryFailures puts the failed tiles back. If some are not listed, it starts
// again from the top, where the fresh tiles are quickly skipped.
func (p *progress) retryFailures() {
	s := &p.Status
	if s.Failed > uint64(len(p.FailedTiles)) {
		p.Next, p.Exhausted, p.Pending = tile.Coord{}, false, nil
		s.Fetched, s.Skipped, s.Bytes = 0, 0, 0
	} else {
		p.Pending = append(p.Pending, p.FailedTiles...)
	}
	s.Done, s.Failed, s.Failures, p.FailedTiles = s.Fetched+s.Skipped, 0, []Failure{}, nil
}

// job is guarded by Manager.mu.
type job struct {
	progress
	selector []byte // as JSON; nil once the job is done
	// checkpoint is what is saved of a running job. It lags by saveInterval, so that the tiles
	// which it counts as done have reached the disk.
	checkpoint progress

	// Set while it runs.
	stop    context.CancelCauseFunc
	ended   chan struct{}
	samples []sample // the last few, for its speed
}

type sample struct {
	at   time.Time
	done uint64
}

const speedSamples = 6

func (j *job) sample() {
	j.samples = append(j.samples[max(0, len(j.samples)-speedSamples+1):], sample{time.Now(), j.Status.Done})
}

func (j *job) status() Status {
	s := j.Status
	s.Failures = slices.Clone(s.Failures)
	s.Total = max(s.Total, s.Done)
	if s.Fetched > 0 {
		s.EstimatedBytes = saturate(float64(s.Total) * float64(s.Bytes) / float64(s.Fetched))
	}
	if s.State == Running && s.Done > j.samples[0].done {
		speed := float64(s.Done-j.samples[0].done) / max(time.Since(j.samples[0].at).Seconds(), 0.001)
		s.TilesPerSecond, s.SecondsLeft = math.Round(speed*100)/100, saturate(math.Ceil(float64(s.Total-s.Done)/speed))
	}
	return s
}

// saturate converts an estimate, which may be too large for an int64.
func saturate(n float64) int64 { return int64(min(n, 1<<62)) }
