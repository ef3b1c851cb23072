package predict

import (
	"math"
	"slices"

	"foretile/cache/internal/gudc"
	"foretile/tile"
)

// An action is what a client might do next that would make it want a tile.
type action uint8

const (
	byPan action = iota
	byZoomIn
	byZoomOut
	bySequence
	actionCount
)

const (
	sequenceContextsLog2 = 15
	sequenceDepth        = 2
	sequenceWindow       = 3

	leastTiles = 4 // requested at one place, before it is taken for a map

	// A candidate with a built-in chance below leastPrior is ignored. One with a learned chance below
	// exploreBelow is learned from on only one burst in exploreOneIn, which is enough to notice an improvement.
	leastPrior   = 0.01
	exploreBelow = 0.04
	exploreOneIn = 8
	// bestFade multiplies an action's best recent chance at each burst.
	bestFade = 0.99
	// An example is learned from after exampleMoves. Its outcome is 1 if the first of those moves
	// wanted the tile, and laterWorth if a later one did.
	exampleMoves = 3
	laterWorth   = 0.2
	// Examples are bounded for each session and for all together.
	maxSessionExamples = 512
	maxExamples        = 1 << 17
)

// auto is the default model. It extrapolates a map's motion, which works in areas that nobody has
// viewed, and runs GUDC over the sequence of places that each client views.
type auto struct {
	baseModel
	regression regression
	sequences  *gudc.Table[position] // nil for motion alone
	// best is the highest chance that each action has had lately, after each kind of move.
	best         [actionCount][kindCount]float32
	bursts       int
	exampleSlots int // the capacity of all sessions' examples
}

// An example is a candidate tile, kept for training until it is known whether the client wanted it.
type example struct {
	features features
	coord    tile.Coord
	prior    float32
	chance   float32
	outcome  float32
	move     uint32
	action   action
	madeAt   int64
}

func newAuto(sequences bool) *auto {
	m := &auto{}
	for kind := range kindCount {
		m.best[byZoomIn][kind], m.best[byZoomOut][kind] = 1, 1
	}
	if sequences {
		m.sequences = gudc.NewTable[position](sequenceContextsLog2, sequenceDepth, sequenceWindow)
	}
	return m
}

func (m *auto) exploring() bool { return m.bursts%exploreOneIn == 0 }

func (m *auto) burst(s *session, now int64) {
	m.labelExamples(s)
	// Opening or reloading a cached map shows no motion, and should cost the origin nothing.
	reopened := s.misses == 0 && (s.ended == 0 || !slices.ContainsFunc(s.burst, s.lacks))
	v := s.follow(now)
	// A few tiles that happen to lie together are not a map.
	if v == nil || v.tilesHere < leastTiles {
		return
	}
	m.bursts++
	if !reopened {
		m.guessMotion(s, v, now)
	}
	if m.sequences != nil && !v.partial {
		m.guessSequence(s, v, now)
	}
}

func (m *auto) guessMotion(s *session, v *view, now int64) {
	m.guessPans(s, v, now)
	for _, act := range [...]action{byZoomIn, byZoomOut} {
		// Where nobody zooms, as in vehicles, most of the work can be spared.
		if best := &m.best[act][v.kind]; *best >= exploreBelow || m.exploring() {
			*best *= bestFade
			m.guessZooms(s, v, act, now)
		}
	}
}

// labelExamples marks the examples whose tiles a burst asked for, and learns from those that are old enough.
func (m *auto) labelExamples(s *session) {
	b, _ := outline(s.burst)
	done := 0
	for i := range s.examples {
		e := &s.examples[i]
		age, moves := s.began-e.madeAt, s.move-e.move
		x, y := int64(e.coord.X), int64(e.coord.Y)
		if e.outcome == 0 && e.coord.Z == b.z && x >= b.first[0] && x <= b.last[0] && y >= b.first[1] && y <= b.last[1] &&
			slices.Contains(s.burst, e.coord) {
			// A tile wanted several moves on could have waited for a surer guess.
			e.outcome = 1
			if moves > 1 && age > second/2 {
				e.outcome = laterWorth
			}
		}
		if moves >= exampleMoves && age > second {
			done = i + 1
		}
	}
	m.learn(s, done)
}

func (m *auto) idle(s *session) {
	m.learn(s, len(s.examples))
	m.exampleSlots -= cap(s.examples)
	s.examples = nil
}

// learn trains on a session's oldest examples, and drops them.
func (m *auto) learn(s *session, count int) {
	for i := range s.examples[:count] {
		e := &s.examples[i]
		m.regression.learn(e.prior, &e.features, e.outcome)
		fade := 1 - e.chance/32
		s.expectedHits[e.action], s.actualHits[e.action] = s.expectedHits[e.action]*fade+e.chance, s.actualHits[e.action]*fade+e.outcome
	}
	s.examples = slices.Delete(s.examples, 0, count)
}

// sharedFeatures returns the features that are the same for all of a view's candidates for one action.
// Each packs a few small numbers into one index.
func (s *session) sharedFeatures(v *view, act action) (f features) {
	after := uint16(act)*uint16(kindCount) + uint16(v.kind)
	pause := bucket(v.pause/millisecond, 100, 300, 700, 1500, 3000, 6000, 15000)
	if v.partial {
		pause = 8
	}
	accuracy := bucket((s.actualHits[act]+4)/(s.expectedHits[act]+4), 0.2, 0.35, 0.55, 0.8, 1.1, 1.4, 1.8, 2.4, 3.2)
	f[0] = (after*uint16(kindCount)+uint16(v.lastKind))*8 + bucket(v.tileCount, 2, 3, 5, 8, 12, 20, 32)
	f[1] = after*16 + pause
	f[2] = after*16 + accuracy
	f[3] = uint16(act)*64 + uint16(min(v.z, 63))
	f[4] = after
	return f
}

// consider offers a candidate at its learned chance, and keeps it to learn from.
func (m *auto) consider(s *session, act action, at tile.Coord, prior float64, f features, now int64) {
	e := example{features: f, coord: at, prior: logit(min(prior, 0.98)), move: s.move, action: act, madeAt: now}
	e.features[4] = f[4]*32 + uint16(min(max(e.prior*3+16, 0), 31))
	e.chance = m.regression.chance(e.prior, &e.features)
	s.offer(at, e.chance, now)
	best := &m.best[act][s.views.list[0].kind]
	*best = max(*best, e.chance)
	if (e.chance >= exploreBelow || m.exploring()) && m.makeRoom(s) {
		s.examples = append(s.examples, e)
	}
}

// makeRoom reports whether a session can have one more example, and grows its slice if need be.
func (m *auto) makeRoom(s *session) bool {
	held := cap(s.examples)
	if len(s.examples) < held {
		return true
	}
	more := max(held, maxSessionExamples/8)
	if held == maxSessionExamples || m.exampleSlots+more > maxExamples {
		return false
	}
	m.exampleSlots += more
	s.examples = append(make([]example, 0, held+more), s.examples...)
	return true
}

func (s *session) lacks(c tile.Coord) bool { return s.Set.Limits.Contains(c) && !s.requested.has(c) }

// covers is the chance that a map of some size, whose centre is expected at a distance
// from a tile's and is uncertain by a deviation, shows part of that tile along one axis.
func covers(distance, size, deviation float64) float64 {
	reach, distance := (size+1)/2, math.Abs(distance)
	return normal((reach-distance)/deviation) - normal((-reach-distance)/deviation)
}

// normal approximates the standard normal distribution function.
func normal(x float64) float64 { return float64(logistic(float32(1.7 * x))) }

// chanceBucket puts a chance in one of eight ranges.
func chanceBucket(p float64) uint16 { return bucket(p, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9) }
