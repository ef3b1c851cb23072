package predict

import (
	"testing"
	"time"

	"foretile/cache/internal/evict"
	"foretile/tile"
)

// site is a planner with a cache that never evicts and an origin that answers at once.
type site struct {
	*Planner
	Source
	now     int64
	pause   time.Duration // after each look
	cached  map[tile.Coord]bool
	guesses []tile.Coord
	worth   map[tile.Coord]float64 // of each cached tile's latest protection
}

var anyTile = Stored{Bytes: 10_000, Lifetime: time.Hour}

func newSite(t testing.TB, model string, budget float64) *site {
	t.Helper()
	s := &site{now: 1000 * second, pause: 1500 * time.Millisecond, cached: map[tile.Coord]bool{}, worth: map[tile.Coord]float64{}}
	p, err := NewPlanner(Options{
		Model: model, Budget: budget, Capacity: 1 << 40, Protect: s.noteProtection,
		Cached:    func(_ Source, at tile.Coord) bool { return s.cached[at] },
		NewPolicy: func(c int64) (evict.Policy, error) { return evict.New("stat", c) },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	set := &tile.Set{Grid: tile.WebMercator, Limits: tile.WebMercator.Limits(tile.World, 0, 20)}
	s.Planner, s.Source = p, Source{Set: set, Origin: p.NewOrigin()}
	return s
}

func (s *site) noteProtection(key tile.Key, p evict.Protection) {
	if s.hasBlocks() && s.cached[key.Coord] {
		s.worth[key.Coord] = p.Worth
	}
}

// store caches what a fetch of a tile gives.
func (s *site) store(at tile.Coord) {
	for c := range s.Block(at) {
		s.cached[c] = true
	}
}

// ask makes a burst of a rectangle of tiles, and returns how many of them were cached.
func (s *site) ask(client uint64, corner tile.Coord, width, height uint32) (hits int) {
	var missed []tile.Coord
	for i := range width * height {
		r := Request{Source: s.Source, Coord: tile.Coord{Z: corner.Z, X: corner.X + i%width, Y: corner.Y + i/width}, Client: client, Time: s.now}
		if s.cached[r.Coord] {
			s.Served(&r, anyTile, true)
			hits++
		} else {
			s.Missed(&r)
			missed = append(missed, r.Coord)
		}
	}
	for _, c := range missed {
		if !s.cached[c] {
			s.store(c)
			s.Loaded(c, anyTile, Demanded, s.now)
		}
	}
	return hits
}

func (s *site) pass(d time.Duration) {
	s.now += int64(d)
	s.Advance(s.now)
}

func (s *site) next() (Guess, bool) {
	return s.Origin.Next(s.now, func(g Guess) bool { return !s.cached[g.Coord] })
}

func (s *site) fetchGuesses() {
	for g, ok := s.next(); ok; g, ok = s.next() {
		s.cached[g.Coord], s.guesses = true, append(s.guesses, g.Coord)
		g.Done(Fetched, s.now)
	}
}

// look is ask, then the prefetches that follow, then a pause.
func (s *site) look(client uint64, corner tile.Coord, width, height uint32) (hits int) {
	hits = s.ask(client, corner, width, height)
	s.pass(60 * time.Millisecond)
	s.fetchGuesses()
	s.pass(s.pause)
	return hits
}

// panEast shows a map of 5 × 4 tiles, moves it by one tile at a time, and returns the hits.
func (s *site) panEast(client uint64, from tile.Coord, moves uint32) (hits int) {
	s.look(client, from, 5, 4)
	for i := range moves {
		hits += s.look(client, tile.Coord{Z: from.Z, X: from.X + 5 + i, Y: from.Y}, 1, 4)
	}
	return hits
}

// stopOf is a place on a tour, far from all the others.
func stopOf(i uint32) tile.Coord { return tile.Coord{Z: 14, X: 100 + 97*i, Y: 5000 - 31*i} }

// tour visits places with nothing cached, and returns the hits.
func (s *site) tour(client uint64, stops ...uint32) (hits int) {
	s.pass(2 * time.Hour)
	clear(s.cached)
	for _, i := range stops {
		hits += s.look(client, stopOf(i), 5, 4)
	}
	return hits
}
