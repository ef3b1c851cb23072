package discover

import (
	"net/http"
	"time"
)

const recheckInterval = 2 * time.Second

// refusal is a request that the origin has answered with an error which a discovery cannot get past.
type refusal struct {
	probe
	status int
}

// noteRefusal keeps the first such error of a discovery.
func (run *search) noteRefusal(r result) {
	status := statusOf(r.err)
	isRefusal := status == http.StatusUnauthorized || status == http.StatusForbidden || status >= http.StatusInternalServerError
	if isRefusal && !isOutage(r.err) {
		run.refused.CompareAndSwap(nil, &refusal{r.probe, status})
	}
}

// Recheck looks for the origin's return if the last discovery failed, so that health soon shows it. After a refusal,
// a discovery would try every usual place again, so one request is repeated until its answer changes.
func (s *Server) Recheck() {
	if !s.health.Failing() || !s.rounds.mayRecheck() {
		return
	}
	refused := s.refused.Load()
	if refused == nil {
		s.rounds.request()
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.running.Err() != nil || s.rechecking.Swap(true) {
		return
	}
	s.stopped.Go(func() {
		defer s.rechecking.Store(false)
		if _, err := s.get(s.running, s.origin.URL(refused.path, refused.query), true); statusOf(err) != refused.status {
			s.rounds.allowAtOnce()
			s.rounds.request()
		}
	})
}

// mayRecheck reports true at most once in recheckInterval, and not that soon after a round.
func (r *rounds) mayRecheck() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.done != nil || time.Since(r.lastTried) < recheckInterval {
		return false
	}
	r.lastTried = time.Now()
	return true
}

func (r *rounds) allowAtOnce() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.notBefore = time.Time{}
}
