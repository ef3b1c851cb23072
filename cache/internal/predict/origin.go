package predict

import (
	"math"

	"foretile/cache/internal/gudc"
	"foretile/tile"
)

const (
	// leastChance is what a guess must promise, however many tokens there are.
	leastChance = 0.05
	// lookupChance is what a guess must promise to be looked for in the lower tiers alone.
	lookupChance = 0.25
	// The reserve is what the budget earned in about reserveTime, and at least leastReserve.
	// The emptier it is, the surer a guess must be.
	reserveTime  = 5 * second
	leastReserve = 2
	// maxSavings bounds the tokens of a quiet origin, and maxDebt what prefetch can owe.
	maxSavings = 200
	maxDebt    = 2000
	// margin is kept back from the budget, since the shadow is not an exact copy. A sampled
	// one is less so, and gets twice as much.
	margin = 0.01
	// maxUnmatched lets chance differences between the cache and its shadow cancel out.
	maxUnmatched = 256
	// The record halves in recordHalfLife, and starts as if recordPrior guesses had paid.
	recordHalfLife = 30 * second
	recordPrior    = 5
	// The mean harm of a guess is taken over harmPrior more than were sent, and counts harmWeight
	// times: the last guesses displace better tiles than the first, and are wasted more often.
	harmPrior  = 200
	harmWeight = 2.5
)

// Guess is a tile worth fetching.
type Guess struct {
	Source
	Coord tile.Coord
	bet   *bet
}

// Origin is the budget and the waiting guesses of one origin server. A token is one fetch.
type Origin struct {
	planner   *Planner
	offLimits bool
	pace      pace
	queue     queue
	tokens    float64
	reserve   float64
	// unmatched counts the shadow's misses that the cache has not had, so far.
	unmatched int
	// The record: recent guesses numbered sent, were expected to remove promised misses and
	// did remove gained, and caused harm more by pushing other tiles out.
	sent, promised, gained, harm float64
	agedAt                       int64
}

// earn credits a fetch that a cache without prefetch would have made. If the shadow
// says that it would not, prefetch pushed the tile out, and has to pay for it.
func (o *Origin) earn(id uint64) {
	misses := 1.0
	if shadow := &o.planner.shadow; shadow.samples(id) {
		if o.unmatched > 0 {
			o.unmatched--
		} else {
			misses -= float64(shadow.scale)
			o.harm += float64(shadow.scale)
		}
	}
	budget := o.planner.budget - min(o.planner.budget/10, margin*float64(min(o.planner.shadow.scale, 2)))
	o.reserve += budget
	o.tokens = min(max(o.tokens+misses*(1+budget), -maxDebt), max(o.reserve, maxSavings))
}

func (o *Origin) advance(now int64) {
	if elapsed := float64(now - o.agedAt); math.Abs(elapsed) >= float64(100*millisecond) {
		elapsed, o.agedAt = max(elapsed, 0), now
		o.reserve *= math.Exp(-elapsed / float64(reserveTime))
		fade := math.Exp2(-elapsed / float64(recordHalfLife))
		o.sent, o.promised, o.gained, o.harm = o.sent*fade, o.promised*fade, o.gained*fade, o.harm*fade
		o.pace.age(elapsed)
		o.queue.dropStale(now)
	}
}

// threshold is the chance that a guess needs, with so many more tokens than at present.
func (o *Origin) threshold(more float64) float32 {
	tokens := o.tokens + more
	if tokens < 1 || o.planner.budget == 0 {
		return math.MaxFloat32
	}
	// A guess has to be worth more than the tile that it displaces, at the odds it really has.
	cost := leastChance + harmWeight*o.harm/(o.sent+harmPrior)
	kept := min((o.gained+recordPrior)/(o.promised+recordPrior), 1)
	return float32(max(cost/kept, 1-tokens/max(o.reserve, leastReserve)))
}

// offer queues a guess for a session's client, unless it has no prospect of being sent.
func (s *session) offer(at tile.Coord, chance float32, now int64) {
	if chance >= s.leastOffer && s.Set.Limits.Contains(at) {
		s.Origin.queue.push(offer{session: s, move: s.offerMove, chance: chance, coord: at, made: now})
	}
}

// openOffers prepares for offers that hold until the end of the burst after a move. It allows
// for the tokens that will come from the fetches which the client is waiting for.
func (s *session) openOffers(move uint32) {
	o := s.Origin
	s.offerMove, s.leastOffer = move, o.threshold(float64(s.waits)*o.planner.budget)
	if o.planner.lookups {
		s.leastOffer = min(s.leastOffer, lookupChance)
	}
}

// Waiting reports whether there are guesses that Next may yet return.
func (o *Origin) Waiting() bool { return o.queue.count > 0 }

// Next returns the best guess that is affordable and wanted, and charges for it. The
// caller asks as often as Room allows, and reports the end of the fetch with Landed.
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
		if g.Origin == o && !o.planner.ledger.flying(id) && wanted(g) {
			o.tokens--
			o.sent++
			o.pace.flying++
			g.bet = o.planner.ledger.place(o, id, best.chance, now)
			return g, true
		}
	}
	return Guess{}, false
}

// NextLookup returns the best likely guess that Next has left and that has not been
// returned before. It is free, so the caller may try only the lower tiers for it.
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
