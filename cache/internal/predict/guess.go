package predict

import (
	"foretile/cache/internal/evict"
	"foretile/tile"
)

// lookupChance is the lowest chance at which a guess is looked for in the lower tiers, which is free.
const lookupChance = 0.25

// Guess is a tile worth fetching, with the rest of its block.
type Guess struct {
	Source
	Coord tile.Coord
	// Others are the likely tiles that share its block. A lower tier gives them only if it is asked for each.
	Others     []Guess
	chance     float32
	prefetch   *prefetch
	protection evict.Protection
	// The session may have passed to another client by the time that the tile arrives.
	session    *session
	sessionKey uint64
}

func (f *offer) guess() Guess {
	g := f.session.guess(f.coord, f.chance, f.made)
	g.Others = f.session.expect(nil, f.others, f.made)
	return g
}

func (s *session) guess(at tile.Coord, chance float32, made int64) Guess {
	g := Guess{Source: s.Source, Coord: at, chance: chance, protection: protection(chance, made, s.patience()), session: s, sessionKey: s.key}
	if _, hasChances := s.Origin.planner.model.(*auto); !hasChances {
		g.protection.Worth = 0 // the other models only rank one move's guesses, so a full pool gives up its oldest
	}
	return g
}

// offer queues a guess for a session's client, unless it has no prospect of being sent. One that is part of a block waits for closeOffers.
func (s *session) offer(at tile.Coord, chance float32, now int64) {
	switch p := s.Origin.planner; {
	case !s.hasBlocks():
		if chance >= s.leastOffer && s.Set.Limits.Contains(at) {
			s.Origin.queue.push(offer{session: s, move: s.offerMove, chance: chance, rank: chance, coord: at, made: now})
		}
	case (p.budget > 0 || p.lookups) && len(p.candidates) < maxCandidates && s.Set.Limits.Contains(at):
		p.candidates = append(p.candidates, candidate{s.blockID(at), at, chance})
	}
}

// openOffers starts a round of offers, which go stale once session.move has passed move. Their
// threshold allows for the tokens that the client's pending misses are about to add.
func (s *session) openOffers(move uint32) {
	o := s.Origin
	s.offerMove, s.leastOffer = move, o.threshold(float64(s.burst.fetches)*o.planner.budget)
	o.notePrice(s.leastOffer)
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
		if best.rank < threshold {
			break
		}
		o.queue.dropBest()
		if !best.current(now) {
			continue
		}
		g := best.guess()
		id := g.blockID(g.Coord)
		if g.Origin == o && o.planner.tracker.inFlight[id] == nil && o.planner.arrivals[id] == nil && wanted(g) {
			o.tokens--
			o.sent++
			o.recentlySent += float64(1 + len(g.Others))
			o.load.prefetches++
			g.prefetch = o.planner.tracker.add(id, best.chance, now)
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
				if g := f.guess(); wanted(g) {
					return g, true
				}
			}
		}
	}
	return Guess{}, false
}
