package predict

import (
	"math"
	"slices"
	"testing"
	"time"

	"foretile/tile"
)

var somewhere = tile.Coord{Z: 12, X: 2000, Y: 1400}

func TestGuessesStayInsideTheLimits(t *testing.T) {
	s := newSite(t, "auto", 10)
	s.Set.Limits = make(tile.Limits, 13)
	s.Set.Limits[12] = tile.Range{MinX: 2000, MinY: 1400, EndX: 2015, EndY: 1404}
	if hits := s.panEast(1, somewhere, 10); hits < 30 {
		t.Errorf("%d hits in 40", hits)
	}
	for _, c := range s.guesses {
		if !s.Set.Limits.Contains(c) {
			t.Errorf("guessed %v", c)
		}
	}
}

// National grids have levels that do not double, and an origin of their own.
func TestZoomsFollowTheGridsOwnScales(t *testing.T) {
	s := newSite(t, "auto", 10)
	s.Set.Grid = &tile.Grid{Levels: []tile.Level{
		{Left: 0, Top: 1e6, SpanX: 250, SpanY: 250, Cols: 1000, Rows: 1000},
		{Left: -5000, Top: 1e6, SpanX: 100, SpanY: 100, Cols: 3000, Rows: 3000},
	}}
	s.Set.Limits = s.Set.Grid.Limits(tile.World, 0, 1)
	s.look(1, tile.Coord{X: 400, Y: 200}, 5, 4)
	if centre := (tile.Coord{Z: 1, X: 1056, Y: 505}); !slices.Contains(s.guesses, centre) {
		t.Errorf("%v is not among %v", centre, s.guesses)
	}
}

func TestABulkDownloadGetsNoGuesses(t *testing.T) {
	s := newSite(t, "auto", 10)
	for row := range uint32(20) {
		s.look(1, tile.Coord{Z: 12, X: 100, Y: 100 + 16*row}, 16, 16)
	}
	if len(s.guesses) > 0 {
		t.Errorf("%d guesses", len(s.guesses))
	}
}

func TestACachedMapThatIsOpenedAgainGetsNoGuesses(t *testing.T) {
	s := newSite(t, "auto", 1)
	s.look(1, somewhere, 5, 4)
	first := len(s.guesses)
	for _, client := range []uint64{1, 2} {
		s.pass(5 * time.Second)
		s.look(client, somewhere, 5, 4)
	}
	if first == 0 || len(s.guesses) != first {
		t.Errorf("%d guesses after the first look, and %d after the others", first, len(s.guesses))
	}
}

func TestAGuessGoesStale(t *testing.T) {
	for name, outdate := range map[string]func(*site){
		"not at once": func(*site) {},
		"with time":   func(s *site) { s.pass(time.Second) },
		"with a move": func(s *site) { s.ask(1, tile.Coord{Z: 3}, 1, 1); s.pass(60 * time.Millisecond) },
	} {
		s := newSite(t, "auto", 1)
		s.ask(1, somewhere, 5, 4)
		s.pass(60 * time.Millisecond)
		outdate(s)
		if _, sent := s.next(); sent != (name == "not at once") {
			t.Errorf("%s: sent is %v", name, sent)
		}
	}
}

func TestGuessesThatGoUnusedBecomeFewAndThenComeBack(t *testing.T) {
	s := newSite(t, "auto", 1)
	glances := func(from uint32) (guesses int) {
		for i := from; i < from+100; i++ {
			s.look(uint64(i), tile.Coord{Z: 16, X: 50 * i, Y: 900}, 5, 4)
		}
		guesses, s.guesses = len(s.guesses), nil
		return guesses
	}
	// The budget would pay for 2,000 in each round.
	if first, _, third := glances(0), glances(100), glances(200); first == 0 || third > 50 {
		t.Errorf("%d guesses for the first 100 visitors who never move, and %d for the third", first, third)
	}
	if hits := s.panEast(1000, somewhere, 20); hits < 40 {
		t.Errorf("%d hits in 80 for a person who does", hits)
	}
}

func TestToursAreLearnedAndForgotten(t *testing.T) {
	for model, learns := range map[string]bool{"auto": true, "motion": false} {
		s := newSite(t, model, 1)
		for client := range uint64(10) {
			s.tour(client, 1, 2, 3, 4)
		}
		if hits := s.tour(10, 1, 2, 3, 4); hits >= 40 != learns {
			t.Errorf("%s: %d hits in 80", model, hits)
		}
		if !learns {
			continue
		}
		for client := range uint64(300) {
			s.tour(100+client, 1, 7, 8, 9)
		}
		s.guesses = nil
		if s.tour(1000, 1); slices.ContainsFunc(s.guesses, func(c tile.Coord) bool { return c.Z == 14 && c.X/50 == stopOf(2).X/50 }) {
			t.Errorf("the old tour is still expected: %v", s.guesses)
		}
	}
}

func TestEachGuessIsCountedOnce(t *testing.T) {
	s := newSite(t, "auto", 10)
	s.ask(1, somewhere, 5, 4)
	s.pass(60 * time.Millisecond)
	var guesses [7]Guess
	for i := range guesses {
		guesses[i], _ = s.next()
	}
	s.pass(40 * time.Millisecond)
	s.ask(2, guesses[0].Coord, 1, 1) // late, by 60 ms
	s.pass(60 * time.Millisecond)
	for i, outcome := range []Outcome{Fetched, Fetched, Renewed, Fetched, Failed, Promoted, Dropped} {
		guesses[i].Done(outcome, s.now)
	}
	for _, g := range []Guess{guesses[1], guesses[1], guesses[2]} {
		s.cached[g.Coord] = true
		s.ask(2, g.Coord, 1, 1)
	}
	s.pass(time.Hour)
	if want := (Counts{Issued: 5, Used: 2, Late: 1, Wasted: 2, Promoted: 1, Dropped: 1, Saved: 140 * time.Millisecond}); s.Counts() != want {
		t.Errorf("counts are %+v, want %+v", s.Counts(), want)
	}
}

func TestMissesAreChargedToPrefetchOnlyIfItCausedThem(t *testing.T) {
	for cause, earns := range map[Cause]bool{Demanded: false, AfterPurge: true} {
		s := newSite(t, "auto", 1)
		s.ask(1, somewhere, 1, 1)
		before := s.Origin.tokens
		s.Missed(&Request{Source: s.Source, Coord: somewhere, Time: s.now})
		if s.Loaded(somewhere, anyTile, cause, s.now); s.Origin.tokens > before != earns {
			t.Errorf("cause %d: tokens went from %g to %g", cause, before, s.Origin.tokens)
		}
	}
}

func TestFreeSlots(t *testing.T) {
	answer := func(o *Origin, times int, took time.Duration) {
		for range times {
			o.Answered(took, 0)
		}
	}
	for _, c := range []struct {
		name        string
		happen      func(*Origin)
		busy        int
		least, most int
	}{
		{"idle", func(*Origin) {}, 0, 28, 28},
		{"nearly full", func(*Origin) {}, 28, 0, 0},
		{"after a peak", func(o *Origin) { o.FreeSlots(6, 32) }, 0, 20, 20},
		{"after a high peak", func(o *Origin) { o.FreeSlots(30, 32) }, 0, 12, 12},
		{"slower", func(o *Origin) { answer(o, 40, 250*time.Millisecond) }, 0, 5, 20},
		{"much slower", func(o *Origin) { answer(o, 4, time.Second) }, 0, 0, 0},
		{"quick again", func(o *Origin) { answer(o, 4, time.Second); answer(o, 20, 100*time.Millisecond) }, 0, 28, 28},
		{"one failure", (*Origin).Failed, 0, 28, 28},
		{"failing", func(o *Origin) { o.Failed(); o.Failed(); o.Failed() }, 0, 0, 0},
	} {
		o := newSite(t, "auto", 1).Origin
		answer(o, 100, 100*time.Millisecond)
		c.happen(o)
		if room := o.FreeSlots(c.busy, 32); room < c.least || room > c.most {
			t.Errorf("%s: room for %d, want %d to %d", c.name, room, c.least, c.most)
		}
	}
}

func TestCurvesAreClose(t *testing.T) {
	for p := 0.001; p < 1; p += 0.001 {
		exact := math.Log(p / (1 - p))
		if math.Abs(float64(logit(p))-exact) > 0.003 || math.Abs(float64(logistic(float32(exact)))-p) > 0.001 {
			t.Fatalf("at %g: logit %g, want %g; logistic %g", p, logit(p), exact, logistic(float32(exact)))
		}
	}
}

// Each four bytes are a request: a pause, a client and level, and a position near a corner of the world.
func FuzzRequests(f *testing.F) {
	f.Add([]byte{0, 1, 0, 0, 0, 1, 1, 0, 0, 1, 0, 1, 90, 2, 1, 1, 0, 2, 2, 2, 200, 30, 255, 255, 0, 30, 254, 255, 0, 30, 254, 254, 90, 0, 0, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, model := range Models() {
			s := newSite(t, model, 10)
			s.Set.Limits = tile.WebMercator.Limits(tile.World, 0, tile.MaxZoom)
			for r := range slices.Chunk(data[:len(data)/4*4], 4) {
				z := r[1] % 31
				s.pass(time.Duration(r[0]) * time.Millisecond)
				s.ask(uint64(r[1]/64), tile.Coord{Z: z, X: uint32(int8(r[2])) & (1<<z - 1), Y: uint32(int8(r[3])) & (1<<z - 1)}, 1, 1)
				if g, ok := s.next(); ok && !s.Set.Limits.Contains(g.Coord) {
					t.Fatalf("%s guessed %v", model, g.Coord)
				}
			}
		}
	})
}

func TestAClientWithEndlessVariantsLeavesSessionsForOthers(t *testing.T) {
	s := newSite(t, "auto", 0.25)
	for i := range 2 * maxSessions {
		variant, set := s.Source, *s.Set
		set.ID[0], set.ID[1], variant.Set = byte(i), byte(i>>8), &set
		s.Missed(&Request{Source: variant, Client: 1 << 40, Time: s.now})
	}
	s.Missed(&Request{Source: s.Source, Client: 2 << 40, Time: s.now})
	if sessions := len(s.clients.byKey); sessions != maxSessionsEach+1 {
		t.Errorf("%d sessions", sessions)
	}
}
