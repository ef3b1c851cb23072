package fetch

import (
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"foretile/internal/stats"
)

// failingFor is how long a host counts as failing after a fetch failed behind an open breaker.
const failingFor = 5 * time.Second

// host is one origin server.
type host struct {
	name  string
	log   *slog.Logger
	queue queue
	// unreachable trips when no connection can be made. Other faults may belong to one
	// layer, level or parameter, so they trip only a Guard's own breakers.
	unreachable  breaker
	failingUntil atomic.Int64
	failureLog   rate.Sometimes

	fetches, failures, rejected atomic.Uint64
	latency                     stats.Timer
}

// Load is how busy an origin host is.
type Load struct {
	Active, Max, Queued int
	Failing             bool
}

func (h *host) load() Load {
	load := h.queue.load()
	load.Failing = time.Now().UnixNano() < h.failingUntil.Load()
	return load
}

func (h *host) stats() stats.Origin {
	load := h.load()
	origin := stats.Origin{
		Host: h.name, Healthy: !load.Failing && !h.unreachable.isOpen(),
		Active: load.Active, MaxRequests: load.Max, Queued: load.Queued,
		Fetches: h.fetches.Load(), Failures: h.failures.Load(), Rejected: h.rejected.Load(),
	}
	h.latency.AddTo(&origin.Latency)
	return origin
}

func (h *host) markFailing(now time.Time, cause *Error) {
	if h.failingUntil.Swap(now.Add(failingFor).UnixNano()) == 0 {
		h.log.Warn("origin is failing; fetches are held back", "cause", cause)
	}
}

func (h *host) markWorking() {
	if h.failingUntil.Load() != 0 && h.failingUntil.Swap(0) != 0 {
		h.log.Info("origin answers again")
	}
}
