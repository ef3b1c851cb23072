package fastpath

import (
	"time"

	"golang.org/x/net/http2"
)

// wakeAt has checkDeadlines run at a time, or sooner.
func (h *http2Conn) wakeAt(due time.Time) {
	if due.Before(h.timerDue) && !h.ended {
		h.timerDue = due
		h.timer.Reset(due.Sub(h.now))
	}
}

// checkDue reports whether a deadline has passed, and otherwise sets the timer for it.
func (h *http2Conn) checkDue(deadline time.Time) bool {
	if deadline.IsZero() {
		return false
	}
	if deadline.After(h.now) {
		h.wakeAt(deadline)
		return false
	}
	return true
}

// checkDeadlines runs on the connection's one timer. It acts on every deadline that has passed, and sets the timer for the next.
func (h *http2Conn) checkDeadlines() {
	if h.ended {
		return
	}
	limits := &h.server.Limits
	h.timerDue = h.now.Add(limits.IdleTimeout)
	h.timer.Reset(limits.IdleTimeout)
	if len(h.streams) == 0 && h.checkDue(h.active.Add(limits.IdleTimeout)) {
		h.goAway()
	}
	if h.checkDue(h.goAwayDue) {
		h.finishGoAway()
	}
	for _, s := range h.streams {
		switch {
		case !h.checkDue(s.due):
		case s.state == answered:
			h.reset(s, http2.ErrCodeNo)
		case s.state != waiting:
			h.reset(s, http2.ErrCodeCancel)
		case h.checkDue(h.progressed.Add(limits.WriteTimeout)): // a slow client keeps its place while it takes other answers
			h.reset(s, http2.ErrCodeRefusedStream)
		}
	}
}
