package predict

import (
	"testing"
	"time"

	"foretile/cache/internal/evict"
	"foretile/tile"
)

func TestAPaceFollowsPausesAndNotGesturesOrBreaks(t *testing.T) {
	gesture := []time.Duration{80 * time.Millisecond, 120 * time.Millisecond, 60 * time.Millisecond, 200 * time.Millisecond}
	for name, c := range map[string]struct {
		pauses      []time.Duration
		rounds      int
		least, most time.Duration
	}{
		"a quick person":           {[]time.Duration{time.Second}, 30, time.Second, 1200 * time.Millisecond},
		"asking during gestures":   {append(gesture, 3*time.Second), 30, 2 * time.Second, 3 * time.Second},
		"a vehicle, after 3 moves": {[]time.Duration{100 * time.Second}, 3, 60 * time.Second, 100 * time.Second},
		"one long break":           {[]time.Duration{time.Hour}, 1, 4 * time.Second, 30 * time.Second},
	} {
		p := firstPace
		for range c.rounds {
			for _, pause := range c.pauses {
				p.observe(int64(pause))
			}
		}
		if got := time.Duration(p); got < c.least || got > c.most {
			t.Errorf("%s: the pace is %v, want %v to %v", name, got, c.least, c.most)
		}
	}
}

func TestOneBusyProgramDoesNotSetThePaceOfNewcomers(t *testing.T) {
	s := newSite(t, "auto", 0.5)
	s.pause = 3 * time.Second
	for person := range uint32(10) {
		s.panEast(uint64(10+person), stopOf(person), 10)
	}
	s.pause = 0
	for i := range uint32(2000) {
		s.look(1, tile.Coord{Z: 16, X: i, Y: 100}, 1, 1)
	}
	if got := time.Duration(s.Origin.pace); got < 2*time.Second {
		t.Errorf("a newcomer starts with a pace of %v", got)
	}
}

func TestAPanIsPredictedAtAnyPace(t *testing.T) {
	for _, pause := range []time.Duration{time.Second, 10 * time.Second, time.Minute, 10 * time.Minute} {
		s := newSite(t, "auto", 0.5)
		s.pause = pause
		if hits := s.panEast(1, somewhere, 60); hits < 200 {
			t.Errorf("with pauses of %v: %d hits in 240", pause, hits)
		}
	}
}

func TestEachClientsTilesAreProtectedForItsOwnPace(t *testing.T) {
	const quickRow, slowRow = 1000, 2000
	s, longest := newSite(t, "auto", 1), map[uint32]time.Duration{}
	s.protect = func(key tile.Key, p evict.Protection) {
		if key.Z == 14 {
			row := (key.Y + 500) / 1000 * 1000
			longest[row] = max(longest[row], time.Duration(p.Until-s.now))
		}
	}
	s.pause = 2 * time.Second
	s.look(1, tile.Coord{Z: 14, X: 100, Y: quickRow}, 5, 4)
	s.look(2, tile.Coord{Z: 14, X: 100, Y: slowRow}, 5, 4)
	for move := range uint32(300) {
		s.look(1, tile.Coord{Z: 14, X: 105 + move, Y: quickRow}, 1, 4)
		if move%30 == 29 {
			s.look(2, tile.Coord{Z: 14, X: 105 + move/30, Y: slowRow}, 1, 4)
		}
	}
	if longest[quickRow] > 20*time.Second || longest[slowRow] < 2*time.Minute {
		t.Errorf("protected for %v at a pace of 2 s, and %v at a pace of a minute", longest[quickRow], longest[slowRow])
	}
}

func TestAJumpEndsTheProtectionOfTheTilesLeftBehind(t *testing.T) {
	s, until := newSite(t, "auto", 1), map[tile.Coord]int64{}
	s.protect = func(key tile.Key, p evict.Protection) { until[key.Coord] = p.Until }
	s.look(1, somewhere, 5, 4)
	behind := s.guesses
	s.look(1, stopOf(1), 5, 4)
	for _, c := range behind {
		if until[c] == 0 || until[c] > s.now {
			t.Errorf("%v is protected until %d, at %d", c, until[c], s.now)
		}
	}
	if len(behind) == 0 {
		t.Error("nothing was guessed")
	}
}

func TestAPrefetchThatIsUsedHoursLaterStillAddsToTheBudget(t *testing.T) {
	s := newSite(t, "auto", 0.5)
	s.look(1, somewhere, 5, 4)
	s.pass(5 * time.Hour)
	before := s.Origin.tokens
	s.ask(2, s.guesses[0], 1, 1)
	if c := s.Counts(); s.Origin.tokens < before+1.4 || c.Wasted != c.Issued || c.Used != 0 {
		t.Errorf("tokens went from %g to %g, with the counts %+v", before, s.Origin.tokens, c)
	}
}
