package seed

import (
	"context"
	"math"
	"slices"
	"strings"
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

// Status describes a job. docs/reference/purge-and-seed.md explains its members.
type Status struct {
	ID          string    `json:"id,omitempty"`
	Layer       string    `json:"layer"`
	Variant     Variant   `json:"variant,omitzero"`
	BlockSize   int       `json:"block_size,omitempty"`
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
	Renders        uint64 `json:"renders,omitempty"`
	// Cached is only for a dry run.
	Cached *Cached `json:"cached,omitempty"`

	RendersPerSecond float64   `json:"renders_per_second,omitempty"`
	TilesPerSecond   float64   `json:"tiles_per_second"`
	SecondsLeft      int64     `json:"seconds_left"`
	Failures         []Failure `json:"failures"`
	Warnings         []string  `json:"warnings"`
}

// Failure is a tile that could not be seeded.
type Failure struct {
	Tile  string `json:"tile"`
	Error string `json:"error"`
}

// progress is all that changes in a job. A tile is behind the job if it comes before Next's block, or before a place in
// Earlier. Every such tile is either counted in Status, or in Pending: handed to a worker and not yet finished.
type progress struct {
	Status      Status       `json:"status"`
	Next        tile.Coord   `json:"next"`
	Exhausted   bool         `json:"walked"` // the plan has no more tiles, so Next means nothing
	Pending     []tile.Coord `json:"pending"`
	FailedTiles []tile.Coord `json:"failed_tiles"` // those of Status.Failures
	// Earlier has where the job was, at Next's level, each time that its block size changed.
	Earlier []place `json:"earlier,omitempty"`
	// Seeded is a sample of the tiles that the job has counted, to look for at its end.
	Seeded []seededTile `json:"seeded,omitempty"`
	Lost   bool         `json:"lost,omitempty"` // some of those were gone
}

// clone keeps only as much of the sample as is saved.
func (p progress) clone() progress {
	p.Seeded = thin(p.Seeded, maxSavedSample)
	p.Pending, p.FailedTiles = slices.Clone(p.Pending), slices.Clone(p.FailedTiles)
	p.Status.Failures = slices.Clone(p.Status.Failures)
	return p
}

// retry puts the failed tiles back. If some are not listed, or tiles were lost, it starts
// again from the top, where the fresh tiles are quickly skipped.
func (p *progress) retry() {
	s := &p.Status
	if p.Lost || s.Failed > uint64(len(p.FailedTiles)) {
		p.startAgain()
		return
	}
	p.Pending = append(p.Pending, p.FailedTiles...)
	s.Done, s.Failed, s.Failures, p.FailedTiles = s.Fetched+s.Skipped, 0, []Failure{}, nil
}

func (p *progress) startAgain() {
	*p = progress{Status: p.Status}
	s := &p.Status
	s.Done, s.Fetched, s.Skipped, s.Failed, s.Bytes, s.Renders, s.Failures = 0, 0, 0, 0, 0, 0, []Failure{}
}

// job is guarded by Manager.mu.
type job struct {
	progress
	selector []byte // a savedSelection as JSON; nil once the job is done
	// secretVariant is one that selector leaves out. It is lost in a restart.
	secretVariant *area.Variant
	thinned       int // how often the sample has been halved

	// Set while it runs.
	stop     context.CancelCauseFunc
	ended    chan struct{}
	readings []reading // the last few, for its speed
}

type reading struct {
	at            time.Time
	done, renders uint64
}

const speedReadings = 6

func (j *job) noteSpeed() {
	j.readings = append(j.readings[max(0, len(j.readings)-speedReadings+1):], reading{time.Now(), j.Status.Done, j.Status.Renders})
}

func (j *job) status() Status {
	s := j.Status
	s.Failures = slices.Clone(s.Failures)
	s.Total = max(s.Total, s.Done)
	if s.Fetched > 0 {
		s.EstimatedBytes = saturate(float64(s.Total) * float64(s.Bytes) / float64(s.Fetched))
	}
	if s.State == Running && s.Done > j.readings[0].done {
		since := j.readings[0]
		seconds := max(time.Since(since.at).Seconds(), 0.001)
		speed := float64(s.Done-since.done) / seconds
		s.RendersPerSecond = math.Round(float64(s.Renders-min(since.renders, s.Renders))/seconds*100) / 100
		s.TilesPerSecond, s.SecondsLeft = math.Round(speed*100)/100, saturate(math.Ceil(float64(s.Total-s.Done)/speed))
	}
	return s
}

// follow brings a job up to date with its variant. If that now has other tiles than those it has stored, the job starts again.
func (j *job) follow(chosen *Selected) {
	s, src := &j.Status, chosen.Source
	former, hasFormer := src.FormerKey(tile.Coord{})
	wasFormer := hasFormer && s.Variant.ID == shortID(former.Set)
	isSame := s.Variant.ID == "" || s.Variant.ID == chosen.Variant.ID || wasFormer
	if !isSame && s.Done > 0 {
		j.warnOnce("The variant changed to other tiles", "the job started again, and counts only those")
		j.startAgain()
	}
	s.Variant = chosen.Variant
	j.resize(src.BlockSize())
}

// warnOnce adds a warning, unless the job has one of that kind.
func (j *job) warnOnce(kind, detail string) {
	s := &j.Status
	if !slices.ContainsFunc(s.Warnings, func(warning string) bool { return strings.HasPrefix(warning, kind) }) {
		s.Warnings = append(slices.Clip(s.Warnings), kind+": "+detail+".") // clipped, since copies of the status share the list
	}
}

// saturate converts an estimate, which may be too large for an int64.
func saturate(n float64) int64 { return int64(min(n, 1<<62)) }
