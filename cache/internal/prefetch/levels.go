package prefetch

import (
	"foretile/cache/internal/gudc"
	"foretile/tile"
	"foretile/upstream"
)

// maxProbes is how many guesses may try a level that has given no usable tile yet. Some
// origins answer 500 for a level that they lack, and after a few more of those the level is held back.
const maxProbes = 4

// levels remembers which zoom levels of which sets give usable tiles. It is a hash table in
// which a collision replaces the older entry.
type levels [4096]level

type level struct {
	id     uint64
	probes uint8 // guesses sent while it was not known to work
	works  bool  // it has given a usable tile since its last failed guess
}

func (ls *levels) of(src *upstream.Source, at tile.Coord) *level {
	id := gudc.ID(src.Key(tile.Coord{Z: at.Z}))
	l := &ls[id%uint64(len(ls))]
	if l.id != id {
		*l = level{id: id}
	}
	return l
}

// allowGuess reports whether a guess may be sent, and counts it if it is a probe.
func (l *level) allowGuess() bool {
	if !l.works && l.probes < maxProbes {
		l.probes++
		return true
	}
	return l.works
}

// notSent takes back the probe of a guess that did not reach the origin.
func (l *level) notSent() { l.probes -= min(l.probes, 1) }

func (l *level) succeeded() { l.works = true }

// failed stops guesses until some other fetch of the level gives a usable tile.
func (l *level) failed() { l.works, l.probes = false, maxProbes }
