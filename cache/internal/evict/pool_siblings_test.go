package evict

import (
	"testing"

	"foretile/tile"
)

func TestAnUnusedTileOfABlockIsASiblingAfterItsProtection(t *testing.T) {
	for name, c := range map[string]struct {
		why                    Admission
		inBlock, used, sibling bool
	}{
		"a sibling":                     {why: Sibling, sibling: true},
		"a sibling that was used":       {why: Sibling, used: true},
		"part of a prefetched block":    {why: Predicted, inBlock: true, sibling: true},
		"a tile prefetched on its own":  {why: Predicted},
		"a demanded tile of that block": {why: Demanded, inBlock: true},
	} {
		cache := NewCache(1000, &lru{})
		h, _ := cache.Put(Arrival{Bytes: 10, Why: c.why})
		cache.Protect(h, Protection{Until: 5, InBlock: c.inBlock})
		if c.used {
			cache.Touch(h, 0, 1)
		}
		cache.Put(Arrival{Key: tile.Key{Coord: tile.Coord{Z: 1}}, Bytes: 10, Time: 6})
		if _, ranked := cache.Ranked(h); cache.IsSibling(h) != c.sibling || ranked == c.sibling {
			t.Errorf("%s: sibling %v, ranked %v", name, cache.IsSibling(h), ranked)
		}
		if first := cache.Touch(h, 0, 7); first != (c.why == Predicted) {
			t.Errorf("%s: its first use is reported as prefetched: %v", name, first)
		}
	}
}
