package fetch

import (
	"container/list"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"foretile/internal/stats"
	"foretile/tile"
)

// host is one origin server.
type host struct {
	name       string
	log        *slog.Logger
	queue      queue
	failureLog rate.Sometimes

	fetches, failures, rejected atomic.Uint64
	latency                     stats.Timer

	mu      sync.Mutex
	backoff backoff
	health  health
	// pause is the origin's last Retry-After.
	pause *Error
	// discovery is why the last discovery of its layers failed, or "".
	discovery string
	sent      list.List     // of *sentFetch, oldest first
	finished  chan struct{} // closed when the next fetch ends; nil unless someone waits for that
	rechecks  rechecks
	// loggedFailing and logged are what the log was last told, and when.
	loggedFailing bool
	logged        time.Time
}

// sentFetch is an attempt that is at the origin.
type sentFetch struct {
	Attempt
	guard   *Guard
	started time.Time
	// probe marks one that is expected to fail, and knownGood a recheck of a tile that has worked.
	probe, knownGood bool
	// overtaken says that another fetch of its level has succeeded since it was sent.
	overtaken bool
	element   *list.Element // in host.sent
}

// judge is backoff.judge, but also obeys Retry-After.
//
// An attempt may be held back only because its area is failing, while other fetches of its level are in progress.
// If one of those succeeds, the attempt can be sent. So judge then returns no refusal, but a channel to wait on before asking again.
func (h *host) judge(g *Guard, a Attempt, now time.Time) (_ verdict, refusal *Error, decided <-chan struct{}) {
	if pause := h.paused(now); pause != nil {
		return holdBack, pause, nil
	}
	v, refusal, forArea := h.backoff.judge(g, a, now)
	if v != holdBack {
		return v, nil, nil
	}
	isAwaited := a.Priority == Demand || a.Priority == Seed
	if !forArea || !isAwaited || !h.isFetchingLevel(g, a.At, now) {
		return holdBack, refusal, nil
	}
	if h.finished == nil {
		h.finished = make(chan struct{})
	}
	return holdBack, nil, h.finished
}

// isFetchingLevel reports whether a fetch of the level is in progress, other than a probe or one that hangs.
func (h *host) isFetchingLevel(g *Guard, at tile.Coord, now time.Time) bool {
	for element := h.sent.Back(); element != nil; element = element.Prev() {
		f := element.Value.(*sentFetch)
		if now.Sub(f.started) >= h.health.hangTime() {
			break
		}
		if f.guard == g && f.At.Z == at.Z && !f.probe {
			return true
		}
	}
	return false
}

// begin adds a fetch to those in progress, or says why not. It may wait for some of them to end.
func (h *host) begin(f *sentFetch) (untilHang time.Duration, refusal *Error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for {
		f.started = time.Now()
		v, refusal, decided := h.judge(f.guard, f.Attempt, f.started)
		if refusal != nil {
			return 0, refusal
		}
		if decided == nil {
			h.backoff.recordSent(f.guard, f.Attempt, v, f.started)
			f.probe = f.probe || v == sendAsProbe
			f.element = h.sent.PushBack(f)
			h.rechecks.lastSent = f.started
			return h.health.hangTime(), nil
		}
		h.mu.Unlock()
		select {
		case <-decided:
		case <-time.After(probeInterval): // they may hang
		}
		h.mu.Lock()
	}
}

// end records how a fetch went. interval is the time to leave between probes after a failure.
func (h *host) end(f *sentFetch, failure *Error, interval time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := time.Now()
	h.sent.Remove(f.element)
	if h.finished != nil {
		close(h.finished)
		h.finished = nil
	}
	h.rechecks.note(f, failure)
	if failure == nil {
		h.backoff.succeed(f.guard, f.At, now)
		h.health.succeed(f, now)
		h.markOvertaken(f)
	} else {
		h.noteRetryAfter(failure)
		h.backoff.fail(f, failure, interval, now)
		h.health.fail(f, failure, now)
	}
	h.logHealth(now)
}

func (h *host) markOvertaken(succeeded *sentFetch) {
	for element := h.sent.Front(); element != nil; element = element.Next() {
		if f := element.Value.(*sentFetch); f.guard == succeeded.guard && f.At.Z == succeeded.At.Z {
			f.overtaken = true
		}
	}
}

// countRefusal leaves out clients' mistakes, since alerts take the count for a sign of trouble.
func (h *host) countRefusal(refusal *Error) {
	if refusal != nil && !refusal.Mistake {
		h.rejected.Add(1)
	}
}

func (h *host) noteRetryAfter(failure *Error) {
	if failure.Reason == RetryAfter && (h.pause == nil || failure.RetryAt.After(h.pause.RetryAt)) {
		h.pause = failure.heldBack()
	}
}

// paused returns nil unless a Retry-After is in force.
func (h *host) paused(now time.Time) *Error {
	if h.pause != nil && now.Before(h.pause.RetryAt) {
		return h.pause
	}
	return nil
}

// forget drops what was learned under an earlier config, whose URLs and keys may have been the cause.
func (h *host) forget() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.backoff, h.health, h.rechecks = backoff{down: h.backoff.down}, health{slowest: h.health.slowest}, rechecks{}
}
