package discover

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// The latest newEntries to arrive are evicted last, so that each has time to be asked for again.
const newEntries = 64

// group is a sort of entry. The cache makes room in the group that fills most
// of it, so that a flood of one sort of URL displaces only its own sort.
type group struct {
	kind     entryKind
	hasQuery bool
}

// score is the number of requests, halved for each day without one.
func (s *slot) score(now time.Time) uint64 { return s.uses >> max(now.Sub(s.used)/(24*time.Hour), 0) }

// compareWorth puts the more wanted slot first. Of two that are used alike that is the older, which a flood then leaves alone.
func compareWorth(a, b *slot, now time.Time) int {
	return cmp.Or(cmp.Compare(b.score(now), a.score(now)), cmp.Compare(a.serial, b.serial))
}

// leastWanted returns the entry to evict from a cache of limit bytes. It needs c.mu.
func (c *documentCache) leastWanted(limit int64) (victim cacheKey) {
	shares := map[group]int64{}
	for _, s := range c.slots {
		shares[s.group] += max(s.size(), limit/maxCachedDocuments)
	}
	fullest := slices.MaxFunc(slices.Collect(maps.Keys(shares)), func(a, b group) int { return cmp.Compare(shares[a], shares[b]) })
	isNew := func(s *slot) bool { return c.added-s.serial < newEntries }
	var worst *slot
	now := time.Now()
	for key, s := range c.slots {
		switch {
		case s.group != fullest:
		case worst == nil, isNew(worst) && !isNew(s), isNew(worst) == isNew(s) && compareWorth(s, worst, now) > 0:
			victim, worst = key, s
		}
	}
	return victim
}

// mostWanted returns as many of the slots as fit in room bytes. Each group takes its turn, so that none can crowd out the others.
func mostWanted(slots []keyedSlot, room int64) (chosen []keyedSlot) {
	now := time.Now()
	slices.SortFunc(slots, func(a, b keyedSlot) int { return compareWorth(&a.slot, &b.slot, now) })
	shares, ahead := map[group]int64{}, map[cacheKey]int64{}
	for _, s := range slots {
		ahead[s.key] = shares[s.group]
		shares[s.group] += s.size()
	}
	slices.SortStableFunc(slots, func(a, b keyedSlot) int { return cmp.Compare(ahead[a.key], ahead[b.key]) })
	for _, s := range slots {
		if size := entryOverhead + s.entry.size(); size <= room {
			chosen, room = append(chosen, s), room-size
		}
	}
	return chosen
}
