package stream

import (
	"time"

	"foretile/proxy/internal/auth"
	"foretile/upstream"
)

const (
	recheckInterval = time.Second
	// leastAskInterval keeps a layer whose auth has no ttl from asking its service at every event.
	leastAskInterval = time.Second
	// maxAsking leaves half of the auth checker's slots for tiles.
	maxAsking = 32
)

// A Check decides whether a stream's client may still see a layer, as auth.Checker does.
type Check func(layer *upstream.Layer, effort auth.Effort) auth.Decision

// recheck ends the streams whose layer has gone, or whose clients may no longer see it.
// One whose decision has expired gets no event until there is a new one.
func (h *Hub) recheck(t *topic) {
	layer := h.options.Layer(t.name)
	if layer != nil && !isGuarded(layer) {
		return
	}
	var undecided []*Stream
	for _, s := range h.streamsOf(t) {
		decision := auth.Forbidden
		if layer != nil {
			decision = s.check(layer, auth.Verify)
		}
		switch {
		case decision == auth.Allowed:
		case decision != auth.Unknown:
			s.end()
		case s.pauseForAsking():
			undecided = append(undecided, s)
		}
	}
	if len(undecided) > 0 { // there are no more of these goroutines than streams, since a paused stream is not asked about again
		go h.askAgain(layer, undecided)
	}
}

func isGuarded(layer *upstream.Layer) bool {
	return layer.Settings.Auth != nil || len(layer.Default.Parts) > 0
}

func (s *Stream) pauseForAsking() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.paused || time.Since(s.asked) < leastAskInterval {
		return false
	}
	s.paused = true
	return true
}

func (h *Hub) askAgain(layer *upstream.Layer, streams []*Stream) {
	for _, s := range streams {
		h.asking <- struct{}{}
		go func() {
			defer func() { <-h.asking }()
			if s.Ended() || s.check(layer, auth.Ask) != auth.Allowed {
				s.end()
				return
			}
			s.update(func() { s.paused, s.asked = false, time.Now() })
		}()
	}
}
