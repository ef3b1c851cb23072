package purge

import (
	"cmp"
	"maps"
	"slices"

	"foretile/cache/internal/expiry"
	"foretile/internal/boxes"
	"foretile/tile"
)

// A merge is a rule that covers older ones of its layer and effect: it purges all that they do. Any proxy may
// make one. The others see for themselves which of their rules it covers, so they need not have the same ones.

// group names the rules that can be merged with each other.
type group struct {
	layer string
	effect
}

func (r *rule) group() group { return group{r.layer, r.effect} }

func (r *rule) isMerge() bool { return r.merged && (r.lists != nil || r.native) }

// list is a rule's area as squares. Those hold a tile list exactly, and a box or shape with a margin.
func (r *rule) list() expiry.List { return expiry.List{Stamp: r.stamp(), Squares: r.area.Squares()} }

// covers reports whether r, a merge, makes another rule needless, given that all tiles from before a time are purged.
// It covers only rules with a lower ID, so two merges never remove each other.
func (r *rule) covers(older *rule, purgedBefore int64) bool {
	switch {
	case older.id.compare(r.id) >= 0 || older.group() != r.group() || older.isFullPurge():
		return false
	case r.native:
		return boxes.Union(r.box, older.box) == r.box
	case older.lists != nil:
		return r.lists.Covers(older.lists, purgedBefore)
	case !older.area.IsList() && !r.lists.HasTime(older.id.time()):
		return false // boxes and shapes are slow to turn into squares, and this one was most likely not a part
	}
	squares := expiry.New(older.list())
	return squares == nil || r.lists.Covers(squares, purgedBefore)
}

// splitCovered tells the rules that one of the merges among some others covers from the rest.
// Comparing large merges is slow, so no lock should be held.
func (s *Store) splitCovered(rules, others []*rule) (needed, covered []*rule) {
	merges := slices.DeleteFunc(slices.Clone(others), func(r *rule) bool { return !r.isMerge() })
	for _, r := range rules {
		purgedBefore := s.purgedBefore(r.layer)
		if slices.ContainsFunc(merges, func(merge *rule) bool { return merge.covers(r, purgedBefore) }) {
			covered = append(covered, r)
		} else {
			needed = append(needed, r)
		}
	}
	return needed, covered
}

// dropCovered takes out of force those of some rules that a merge covers, and returns the rest.
func (s *Store) dropCovered(rules []*rule) []*rule {
	needed, covered := s.splitCovered(rules, slices.Collect(maps.Values(s.inForce())))
	s.drop(covered)
	return needed
}

func (s *Store) drop(rules []*rule) {
	if len(rules) > 0 {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.rebuild(nil, rules)
	}
}

// mergeOf completes a rule that has only an area, so that it can stand for parts of one group.
func mergeOf(parts []*rule, r *rule) *rule {
	head := &rule{layer: parts[0].layer, effect: parts[0].effect}
	for _, part := range parts {
		head.expires = max(head.expires, part.expires)
	}
	r.layer, r.effect, r.expires, r.merged = head.layer, head.effect, head.expires, true
	r.id = derivedID(slices.MaxFunc(parts, byTime).id.time()+1, head.record(), r.encodedArea())
	return r
}

// replace puts merges into force, each in place of its parts.
func (s *Store) replace(parts map[*rule][]*rule) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.enforce(slices.Collect(maps.Keys(parts)), parts)
}

// mergeLists replaces rules of one group, which is not native, with one that takes at most about maxBytes.
func (s *Store) mergeLists(parts []*rule, maxBytes int) {
	var sets []*expiry.Set
	var lists []expiry.List
	for _, part := range parts {
		if part.lists != nil {
			sets = append(sets, part.lists)
		} else {
			lists = append(lists, part.list())
		}
	}
	if set := expiry.New(lists...); set != nil {
		sets = append(sets, set)
	}
	layer := parts[0].layer
	merged, coarsened := expiry.Merge(sets, s.purgedBefore(layer), maxBytes)
	if merged == nil { // a full purge has replaced all that they held
		s.drop(parts)
		return
	}
	if coarsened {
		s.log.Warn("the merged purge rules are at their size limit, so some tiles at and near old edits will be fetched again", "layer", layer)
	}
	s.replace(map[*rule][]*rule{mergeOf(parts, &rule{lists: merged}): parts})
}

// mergeBoxes joins each of the oldest quarter of a group's native rules with the one whose box is nearest to it.
func (s *Store) mergeBoxes(rules []*rule) {
	type cluster struct {
		box   tile.Box
		parts []*rule
	}
	old := len(rules)/4 + 1
	var clusters []*cluster
	for _, r := range rules[old:] {
		clusters = append(clusters, &cluster{r.box, []*rule{r}})
	}
	for _, r := range rules[:old] {
		nearest := slices.MinFunc(clusters, func(a, b *cluster) int { return cmp.Compare(growth(a.box, r.box), growth(b.box, r.box)) })
		nearest.box, nearest.parts = boxes.Union(nearest.box, r.box), append(nearest.parts, r)
	}
	parts := map[*rule][]*rule{}
	for _, c := range clusters {
		if len(c.parts) > 1 {
			parts[mergeOf(c.parts, &rule{box: c.box})] = c.parts
		}
	}
	s.replace(parts)
}

// growth is how much wider and taller the box round two boxes is than the larger of them.
func growth(a, b tile.Box) float64 {
	size := func(box tile.Box) float64 { return box.East - box.West + box.North - box.South }
	return size(boxes.Union(a, b)) - max(size(a), size(b))
}
