package predict

import (
	"slices"

	"foretile/cache/internal/gudc"
	"foretile/tile"
)

// An action is what a client might do next that would make it want a tile. Saved models depend on the order.
type action uint8

const (
	byPan action = iota
	byZoomIn
	byZoomOut
	bySequence
	byZoomInTwo
	byZoomOutTwo
	byZoomInThree
	byZoomOutThree
	actionCount
)

const (
	sequenceContextsLog2 = 15
	sequenceDepth        = 2
	sequenceWindow       = 3

	leastTiles = 4 // requested at one place, before it is taken for a map

	// A candidate with a built-in chance below leastPrior is ignored. One burst in
	// exploreOneIn is enough to notice that the unlikely ones have improved.
	leastPrior   = 0.01
	leastExample = 0.08
	exploreOneIn = 8
	// bestFade multiplies an action's best recent chance at each burst.
	bestFade = 0.99
)

// auto is the default model. It extrapolates a map's motion, which works in areas that nobody has
// viewed, and runs GUDC over the sequence of places that each client views.
type auto struct {
	baseModel
	regression regression
	sequences  *gudc.Table[position] // nil for motion alone
	popularity popularity
	pans       allClientPans
	// best is the highest chance that each action has had lately, after each kind of move.
	best         [actionCount][kindCount]float32
	bursts       uint64
	exampleSlots int // the capacity of all sessions' examples

	// These describe the burst in hand: when it asked for each tile, how many clients
	// had asked for its tiles before on average, and the chance of each candidate.
	asked    tileTable[int64]
	visitors float32
	chances  tileTable[float32]
}

func newAuto(sequences bool) *auto {
	m := &auto{}
	for kind := range kindCount {
		for _, z := range zooms {
			m.best[z.action][kind] = 1
		}
	}
	if sequences {
		m.sequences = gudc.NewTable[position](sequenceContextsLog2, sequenceDepth, sequenceWindow)
	}
	return m
}

// worthExamining reports whether a chance reaches a limit. On one burst in exploreOneIn, every chance passes.
// That burst is picked at random, or a regular pattern of moves could always miss it.
func (m *auto) worthExamining(chance, limit float32) bool {
	return chance >= limit || gudc.Mix(m.bursts)%exploreOneIn == 0
}

func (m *auto) burst(s *session, now int64) {
	b := outline(s.burst.tiles)
	if !b.fitsOneMap() && len(s.examples) == 0 {
		return
	}
	nothingNew := !slices.ContainsFunc(s.burst.tiles, s.lacks)
	m.noteRequests(s)
	m.settleExamples(s)
	v := s.follow(b, now)
	// A few tiles that happen to lie together are not a map.
	if v == nil || v.tilesHere < leastTiles {
		return
	}
	m.bursts++
	m.pans.update(v)
	m.chances.clear()
	earlier := len(s.examples)
	// Opening or reloading a cached map shows no motion, and should cost the origin nothing.
	reopened := s.burst.misses == 0 && (nothingNew || !s.hasBurst && v.kind == jumped)
	if !reopened {
		m.guessMotion(s, v, now)
	}
	if m.sequences != nil && !v.partial {
		m.guessSequence(s, v, now)
	}
	m.replaceExamples(s, s.examples[:earlier], now)
	m.reviewKept(s, now)
}

func (m *auto) noteRequests(s *session) {
	m.asked.clear()
	visitors := 0
	for i, c := range s.burst.tiles {
		m.asked.raise(c, s.burst.began+int64(s.burst.delays[i])*millisecond)
		visitors += int(m.popularity.of(s.Set, c))
		if !s.requested.has(c) {
			m.popularity.add(s.Set, c)
		}
	}
	m.visitors = float32(visitors) / float32(len(s.burst.tiles))
}

func (m *auto) guessMotion(s *session, v *view, now int64) {
	m.guessPans(s, v, now)
	for _, z := range zooms {
		// Where nobody zooms that way, as in vehicles, most of the work can be spared.
		if best := &m.best[z.action][v.kind]; m.worthExamining(*best, z.leastChance) {
			*best *= bestFade
			m.guessZoom(s, v, z, now)
		}
	}
}

// consider offers a candidate at its learned chance, and keeps it to learn from.
func (m *auto) consider(s *session, act action, at tile.Coord, prior float64, f *features, now int64) {
	v := &s.views.list[0]
	e := example{features: *f, coord: at, prior: logit(min(prior, 0.98)), view: v.id, action: act, madeAt: now}
	e.features.setPrior(e.prior)
	e.features.setPopularity(act, m.popularity.of(s.Set, at), m.visitors)
	e.chance = m.regression.chance(e.prior, &e.features)
	s.offer(at, e.chance, now)
	m.chances.raise(at, e.chance)
	best := &m.best[act][v.kind]
	*best = max(*best, e.chance)
	if m.worthExamining(e.chance, leastExample) && m.makeRoom(s) {
		s.examples = append(s.examples, e)
	}
}
