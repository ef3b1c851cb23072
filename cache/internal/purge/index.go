package purge

import (
	"slices"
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
	latest    atomic.Int64         // the highest cutoff
	fullPurge atomic.Pointer[rule] // the latest, or nil
	// latestWhole is the highest cutoff of the purges, hard or soft, that cover the whole layer.
	latestWhole atomic.Int64
	// The rules with merged lists and the native ones are few, and are tried in turn. The rest are in a quadtree.
	lists, native growingList[*rule]
	root          square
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

// square is a node of the quadtree.
type square struct {
	// latest and zooms sum up the rules at and below the square, so that a search can pass it over.
	latest   atomic.Int64
	zooms    atomic.Uint64
	entries  growingList[entry]
	children [4]atomic.Pointer[square]
}

// entry is one box of a rule's outline, with what a search needs to reject it without touching the rule.
type entry struct {
	rect   region.Rect
	cutoff int64
	rule   *rule
}

func zoomBit(z uint8) uint64 { return 1 << min(z, 63) }

func raise(n *atomic.Int64, to int64) { n.Store(max(n.Load(), to)) }

func (x *index) add(r *rule) {
	if r.outline == nil && !r.native {
		r.outline = r.area.Outline(outlineBoxes)
	}
	x.rules = append(x.rules, r)
	x.bytes += r.size()
	if r.isFullPurge() {
		x.fullPurge.Store(r)
	}
	if r.coversLayer() {
		raise(&x.latestWhole, r.cutoff)
	}
	if r.area.IsList() {
		x.listBytes += r.size()
	}
	raise(&x.latest, r.cutoff)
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
	for _, box := range r.outline {
		rect := region.RectOf(box).Grown()
		for at := range rect.Squares(indexDepth) {
			x.insert(at, entry{rect, r.cutoff, r})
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

func (x *index) insert(at tile.Coord, e entry) {
	zooms := (zoomBit(e.rule.zoom.Max)<<1 - 1) &^ (zoomBit(e.rule.zoom.Min) - 1) // a bit for each level
	s, depth := &x.root, int(at.Z)
	for {
		raise(&s.latest, e.cutoff)
		s.zooms.Or(zooms)
		if depth--; depth < 0 {
			break
		}
		child := &s.children[(at.X>>depth)&1|((at.Y>>depth)&1)<<1]
		if child.Load() == nil {
			child.Store(new(square))
		}
		s = child.Load()
	}
	s.entries.add(e)
}

// check gives the verdict on a tile. A nil index has no rules.
func (x *index) check(grid *tile.Grid, c tile.Coord, fetchStarted int64) Verdict {
	if x == nil || fetchStarted > x.latest.Load() {
		return Untouched
	}
	q := search{grid: grid, at: c, fetchStarted: fetchStarted}
	for _, r := range x.native.all() {
		if q.concerns(&r.effect, r.cutoff) && region.NativeOverlaps(r.box, grid, c) {
			q.verdict = r.verdict
		}
	}
	if !region.CanPlace(grid) {
		for _, e := range x.effects.all() {
			if q.concerns(&e.effect, e.cutoff.Load()) {
				q.verdict = e.verdict
			}
		}
		return q.verdict
	}
	q.rect = region.TileRect(grid, c)
	q.visit(&x.root, 0, 0, tile.MaxZoom)
	for _, r := range x.lists.all() {
		if q.concerns(&r.effect, r.cutoff) && r.lists.Overlaps(grid, c, q.rect, fetchStarted-r.lag) {
			q.verdict = r.verdict
		}
	}
	return q.verdict
}

type search struct {
	grid         *tile.Grid
	at           tile.Coord
	fetchStarted int64
	rect         region.Rect
	verdict      Verdict
}

// concerns reports whether a rule would make the verdict harsher, if the tile lay in its area.
func (q *search) concerns(e *effect, cutoff int64) bool {
	return cutoff >= q.fetchStarted && e.verdict > q.verdict && e.appliesTo(q.grid, q.at.Z)
}

// visit searches a square whose side is 2^order, and which meets the rect.
func (q *search) visit(s *square, left, top, order uint32) {
	for s != nil && q.verdict != Purged && s.latest.Load() >= q.fetchStarted && s.zooms.Load()&zoomBit(q.at.Z) != 0 {
		q.scan(s.entries.all())
		order--
		// The first and last child that the rect meets, each way. Mostly they are the same,
		// so the last is searched by this loop and only the others by recursion.
		x0, x1 := (max(q.rect.MinX, left)-left)>>order, min((q.rect.MaxX-left)>>order, 1)
		y0, y1 := (max(q.rect.MinY, top)-top)>>order, min((q.rect.MaxY-top)>>order, 1)
		for y := y0; y <= y1; y++ {
			for x := x0; x <= x1 && (x < x1 || y < y1); x++ {
				q.visit(s.children[x|y<<1].Load(), left+x<<order, top+y<<order, order)
			}
		}
		s, left, top = s.children[x1|y1<<1].Load(), left+x1<<order, top+y1<<order
	}
}

func (q *search) scan(entries []entry) {
	for _, e := range slices.Backward(entries) {
		if e.cutoff >= q.fetchStarted && e.rect.Meets(q.rect) && q.concerns(&e.rule.effect, e.cutoff) && e.rule.area.Overlaps(q.grid, q.at) {
			q.verdict = e.rule.verdict
		}
		if q.verdict == Purged {
			return
		}
	}
}
