package evict

import (
	"testing"
	"time"
)

func TestAFullPoolGivesUpItsLeastWorthyTile(t *testing.T) {
	c := NewCache(12, &lru{})
	for n, worth := range []float64{3, 1, 2, 4} {
		h, _ := c.Put(Arrival{Key: keyOf(n), Bytes: 1, Why: Predicted})
		c.Protect(h, Protection{Until: int64(time.Hour), Worth: worth})
	}
	for n := range 100 {
		ask(c, 100+n, 1, time.Minute)
	}
	for n, want := range []bool{true, false, true, true} {
		if holds(c, n) != want {
			t.Errorf("tile %d: held is %v", n, !want)
		}
	}
}

func TestACachedTileIsProtectedUntilItsTimeOrItsUse(t *testing.T) {
	for _, name := range Names() {
		c := cacheOf(t, name, 12)
		for n := range 3 {
			ask(c, n, 1, 0)
			h, _ := c.Find(keyOf(n))
			c.Protect(h, Protection{Until: int64(time.Minute) * int64(1+n)})
		}
		// Each tile is asked for more often than the last, so that every policy prefers the newer.
		sweep := func(from int, now time.Duration) {
			for n := from; n < from+30; n++ {
				for range 2 + n/10 {
					ask(c, n, 1, now)
				}
			}
		}
		sweep(10, time.Second)
		if !holds(c, 0) || !holds(c, 1) || !holds(c, 2) {
			t.Errorf("%s evicted a protected tile", name)
		}
		ask(c, 2, 1, time.Second)
		sweep(40, 90*time.Second)
		if !holds(c, 1) || c.pool.len() > 1 {
			t.Errorf("%s: the pool has %d tiles, and the one that is still protected is held: %v", name, c.pool.len(), holds(c, 1))
		}
	}
}
