package stream

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"sync/atomic"

	"foretile/cache"
	"foretile/internal/boxes"
	"foretile/tile/area"
)

const (
	// An event's boxes are limited to boxesInAll over the number of streams, within leastBoxes and mostBoxes.
	boxesInAll, leastBoxes, mostBoxes = 200_000, 32, 1024
	// maxKinds is how many kinds of change are kept apart when boxes are merged.
	maxKinds = 8
)

// An event is one of a topic's list, or a heartbeat there. The list is linked from old to new,
// so an event is freed once the slowest stream has passed it.
type event struct {
	text []byte
	// next is the event's id, and 0 for a heartbeat.
	next int64
	// offset counts the topic's bytes up to the end of this event.
	offset    int64
	following atomic.Pointer[event]
}

// newEvent encodes an answer, in the more detail the fewer streams there are.
func newEvent(answer cache.Changes, streams int) *event {
	answer.Changes = mergeChanges(answer.Changes, min(max(boxesInAll/max(streams, 1), leastBoxes), mostBoxes))
	data, _ := json.Marshal(answer) // which cannot fail, as boxes are finite
	return &event{text: fmt.Appendf(nil, "id: %d\ndata: %s\n\n", answer.Next, data), next: answer.Next}
}

// mergeChanges returns at most limit changes that together purge all that the given ones do, oldest first.
// limit must be at least maxKinds.
func mergeChanges(changes []cache.Change, limit int) []cache.Change {
	if len(changes) <= limit {
		return changes
	}
	groups := groupBy(changes, func(c cache.Change) cache.Change {
		return cache.Change{MinZoom: c.MinZoom, MaxZoom: c.MaxZoom, Soft: c.Soft, Padding: c.Padding}
	})
	if len(groups) > maxKinds {
		groups = groupBy(changes, func(c cache.Change) cache.Change { return cache.Change{Soft: c.Soft} })
	}
	var joined []cache.Change
	for _, group := range groups {
		widest, places := group[0], make([]area.BBox, len(group))
		for i, c := range group {
			widest.Version, widest.Padding = max(widest.Version, c.Version), max(widest.Padding, c.Padding)
			widest.MinZoom, widest.MaxZoom = min(widest.MinZoom, c.MinZoom), max(widest.MaxZoom, c.MaxZoom)
			places[i] = c.BBox
		}
		for _, widest.BBox = range boxes.Reduce(places, 1+(limit-len(groups))*len(group)/len(changes)) {
			joined = append(joined, widest)
		}
	}
	slices.SortStableFunc(joined, func(a, b cache.Change) int { return cmp.Compare(a.Version, b.Version) })
	return joined
}

func groupBy(changes []cache.Change, keyOf func(cache.Change) cache.Change) map[cache.Change][]cache.Change {
	groups := map[cache.Change][]cache.Change{}
	for _, c := range changes {
		groups[keyOf(c)] = append(groups[keyOf(c)], c)
	}
	return groups
}
