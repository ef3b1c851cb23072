package placement

import (
	"slices"

	"foretile/tile"
)

const (
	cellSide = 8
	// The latest maxCellBursts show how a cell is used, and bound the time to mine it.
	maxCellBursts = 256
	// A set is read for any one of its tiles, so it must be quick to read.
	maxSetTiles = 32
	maxSetBytes = 512 << 10
	// A set is frequent if this share of the bursts with its first tile have all of it.
	// More makes smaller sets: fewer tiles are read in vain, in more round trips.
	confidence = 0.3
)

func cellOf(key tile.Key) tile.Key {
	key.X, key.Y = key.X/cellSide, key.Y/cellSide
	return key
}

func neighbours(a, b tile.Key) bool {
	return max(a.X, b.X)-min(a.X, b.X) <= 1 && max(a.Y, b.Y)-min(a.Y, b.Y) <= 1
}

// cell is the part of the map that one tree covers, with its neighbours.
type cell struct {
	transactions []transaction
	tree         *fpTree // from the first need of it until no tile is left
	left         int
}

// mine divides the hot tiles, which come most popular first, into sets.
//
// A view of 40 tiles has 2^40 frequent subsets, and a tile needs one. So FP-growth
// starts at the most popular free tile and follows only its best branch, which ends
// in a maximal frequent set.
func (h *History) mine(hot []*candidate, previous *Plan) (sets [][]*candidate) {
	cells := h.gather(hot, previous)
	taken, scratch := make([]bool, len(hot)), make([]int32, len(hot))
	for seed, c := range hot {
		if taken[seed] {
			continue
		}
		at := cellOf(c.key)
		if cells[at].tree == nil {
			cells[at].tree = newFPTree(cells[at].transactions, 0, scratch)
		}
		free := func(item int32) bool { return !taken[item] && neighbours(at, cellOf(hot[item].key)) }
		var set []*candidate
		var bytes int64
		var minSupport float32
		for tree, item := cells[at].tree, int32(seed); ; item = tree.header[0].item {
			bytes += hot[item].newest.Bytes
			if len(set) == maxSetTiles || (len(set) > 0 && bytes > maxSetBytes) {
				break
			}
			set, taken[item] = append(set, hot[item]), true
			base, support := tree.conditional(item, free)
			if len(set) == 1 {
				minSupport = max(confidence*support, 1.5)              // one burst could be a coincidence
				free = func(other int32) bool { return !taken[other] } // the base has only neighbours
			}
			tree = newFPTree(base, minSupport, scratch)
			if len(tree.header) == 0 {
				break
			}
		}
		for _, member := range set {
			home := cells[cellOf(member.key)]
			home.left--
			if home.left == 0 {
				*home = cell{}
			}
		}
		sets = append(sets, set)
	}
	return sets
}

// gather gives each cell the bursts that touch it, with hot tiles as indexes into hot.
func (h *History) gather(hot []*candidate, previous *Plan) map[tile.Key]*cell {
	items := make(map[tile.Key]int32, len(hot))
	cells, cellOfItem := map[tile.Key]*cell{}, make([]*cell, len(hot))
	for i, c := range hot {
		at := cellOf(c.key)
		if cells[at] == nil {
			cells[at] = &cell{}
		}
		items[c.key], cellOfItem[i] = int32(i), cells[at]
		cells[at].left++
	}
	var touched []*cell
	add := func(tr transaction) {
		touched = touched[:0]
		for _, item := range tr.items {
			if c := cellOfItem[item]; len(c.transactions) < maxCellBursts && !slices.Contains(touched, c) {
				c.transactions, touched = append(c.transactions, tr), append(touched, c)
			}
		}
	}
	// The previous sets stand for the bursts that this proxy has forgotten or never saw.
	for _, set := range previous.sets() {
		var tr transaction
		var unseen float32
		for _, m := range set.Members {
			if item, isHot := items[m.Key]; isHot {
				tr.items, unseen = append(tr.items, item), unseen+hot[item].popularity-h.popularity[m.Key]
			}
		}
		tr.weight = 1 + unseen/float32(max(len(tr.items), 1))
		add(tr)
	}
	for age := range h.bursts {
		tr := transaction{weight: 1}
		for key := range h.bursts[(h.closed-1-age)%maxBursts].tiles {
			if item, isHot := items[key]; isHot {
				tr.items = append(tr.items, item)
			}
		}
		add(tr)
	}
	return cells
}
