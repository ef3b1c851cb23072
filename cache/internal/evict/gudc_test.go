package evict

import (
	"testing"

	"foretile/tile"
)

// LRU evicts just the tile that a loop wants next. GUDC has learned what follows.
func TestGUDCKeepsWhatIsAboutToBeAskedFor(t *testing.T) {
	hits := map[string]int{}
	for _, name := range []string{"lru", "gudc"} {
		p, err := New(name, 1<<30)
		if err != nil {
			t.Fatal(err)
		}
		c := NewCache(8, p)
		for i := range 1000 {
			if c.Request(tile.Key{Coord: tile.Coord{X: uint32(i % 10)}}, 1, 0, int64(i)) {
				hits[name]++
			}
		}
	}
	if hits["lru"] != 0 || hits["gudc"] < 500 {
		t.Errorf("hits in 1000 requests: %v", hits)
	}
}

func TestARenewedGuessStaysInThePool(t *testing.T) {
	c := NewCache(100, &lru{})
	var handles [2]Handle
	for i := range handles {
		handles[i], _ = c.Put(Arrival{Key: tile.Key{Coord: tile.Coord{X: uint32(i)}}, Bytes: 1, Why: Predicted})
	}
	c.Protect(handles[0], Protection{Until: firstProtection + 1})
	c.Request(tile.Key{Coord: tile.Coord{X: 2}}, 1, 0, firstProtection)
	for i, h := range handles {
		if _, ranked := c.Ranked(h); ranked != (i == 1) {
			t.Errorf("guess %d: ranked is %v", i, ranked)
		}
	}
}
