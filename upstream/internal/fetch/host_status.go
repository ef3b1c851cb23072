package fetch

import (
	"iter"
	"time"

	"foretile/internal/stats"
)

// hanging yields the fetches in progress that have taken so long that they count as hanging, oldest first.
func (h *host) hanging(now time.Time) iter.Seq[*sentFetch] {
	return func(yield func(*sentFetch) bool) {
		for element := h.sent.Front(); element != nil; element = element.Next() {
			f := element.Value.(*sentFetch)
			if now.Sub(f.started) < h.health.hangTime() || !yield(f) {
				return
			}
		}
	}
}

// fetchTrouble says why the host is giving no tiles, or returns "".
func (h *host) fetchTrouble(now time.Time) string {
	if pause := h.paused(now); pause != nil {
		return pause.cause
	}
	if cause := h.health.cause(now); cause != "" {
		return cause
	}
	for f := range h.hanging(now) {
		if !f.started.Before(h.health.lastSuccess) {
			return hangingCause
		}
	}
	return ""
}

// trouble says why the host is not healthy, or returns "".
func (h *host) trouble(now time.Time) string {
	if cause := h.fetchTrouble(now); cause != "" || h.discovery == "" {
		return cause
	}
	return "its layers cannot be discovered: " + h.discovery
}

// logHealth tells of a change. An origin that fails on and off gets at most one warning a second.
func (h *host) logHealth(now time.Time) {
	switch cause := h.trouble(now); {
	case cause != "" && !h.loggedFailing && now.Sub(h.logged) >= time.Second:
		h.loggedFailing, h.logged = true, now
		h.log.Warn("origin is failing", "cause", cause)
	case cause == "" && h.loggedFailing:
		h.loggedFailing = false
		h.log.Info("origin answers again")
	}
}

func (h *host) reviewHealth() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.logHealth(time.Now())
}

// Load is how busy an origin host is.
type Load struct {
	Active, Max, Queued int
	Failing             bool
}

func (h *host) load() Load {
	load := h.queue.load()
	h.mu.Lock()
	defer h.mu.Unlock()
	load.Failing = h.fetchTrouble(time.Now()) != ""
	return load
}

func (h *host) stats() stats.Origin {
	load := h.queue.load()
	origin := stats.Origin{
		Host: h.name, Active: load.Active, MaxRequests: load.Max, Queued: load.Queued,
		Fetches: h.fetches.Load(), Failures: h.failures.Load(), Rejected: h.rejected.Load(),
	}
	h.latency.AddTo(&origin.Latency)
	h.mu.Lock()
	defer h.mu.Unlock()
	now, hanging := time.Now(), map[string]int{}
	for f := range h.hanging(now) {
		hanging[f.guard.layer]++
	}
	h.logHealth(now)
	origin.Cause = h.trouble(now)
	origin.Healthy = origin.Cause == ""
	if origin.Healthy {
		origin.FailingLayers = h.health.failingLayers(hanging, now)
	}
	return origin
}
