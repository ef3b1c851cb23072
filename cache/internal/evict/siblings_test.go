package evict

import (
	"testing"
	"time"
)

// fullCache holds tiles 0 to 99, of 1,000 bytes each, which have been asked for twice. Siblings in their grace may take 25,000.
func fullCache(t *testing.T, policy string) *Cache {
	c := cacheOf(t, policy, 100_000)
	for n := range 200 {
		ask(c, n%100, 1000, time.Duration(n)*time.Millisecond)
	}
	return c
}

func putSiblings(c *Cache, from, to int, now time.Duration) {
	for n := from; n < to; n++ {
		c.Put(Arrival{Key: keyOf(n), Bytes: 1000, Why: Sibling, Time: int64(now)})
	}
}

func countHeld(c *Cache, from, to int) (held int) {
	for n := from; n < to; n++ {
		if holds(c, n) {
			held++
		}
	}
	return held
}

func TestSiblingsKeepToTheirShareAndThenGoFirst(t *testing.T) {
	for _, policy := range Names() {
		c := fullCache(t, policy)
		putSiblings(c, 1000, 2000, time.Second)
		if wanted, latest := countHeld(c, 0, 100), countHeld(c, 1974, 2000); wanted != 74 || latest != 26 {
			t.Errorf("%s: a flood left %d wanted tiles and %d of the latest siblings", policy, wanted, latest)
		}
		for n := 100; n < 126; n++ {
			ask(c, n, 1000, time.Second+time.Duration(siblingGrace))
		}
		if wanted := countHeld(c, 0, 126); wanted != 100 {
			t.Errorf("%s: after the grace there are %d wanted tiles", policy, wanted)
		}
	}
}

func TestSiblingsUseFreeRoomForAsLongAsThereIsAny(t *testing.T) {
	c := cacheOf(t, "stat", 100_000)
	putSiblings(c, 0, 99, 0)
	ask(c, 99, 1000, time.Hour)
	if held := countHeld(c, 0, 100); held != 100 {
		t.Errorf("%d tiles are held", held)
	}
}

func TestASiblingThatIsUsedOrPredictedIsNoLongerOne(t *testing.T) {
	c := fullCache(t, "lru")
	putSiblings(c, 1000, 1004, time.Second)
	ask(c, 1000, 1000, time.Second)
	c.Protect(c.handles[keyOf(1001)], Protection{Until: int64(time.Hour)})
	c.Put(Arrival{Key: keyOf(1002), Bytes: 1000, Why: Predicted, Time: int64(time.Second)})
	putSiblings(c, 2000, 3000, 2*time.Second)
	if countHeld(c, 1000, 1003) != 3 || holds(c, 1003) {
		t.Errorf("%d of the three are held, and the unused one: %v", countHeld(c, 1000, 1003), holds(c, 1003))
	}
}

func TestATileThatComesAgainAsASiblingKeepsItsScore(t *testing.T) {
	for _, policy := range []string{"stat", "stat-classic"} {
		c := fullCache(t, policy)
		score := func() float64 { return c.policy.(Scorer).Score(c.handles[keyOf(7)]) }
		before := score()
		putSiblings(c, 0, 16, time.Second)
		if score() != before || before == 0 {
			t.Errorf("%s: the score went from %v to %v", policy, before, score())
		}
	}
}
