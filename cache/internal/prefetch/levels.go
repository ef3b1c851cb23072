package prefetch

import (
	"foretile/cache/internal/gudc"
	"foretile/tile"
	"foretile/upstream"
)

// maxProbes is how many guesses may try a level that has given no usable tile yet. Some
// origins answer 500 for a level that they lack, and ten of those open a circuit breaker.
const maxProbes = 4

// levels remembers which zoom levels of which sets are worth asking for. A level takes
// the place of another with the same index.
type levels [4096]level

type level struct {
	id     uint64
	probes uint8
	proven bool
}

func (ls *levels) of(src *upstream.Source, at tile.Coord) *level {
	id := gudc.ID(src.Key(tile.Coord{Z: at.Z}))
	l := &ls[id%uint64(len(ls))]
	if l.id != id {
		*l = level{id: id}
	}
	return l
}

// admit reports whether a guess may go, and counts it if it is a probe.
func (l *level) admit() bool {
	if !l.proven && l.probes < maxProbes {
		l.probes++
		return true
	}
	return l.proven
}

// refund is for a guess that did not reach the origin.
func (l *level) refund() { l.probes -= min(l.probes, 1) }

func (l *level) prove() { l.proven = true }

// bar stops guesses until some other fetch of the level gives a usable tile.
func (l *level) bar() { l.proven, l.probes = false, maxProbes }
