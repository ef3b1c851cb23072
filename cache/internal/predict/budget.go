package predict

import (
	"math"

	"foretile/cache/internal/gudc"
	"foretile/tile"
)

const (
	// leastChance is the lowest chance of use at which a guess is sent, however many tokens there are.
	leastChance = 0.05
	// lookupChance is the lowest chance at which a guess is looked for in the lower tiers, which is free.
	lookupChance = 0.25
	// Tokens are compared with those gained in about the last creditTime, or with leastCredit.
	// The fewer of them are left, the likelier a guess must be.
	creditTime  = 5 * second
	leastCredit = 2
	// The number of tokens stays from -maxDebt to maxSavings, or to the recent credit if that is more.
	maxSavings = 200
	maxDebt    = 2000
	// margin is taken off the budget, since the shadow cache is not exact. It is doubled when that
	// follows only a sample of the keys.
	margin = 0.01
	// Up to maxShadowMisses are carried over, so that random differences between the caches cancel out.
	maxShadowMisses = 256
	// The sums behind an origin's accuracy halve in accuracyHalfLife, and start as if accuracyPrior
	// guesses had been right.
	accuracyHalfLife = 30 * second
	accuracyPrior    = 5
	// The misses caused per guess are averaged over displacementPrior more guesses than were sent, and
	// weighted up: the last guesses displace better tiles than the first, and are wasted more often.
	displacementPrior  = 200
	displacementWeight = 2.5
)

// Guess is a tile worth fetching.
type Guess struct {
	Source
	Coord    tile.Coord
	prefetch *prefetch
}

// Origin is the budget and the queued guesses of one origin server. The budget is a token bucket:
// every fetch costs a token, and each miss that a cache without prefetch would have had adds 1 + budget.
type Origin struct {
	planner      *Planner
	excluded     bool
	load         load
	queue        queue
	tokens       float64
	recentCredit float64
	// shadowMisses counts the shadow cache's misses that no fetch or used prefetch has matched yet.
	shadowMisses int
	// These are decaying sums over recent guesses: how many were sent, the hits that their chances
	// foretold, the hits that they gave, and the misses that they caused by displacing other tiles.
	sent, expectedHits, actualHits, causedMisses float64
	agedAt                                       int64
}

// credit adds the tokens for a tile that a client needed from the origin. If the shadow cache did not
// miss it, then prefetch displaced it, so it adds none and its fetch comes out of the budget.
func (o *Origin) credit(id uint64) {
	misses := 1.0
	if shadow := &o.planner.shadow; shadow.samples(id) {
		if o.shadowMisses > 0 {
			o.shadowMisses--
		} else {
			misses -= float64(shadow.scale)
			o.causedMisses += float64(shadow.scale)
		}
	}
	budget := o.planner.budget - min(o.planner.budget/10, margin*float64(min(o.planner.shadow.scale, 2)))
	o.recentCredit += budget
	o.tokens = min(max(o.tokens+misses*(1+budget), -maxDebt), max(o.recentCredit, maxSavings))
}

func (o *Origin) advance(now int64) {
	if elapsed := float64(now - o.agedAt); math.Abs(elapsed) >= float64(100*millisecond) {
		elapsed, o.agedAt = max(elapsed, 0), now
		o.recentCredit *= math.Exp(-elapsed / float64(creditTime))
		fade := math.Exp2(-elapsed / float64(accuracyHalfLife))
		o.sent, o.expectedHits, o.actualHits, o.causedMisses = o.sent*fade, o.expectedHits*fade, o.actualHits*fade, o.causedMisses*fade
		o.load.age(elapsed)
		o.queue.dropStale(now)
	}
}

// threshold is the chance of use that a guess needs in order to be sent, if there were more tokens than now.
func (o *Origin) threshold(more float64) float32 {
	tokens := o.tokens + more
	if tokens < 1 || o.planner.budget == 0 {
		return math.MaxFloat32
	}
	// A guess must gain more hits than it displaces, once its chance is corrected by recent accuracy.
	cost := leastChance + displacementWeight*o.causedMisses/(o.sent+displacementPrior)
	accuracy := min((o.actualHits+accuracyPrior)/(o.expectedHits+accuracyPrior), 1)
	return float32(max(cost/accuracy, 1-tokens/max(o.recentCredit, leastCredit)))
}

// offer queues a guess for a session's client, unless it has no prospect of being sent.
func (s *session) offer(at tile.Coord, chance float32, now int64) {
	if chance >= s.leastOffer && s.Set.Limits.Contains(at) {
		s.Origin.queue.push(offer{session: s, move: s.offerMove, chance: chance, coord: at, made: now})
	}
}

// openOffers starts a round of offers, which go stale once session.move has passed move. Their
// threshold allows for the tokens that the client's pending misses are about to add.
func (s *session) openOffers(move uint32) {
	o := s.Origin
	s.offerMove, s.leastOffer = move, o.threshold(float64(s.misses)*o.planner.budget)
	if o.planner.lookups {
		s.leastOffer = min(s.leastOffer, lookupChance)
	}
}

// Waiting reports whether there are guesses that Next may yet return.
func (o *Origin) Waiting() bool { return o.queue.count > 0 }

// Next spends a token on the likeliest guess that passes the threshold and is wanted. The caller
// asks as often as FreeSlots allows, and reports the end of each fetch with Done.
func (o *Origin) Next(now int64, wanted func(Guess) bool) (Guess, bool) {
	for threshold := o.threshold(0); o.Waiting(); {
		best := o.queue.best()
		if best.chance < threshold {
			break
		}
		if o.queue.dropBest(); !best.current(now) {
			continue
		}
		g := Guess{Source: best.session.Source, Coord: best.coord}
		id := gudc.ID(g.Set.Key(g.Coord))
		if g.Origin == o && !o.planner.tracker.isInFlight(id) && wanted(g) {
			o.tokens--
			o.sent++
			o.load.prefetches++
			g.prefetch = o.planner.tracker.add(o, id, best.chance, now)
			return g, true
		}
	}
	return Guess{}, false
}

// NextLookup returns, once each and likeliest first, the likely guesses that Next has left queued.
// They cost no token, so the caller may try only the lower tiers for them.
func (o *Origin) NextLookup(now int64, wanted func(Guess) bool) (Guess, bool) {
	for grade := grades - 1; grade >= gradeOf(lookupChance); grade-- {
		for i := range o.queue.byGrade[grade] {
			if f := &o.queue.byGrade[grade][i]; !f.lookedUp && f.current(now) {
				f.lookedUp = true
				if g := (Guess{Source: f.session.Source, Coord: f.coord}); wanted(g) {
					return g, true
				}
			}
		}
	}
	return Guess{}, false
}
