package cdn

import (
	"cmp"
	"maps"
	"slices"

	"foretile/cache"
	"foretile/tile"
)

const (
	// maxSquares is the most that one change has on one level. Past it, coarser tags take their place.
	maxSquares = 128
	// maxPendingTags bounds what is kept for a layer until it is sent.
	maxPendingTags = 2048
)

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

// squareTags returns the blocks that a change meets in each band, until those are too many, and then the trees
// that hold the rest. It reports false if even the largest trees are too many.
func squareTags(change *cache.Change, firstLevel, lastLevel uint8) (tags []tag, fit bool) {
	box := rectOf(tile.Box(change.BBox))
	for band := bandOf(firstLevel); band <= bandOf(lastLevel); band += 2 {
		padded := box.padded(change.Padding, max(band, firstLevel))
		if tags, fit = padded.appendSquares(tags, block, band); fit {
			continue
		}
		for _, level := range slices.Backward(treeLevels[:]) {
			if level <= band && !fit {
				tags, fit = padded.appendSquares(tags, tree, level)
			}
		}
		break
	}
	return tags, fit
}

// A rect is some tiles of the deepest web-mercator level, edges included. Its columns wrap round the world.
type rect struct{ minX, minY, maxX, maxY int64 }

// rectOf leaves out the tiles that a box only touches, unless it is a point or a line, as the cache does.
func rectOf(box tile.Box) rect {
	const thin, rounding = 4e-7, 1e-9 // in degrees
	inset := func(from, to float64) (float64, float64) {
		if to-from <= thin {
			return from - thin, to + thin
		}
		return from + rounding, to - rounding
	}
	box.West, box.East = inset(box.West, box.East)
	box.South, box.North = inset(box.South, box.North)
	box.West, box.East = max(box.West, -180), min(box.East, 180)
	cover := tile.WebMercator.Cover(box, tile.MaxZoom)
	return rect{int64(cover.MinX), int64(cover.MinY), int64(cover.EndX) - 1, int64(cover.EndY) - 1}
}

// padded returns the rect with so many pixels of a level on each side.
func (r rect) padded(pixels int, level uint8) rect {
	if pixels == 0 {
		return r
	}
	const rounding = 3
	margin := int64(pixels)<<(tile.MaxZoom-level)/usualTileSize + rounding
	return rect{r.minX - margin, max(r.minY-margin, 0), r.maxX + margin, min(r.maxY+margin, 1<<tile.MaxZoom-1)}
}

// appendSquares appends a tag for each square of a level that the rect meets, or reports false if those are over maxSquares.
func (r rect) appendSquares(tags []tag, k kind, level uint8) ([]tag, bool) {
	shift, side := tile.MaxZoom-level, int64(1)<<level
	left, top := r.minX>>shift, r.minY>>shift
	across, down := min(r.maxX>>shift-left+1, side), r.maxY>>shift-top+1
	if across*down > maxSquares {
		return tags, false
	}
	for y := top; y < top+down; y++ {
		for x := left; x < left+across; x++ {
			wrapped := x & (side - 1)
			tags = append(tags, tag{k, tile.Coord{Z: level, X: uint32(wrapped), Y: uint32(y)}})
		}
	}
	return tags, true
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
