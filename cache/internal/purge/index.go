package purge

import (
	"sync/atomic"

	"foretile/cache/internal/region"
	"foretile/tile"
)

const (
	// outlineBoxes bounds the boxes by which a tile list or GeoJSON is indexed and reported.
	outlineBoxes = 256
	// indexDepth is the level of the smallest squares, which are about 5 km wide.
	indexDepth = 13
)

// index holds one layer's rules. It only grows: one writer adds to it in place
// while readers search it without locks, and removal builds a new one.
type index struct {
	newest    newest
	fullPurge atomic.Pointer[rule] // the latest, or nil
	// latestWhole is the highest cutoff of the purges, hard or soft, that cover the whole layer.
	latestWhole atomic.Int64
	// The rules with merged lists and the native ones are few, and are tried in turn. The rest are in a quadtree for each padding.
	lists, native growingList[*rule]
	trees         growingList[*tree]
	// effects has the latest cutoff of each effect. That is all that counts for a grid whose
	// tiles have no known place on the globe.
	effects growingList[*latestOfEffect]

	// Guarded by Store.mu.
	rules []*rule // by version
	// The bytes of all the rules, of the merged lists, and of the lists that are not merged yet.
	bytes, mergedBytes, listBytes int
}

type latestOfEffect struct {
	effect
	cutoff atomic.Int64
}

// growingList is a slice that one goroutine appends to while others read it.
type growingList[T any] struct{ items atomic.Pointer[[]T] }

func (l *growingList[T]) all() []T {
	if items := l.items.Load(); items != nil {
		return *items
	}
	return nil
}

// add may write past the end of the slice that readers hold, which is safe.
func (l *growingList[T]) add(item T) { l.items.Store(new(append(l.all(), item))) }

// newest has the highest cutoff and arrival of some rules.
type newest struct {
	cutoff  atomic.Int64
	arrival atomic.Uint64
}

func (n *newest) include(r *rule) {
	raise(&n.cutoff, r.cutoff)
	n.arrival.Store(max(n.arrival.Load(), r.arrival))
}

// tree is the quadtree of the rules that have one padding.
type tree struct {
	padding uint16
	root    square
}

// square is a node of a quadtree.
type square struct {
	// newest and zooms sum up the rules at and below the square, so that a search can pass it over.
	newest   newest
	zooms    atomic.Uint64
	entries  growingList[entry]
	children [4]atomic.Pointer[square]
}

// entry is one box of a rule's outline, with what a search needs to reject it without touching the rule.
type entry struct {
	rect   region.Rect
	cutoff int64
	// lastArrival is at least the arrival of this entry's rule, and of those before it in its square.
	lastArrival uint64
	rule        *rule
}

func zoomBit(z uint8) uint64 { return 1 << min(z, 63) }

func raise(n *atomic.Int64, to int64) { n.Store(max(n.Load(), to)) }

func (x *index) add(r *rule) {
	x.rules = append(x.rules, r)
	x.bytes += r.size()
	if r.isFullPurge() {
		x.fullPurge.Store(r)
	}
	if r.coversLayer() {
		raise(&x.latestWhole, r.cutoff)
	}
	if r.isList() {
		x.listBytes += r.listSize()
	}
	x.newest.include(r)
	if r.native {
		x.native.add(r)
		return
	}
	raise(&x.latestOf(r.effect).cutoff, r.cutoff)
	if r.lists != nil {
		x.lists.add(r)
		x.mergedBytes += r.lists.Size()
		return
	}
	t := x.treeFor(r.padding)
	for _, box := range r.outline {
		rect := region.RectOf(box).Grown()
		for at := range rect.Squares(indexDepth) {
			t.insert(at, rect, r)
		}
	}
}

func (x *index) latestOf(e effect) *latestOfEffect {
	for _, known := range x.effects.all() {
		if known.effect == e {
			return known
		}
	}
	added := &latestOfEffect{effect: e}
	x.effects.add(added)
	return added
}

func (x *index) treeFor(padding uint16) *tree {
	for _, known := range x.trees.all() {
		if known.padding == padding {
			return known
		}
	}
	added := &tree{padding: padding}
	x.trees.add(added)
	return added
}

func (t *tree) insert(at tile.Coord, rect region.Rect, r *rule) {
	zooms := (zoomBit(r.zoom.Max)<<1 - 1) &^ (zoomBit(r.zoom.Min) - 1) // a bit for each level
	s, depth := &t.root, int(at.Z)
	for {
		s.newest.include(r)
		s.zooms.Or(zooms)
		depth--
		if depth < 0 {
			break
		}
		column, row := (at.X>>depth)&1, (at.Y>>depth)&1
		child := &s.children[2*row+column]
		if child.Load() == nil {
			child.Store(new(square))
		}
		s = child.Load()
	}
	s.entries.add(entry{rect, r.cutoff, s.newest.arrival.Load(), r})
}
