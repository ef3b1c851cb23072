package fetch

import (
	"math"
	"time"
)

const (
	// A layer that is slowed down keeps at least minSlots. Its limit then doubles every
	// minDoubling or, if that is longer, in the time that the failed fetch took.
	minSlots    = 2
	minDoubling = 2 * time.Second
	// After so many doublings a limit is above any upstream.max_requests.
	maxDoublings = 16
)

// shares limits how many of a host's slots each layer may hold.
type shares struct {
	firstLayer    string
	severalLayers bool
	held          map[string]int
	slowed        map[string]slowdown
}

// slowdown is a limit that grows back with time.
type slowdown struct {
	slots    int
	since    time.Time
	doubling time.Duration
}

func (s *shares) add(layer string) {
	if s.held == nil {
		s.firstLayer, s.held, s.slowed = layer, map[string]int{}, map[string]slowdown{}
	}
	s.severalLayers = s.severalLayers || layer != s.firstLayer
}

func (s *shares) count(layer string, change int) {
	s.held[layer] += change
	if s.held[layer] == 0 {
		delete(s.held, layer)
	}
}

// allow reports whether a layer may take one of the free slots. Where the host has other layers, it
// leaves one free for each eight that it holds, since a fetch that hangs cannot be made to give its slot up.
func (s *shares) allow(layer string, free int) bool {
	held := s.held[layer]
	if s.severalLayers && free <= (held+7)/8 {
		return false
	}
	slow, slowed := s.slowed[layer]
	if !slowed {
		return true
	}
	doublings := float64(time.Since(slow.since)) / float64(slow.doubling)
	if doublings > maxDoublings {
		delete(s.slowed, layer)
		return true
	}
	return held < int(float64(slow.slots)*math.Exp2(doublings))
}

// halve lowers a layer's limit to half of what it holds. It ignores a fetch that began before the limit was last lowered, since that says nothing about the new one.
func (s *shares) halve(layer string, started, now time.Time) {
	if held := s.held[layer]; held > minSlots && started.After(s.slowed[layer].since) {
		s.slowed[layer] = slowdown{max(held/2, minSlots), now, max(now.Sub(started), minDoubling)}
	}
}
