package predict

import (
	"cmp"
	"slices"

	"foretile/tile"
)

const (
	// maxCandidates bounds the tiles of one round of offers, and maxExpected those that are protected in one block.
	maxCandidates = 1024
	maxExpected   = 32
	// A tile that came with its block has no score, and losing it costs a whole fetch. So it is protected from keepChance up.
	keepChance = 0.02
	// Neighbours are mostly asked for together, so all but the likeliest tile of a block add only
	// neighbourWeight of their chances to that of the block.
	neighbourWeight = 0.2
	// A block that gives usualHits when it is used ranks as one tile of the same chance does.
	usualHits = 3
)

// A candidate is a tile that a client may ask for, in a source that has blocks.
type candidate struct {
	block  uint64
	coord  tile.Coord
	chance float32
}

// closeOffers ends a round of offers. In a source that has blocks, it makes one offer for each.
func (s *session) closeOffers(now int64) {
	p := s.Origin.planner
	if len(p.candidates) == 0 {
		return
	}
	slices.SortFunc(p.candidates, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(a.block, b.block), cmp.Compare(keyOf(a.coord), keyOf(b.coord)), likeliestFirst(a, b))
	})
	rest := slices.CompactFunc(p.candidates, func(a, b candidate) bool { return a.coord == b.coord })
	for len(rest) > 0 {
		end := 1
		for end < len(rest) && rest[end].block == rest[0].block {
			end++
		}
		s.offerBlock(rest[:end], now)
		rest = rest[end:]
	}
	p.candidates = p.candidates[:0]
}

func likeliestFirst(a, b candidate) int { return cmp.Compare(b.chance, a.chance) }

// offerBlock protects those of one block's candidates that are cached or on their way, and offers to fetch the rest.
func (s *session) offerBlock(candidates []candidate, now int64) {
	p, block := s.Origin.planner, candidates[0].block
	absent := candidates[:0]
	for _, c := range candidates {
		if !p.cached(s.Source, c.coord) {
			absent = append(absent, c)
		} else if c.chance >= keepChance {
			s.guess(c.coord, c.chance, now).Keep()
		}
	}
	if len(absent) == 0 {
		return
	}
	slices.SortStableFunc(absent, likeliestFirst)
	absent = absent[:min(len(absent), maxExpected)]
	if sent := p.tracker.inFlight[block]; sent != nil {
		sent.expected = s.expect(sent.expected, absent, now)
	} else if missed := p.arrivals[block]; missed != nil {
		missed.expected = s.expect(missed.expected, absent, now)
	} else if chance, rank := rateBlock(absent); rank >= s.leastOffer {
		s.Origin.queue.push(offer{session: s, move: s.offerMove, chance: chance, rank: rank, coord: absent[0].coord, others: slices.Clone(absent[1:]), made: now})
	}
}

// rateBlock takes a block's candidates, likeliest first, and returns the chance that any of them is asked for.
// The odds of its rank are the hits that a fetch is expected to give, against the chance that it is wasted.
func rateBlock(candidates []candidate) (chance, rank float32) {
	hits, wasted := candidates[0].chance, 1-candidates[0].chance
	for _, c := range candidates[1:] {
		hits, wasted = hits+c.chance, wasted*(1-neighbourWeight*c.chance)
	}
	return 1 - wasted, hits / (hits + usualHits*wasted)
}

// expect appends guesses for those of the candidates that are worth protecting.
func (s *session) expect(expected []Guess, candidates []candidate, now int64) []Guess {
	for _, c := range candidates {
		if c.chance >= keepChance && len(expected) < maxExpected {
			expected = append(expected, s.guess(c.coord, c.chance, now))
		}
	}
	return expected
}

// keepBlock protects the tiles of a prefetched block: the expected ones by their own chances, and the rest hardly at all.
func (g Guess) keepBlock(now int64) {
	slight := protection(keepChance, now, int64(patiencePaces*g.Origin.pace))
	slight.InBlock = true
	for at := range g.Block(g.Coord) {
		g.Origin.planner.protect(g.Set.Key(at), slight)
	}
	g.Keep()
	keepAll(g.Others)
	keepAll(g.prefetch.expected)
}

func keepAll(guesses []Guess) {
	for _, g := range guesses {
		g.Keep()
	}
}
