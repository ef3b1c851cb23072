package cdn

import (
	"cmp"
	"maps"
	"slices"

	"foretile/cache"
	"foretile/tile"
)

// maxPendingTags bounds the tags that are kept for a layer until they are sent.
const maxPendingTags = 2048

// A tagSet holds the tags to purge of one layer.
type tagSet map[tag]struct{}

func (s tagSet) has(t tag) bool {
	_, found := s[t]
	return found
}

func (s tagSet) add(t tag) {
	switch {
	case t.kind == wholeLayer:
		clear(s)
	case s.has(tag{kind: wholeLayer}):
		return
	}
	s[t] = struct{}{}
}

// addChange adds a tag of every answer that a change outdates. onlyMercator is a hint that the layer has few irregular
// answers: it decides what more is purged, and nothing is missed if it is wrong.
func (s tagSet) addChange(change *cache.Change, onlyMercator bool) {
	first, last := change.MinZoom, change.MaxZoom
	allLevels := first == 0 && last >= tile.MaxZoom
	// An irregular answer's blocks are not at its own level.
	if !onlyMercator {
		first, last = 0, tile.MaxZoom
	}
	switch squares, fit := squareTags(change, first, last); {
	case fit:
		for _, t := range squares {
			s.add(t)
		}
		s.add(tag{kind: unplaced})
		if change.Padding > footprintPadding || onlyMercator && !allLevels {
			s.add(tag{kind: irregular})
		}
	case allLevels:
		s.add(tag{kind: wholeLayer})
	default:
		for band := bandOf(change.MinZoom); band <= bandOf(change.MaxZoom); band += 2 {
			s.add(tag{wholeBand, tile.Coord{Z: band}})
		}
		s.add(tag{kind: unplaced})
	}
	if len(s) > maxPendingTags {
		s.shrink(maxPendingTags / 2)
	}
}

// shrink drops the tags that others make needless, and then replaces tags by coarser ones until there are at most limit.
// The smallest trees come first, and of those the ones that replace most.
func (s tagSet) shrink(limit int) {
	for _, level := range treeLevels {
		for root, members := range s.byTree(level) {
			if s.has(root) {
				s.replace(members, root)
			}
		}
	}
	for _, level := range slices.Backward(treeLevels[:]) {
		if len(s) <= limit {
			return
		}
		trees := s.byTree(level)
		fullestFirst := func(a, b tag) int {
			return cmp.Or(len(trees[b])-len(trees[a]), cmp.Compare(a.Y, b.Y), cmp.Compare(a.X, b.X))
		}
		for _, root := range slices.SortedFunc(maps.Keys(trees), fullestFirst) {
			if len(s) > limit && len(trees[root]) > 1 {
				s.replace(trees[root], root)
			}
		}
	}
	if len(s) > limit {
		s.add(tag{kind: wholeLayer})
	}
}

// byTree returns, for each tree of a level, the tags that it could replace.
func (s tagSet) byTree(level uint8) map[tag][]tag {
	trees := map[tag][]tag{}
	for t := range s {
		if t.hasSquare() && t.Z >= level {
			root := tag{tree, ancestor(t.Coord, level)}
			trees[root] = append(trees[root], t)
		}
	}
	return trees
}

func (s tagSet) replace(members []tag, root tag) {
	for _, t := range members {
		delete(s, t)
	}
	s[root] = struct{}{}
}
