package discover

import (
	"context"
	"errors"
	"sync"
	"time"

	"foretile/internal/wait"
)

var errSlowDiscovery = errors.New("the origin hangs, or is slow over its documents")

// keepDiscovering runs rounds until Close. After a failure it tries again sooner.
func (s *Server) keepDiscovering() {
	var told logState
	var encoded []byte
	for retry := firstRetry; ; {
		s.rounds.begin()
		began := time.Now()
		found, problems, err := s.discoverOrReportSlow()
		took := time.Since(began)
		changed := err == nil && s.adopt(found)
		if changed {
			s.documents.expire(began)
		}
		s.rounds.end(took, changed || isOutage(err))
		if s.running.Err() != nil {
			return
		}
		s.logOutcome(&told, changed, problems, err)
		s.reportHealth(found, problems, err)
		pause := min(max(refreshInterval, regularPause*took), maxPause)
		if err == nil && !found.partial {
			if changed || encoded == nil {
				encoded = s.encode(found)
				s.save(encoded)
			}
			s.share(encoded)
			retry = firstRetry
		} else {
			s.fallBackOnShared()
			pause = retry
			retry = min(2*retry, refreshInterval)
		}
		if !wait.ForOrUntil(s.running, pause, s.rounds.wake) {
			return
		}
	}
}

// discoverOrReportSlow is discover, but has health show an origin that keeps a proxy with no layers waiting.
func (s *Server) discoverOrReportSlow() (findings, []Problem, error) {
	before := s.View().found
	if len(before.documents) == 0 {
		ctx, ended := context.WithCancel(s.running)
		var watch sync.WaitGroup
		watch.Go(func() {
			if wait.For(ctx, slowDiscovery) {
				s.health.Report(errSlowDiscovery)
			}
		})
		defer watch.Wait()
		defer ended()
	}
	return s.discover(s.running, before)
}

// fallBackOnShared is for a proxy that started before Redis did, or before any other had shared its layers.
func (s *Server) fallBackOnShared() {
	if v := s.View(); len(v.found.documents) == 0 {
		if found := s.loadShared(v.Config.Defaults.Headers); len(found.documents) > 0 {
			s.adopt(found)
		}
	}
}
