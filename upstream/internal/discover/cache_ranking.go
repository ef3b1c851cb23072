package discover

import (
	"cmp"
	"slices"
	"time"
)

// group is a class of entries, such as sprites, or glyphs with a query. Groups share the room evenly, so that a flood of one class of URL displaces only its own class.
type group struct {
	kind     entryKind
	hasQuery bool
}

// keyedSlot is a copy of a slot.
type keyedSlot struct {
	key cacheKey
	slot
}

// score is the number of requests, halved for each day without one.
func (s *slot) score(now time.Time) uint64 { return s.uses >> max(now.Sub(s.used)/(24*time.Hour), 0) }

// mostWanted returns as many of the slots as fit in room bytes, and at most maxCachedDocuments. Within a group, the latest
// to arrive come first, so that each has time to be asked for again. Then come the most used, and of those that
// are used alike the oldest, which a flood therefore leaves alone.
func mostWanted(slots []keyedSlot, room int64) (chosen []keyedSlot) {
	weight := func(s *keyedSlot) int64 { return max(s.size(), room/maxCachedDocuments+1) }
	slices.SortFunc(slots, func(a, b keyedSlot) int { return cmp.Compare(a.serial, b.serial) })
	firstNew := len(slots)
	for forNew := room / 8; firstNew > 0 && weight(&slots[firstNew-1]) <= forNew; firstNew-- {
		forNew -= weight(&slots[firstNew-1])
	}
	now := time.Now()
	slices.SortStableFunc(slots[:firstNew], func(a, b keyedSlot) int { return cmp.Compare(b.score(now), a.score(now)) })
	slots = slices.Concat(slots[firstNew:], slots[:firstNew])

	// The groups take turns: a slot's place goes by how much of its own group is ahead of it.
	shares, ahead := map[group]int64{}, make(map[cacheKey]int64, len(slots))
	for _, s := range slots {
		ahead[s.key] = shares[s.group]
		shares[s.group] += weight(&s)
	}
	slices.SortStableFunc(slots, func(a, b keyedSlot) int { return cmp.Compare(ahead[a.key], ahead[b.key]) })
	left := room
	for _, s := range slots {
		if weight(&s) <= left {
			chosen, left = append(chosen, s), left-weight(&s)
		}
	}
	return chosen
}

// usage returns the size of the cache, and that of the largest entry that it has had.
func (c *documentCache) usage() (bytes, largest int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.bytes, c.largest
}

// shrink is evict for a caller that does not hold c.mu.
func (c *documentCache) shrink(limit int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.evict(limit)
}

// keyedSlots needs c.mu.
func (c *documentCache) keyedSlots() []keyedSlot {
	all := make([]keyedSlot, 0, len(c.slots))
	for key, s := range c.slots {
		all = append(all, keyedSlot{key, *s})
	}
	return all
}

// evict brings the cache well under a limit, so that it is seldom ranked. It needs c.mu.
func (c *documentCache) evict(limit int64) {
	const sparePart = 16
	staying := map[cacheKey]bool{}
	for _, s := range mostWanted(c.keyedSlots(), limit-limit/sparePart) {
		if len(staying) < maxCachedDocuments-maxCachedDocuments/sparePart {
			staying[s.key] = true
		}
	}
	for key := range c.slots {
		if !staying[key] {
			c.remove(key)
		}
	}
}
