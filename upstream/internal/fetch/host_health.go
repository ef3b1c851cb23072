package fetch

import (
	"cmp"
	"math"
	"slices"
	"time"

	"foretile/internal/stats"
)

const (
	// A host or a layer is failing once failingAfter of its tiles have failed with no success between them.
	failingAfter = 3
	// A host is failing too while most of its recent fetches have failed, and they number at least minRecentFailures.
	// A fetch counts half as much with each halfLife that passes.
	minRecentFailures = 5
	halfLife          = 2 * time.Second
	// A fetch hangs once it has taken minHang, and three times as long as the slowest recent tile.
	minHang = 5 * time.Second

	maxLayersListed = 20
)

// health judges a host by its recent fetches. It does no I/O, and its owner does the locking.
type health struct {
	failures failureRun
	// noAnswer says that the last fetch got no connection or ran out of time. One such failure is enough to count the host as failing.
	noAnswer    bool
	bad, good   float64
	counted     time.Time
	lastSuccess time.Time
	slowest     time.Duration
	layers      map[string]*failureRun
}

func (h *health) weight(now time.Time) float64 {
	return math.Exp2(-float64(now.Sub(h.counted)) / float64(halfLife))
}

func (h *health) count(bad, good float64, now time.Time) {
	weight := h.weight(now)
	h.bad, h.good, h.counted = h.bad*weight+bad, h.good*weight+good, now
}

func (h *health) succeed(f *sentFetch, now time.Time) {
	h.count(0, 1, now)
	h.failures.tiles, h.noAnswer, h.lastSuccess = nil, false, now
	h.slowest = max(h.slowest-h.slowest/16, now.Sub(f.started))
	if !f.knownGood {
		delete(h.layers, f.guard.layer)
	}
}

func (h *health) fail(f *sentFetch, failure *Error, now time.Time) {
	if failure.Mistake || failure.Reason == TooLarge || failure.Reason == NoRoom {
		return
	}
	here := sourceTile{f.guard, f.At}
	if !slices.Contains(h.failures.tiles, here) {
		h.count(1, 0, now)
	}
	h.noAnswer = (failure.Reason == Unreachable || failure.Reason == Timeout) && !f.started.Before(h.lastSuccess)
	for _, r := range [...]*failureRun{&h.failures, getOrAdd(&h.layers, f.guard.layer)} {
		r.add(here, failingAfter, now)
		r.refusal = failure
	}
}

func (h *health) hangTime() time.Duration { return max(minHang, 3*h.slowest) }

// cause says why the host's fetches are failing, or returns "".
func (h *health) cause(now time.Time) string {
	switch {
	case h.noAnswer, len(h.failures.tiles) >= failingAfter:
		return h.failures.refusal.Message
	case h.bad > h.good && h.bad*h.weight(now) >= minRecentFailures:
		return "most fetches fail: " + h.failures.refusal.Message
	}
	return ""
}

// failingLayers lists those that have failed lately, and those with several fetches that hang.
func (h *health) failingLayers(hanging map[string]int, now time.Time) (layers []stats.FailingLayer) {
	for name, r := range h.layers {
		if len(r.tiles) >= failingAfter && now.Sub(r.last) < forgetAfter && hanging[name] < failingAfter {
			layers = append(layers, stats.FailingLayer{Layer: name, Cause: r.refusal.Message})
		}
	}
	for name, fetches := range hanging {
		if fetches >= failingAfter {
			layers = append(layers, stats.FailingLayer{Layer: name, Cause: hangingCause})
		}
	}
	slices.SortFunc(layers, func(a, b stats.FailingLayer) int { return cmp.Compare(a.Layer, b.Layer) })
	return layers[:min(len(layers), maxLayersListed)]
}

const hangingCause = "the origin hangs: it takes requests and does not answer"
