package predict

import (
	"math"
	"slices"

	"foretile/tile"
)

const (
	// Examples are bounded for each session and for all together.
	maxSessionExamples = 512
	maxExamples        = 100_000
	// lateWorth is what a fetch that was still on its way counts for, if it had nearly arrived.
	lateWorth = 0.3
)

// The regression learns what fetching a tile now is worth, compared with waiting for the client's next
// move. A tile that the next move asks for is worth 1. Any other is worth the chance that it has after that
// move, but no more than the origin's price, since a likelier tile would be fetched then anyway.

// An example is a candidate tile, kept for training until it is known what fetching it was worth.
type example struct {
	features features
	coord    tile.Coord
	prior    float32
	chance   float32
	// outcome is what the example is worth unless its tile is asked for.
	outcome float32
	action  action
	view    uint8
	// replaced says that the view's next guesses have been made, at replacedAt.
	replaced           bool
	madeAt, replacedAt int64
}

// settleExamples learns from the examples whose tiles a burst asked for, and from those that can no longer change.
func (m *auto) settleExamples(s *session) {
	latency, price := s.Origin.latency(), s.Origin.price
	abandonedBefore := s.burst.began - s.patience()
	s.examples = slices.DeleteFunc(s.examples, func(e example) bool {
		askedAt, asked := m.asked.get(e.coord)
		switch {
		case asked && latency > 0 && askedAt < e.madeAt+latency:
			// It would have been late: no fetch is wasted, and only part of the wait is saved.
			e.outcome = price + (1-price)*lateWorth*float32(max(askedAt-e.madeAt, 0))/float32(latency)
		case asked && !e.replacedInTime(askedAt, latency):
			e.outcome = 1
		case !asked && !e.replacedInTime(s.burst.latest, latency) && e.madeAt >= abandonedBefore:
			return false
		}
		m.learn(s, &e)
		return true
	})
}

// replacedInTime reports whether a later guess for the example's tile would have arrived by a time.
func (e *example) replacedInTime(by, latency int64) bool {
	return e.replaced && e.replacedAt+latency <= by
}

// replaceExamples values earlier examples by the chances that their tiles have now, less the cost of their room since.
func (m *auto) replaceExamples(s *session, earlier []example, now int64) {
	costPerPace := s.Origin.displacement()
	// Guesses give fewer hits than foretold when the pool loses tiles, which an early one risks for longer.
	discount := float32(math.Sqrt(s.Origin.accuracy.lowestRatio()))
	for i := range earlier {
		e := &earlier[i]
		if e.replaced || s.views.isSomeoneElses(e.view) {
			continue
		}
		chance, _ := m.chances.get(e.coord)
		worth := discount * min(chance, s.Origin.price)
		cost := costPerPace * float64(max(now-e.madeAt, 0)) / float64(s.pace)
		e.replaced, e.replacedAt, e.outcome = true, now, max(worth-float32(cost), 0)
	}
}

func (m *auto) idle(s *session) {
	for i := range s.examples {
		m.learn(s, &s.examples[i])
	}
	m.exampleSlots -= cap(s.examples)
	s.examples = nil
}

func (m *auto) learn(s *session, e *example) {
	m.regression.learn(e.prior, &e.features, e.outcome)
	fade := 1 - e.chance/32
	s.expectedHits[e.action], s.actualHits[e.action] = s.expectedHits[e.action]*fade+e.chance, s.actualHits[e.action]*fade+e.outcome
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
