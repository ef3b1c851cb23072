package stats

import (
	"sync/atomic"
	"time"
)

var latencyBounds = [...]time.Duration{
	25 * time.Microsecond, 100 * time.Microsecond, 250 * time.Microsecond, time.Millisecond, 2500 * time.Microsecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond, 100 * time.Millisecond, 175 * time.Millisecond,
	250 * time.Millisecond, 500 * time.Millisecond, time.Second, 2500 * time.Millisecond, 10 * time.Second, 30 * time.Second,
}

// Histogram is a distribution of durations. Counts[i] is the number above
// Bounds[i-1] and up to Bounds[i] seconds; the last count is for all above that.
type Histogram struct {
	Bounds     []float64 `json:"bounds"`
	Counts     []uint64  `json:"counts"`
	SumSeconds float64   `json:"sum_seconds"`
}

// Timer collects durations from any goroutine without a lock.
type Timer struct {
	micros atomic.Uint64
	counts [len(latencyBounds) + 1]atomic.Uint64
}

// Observe records one duration.
func (t *Timer) Observe(d time.Duration) {
	bucket := 0
	for bucket < len(latencyBounds) && d > latencyBounds[bucket] {
		bucket++
	}
	t.counts[bucket].Add(1)
	t.micros.Add(uint64(max(d.Round(time.Microsecond).Microseconds(), 0)))
}

// AddTo adds what the timer has seen to h, which may be the zero Histogram.
func (t *Timer) AddTo(h *Histogram) {
	if h.Counts == nil {
		h.Counts = make([]uint64, len(t.counts))
		for _, bound := range latencyBounds {
			h.Bounds = append(h.Bounds, bound.Seconds())
		}
	}
	for i := range t.counts {
		h.Counts[i] += t.counts[i].Load()
	}
	h.SumSeconds += float64(t.micros.Load()) / 1e6
}
