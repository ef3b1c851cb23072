package purge

import (
	"math/bits"
	"sync/atomic"
	"unsafe"

	"foretile/cache/internal/region"
	"foretile/tile"
)

const (
	// outlineBoxes bounds the boxes by which a tile list or GeoJSON is indexed and reported.
	outlineBoxes = 256
	// indexDepth is the level of the smallest squares, which are about 5 km wide.
	indexDepth = 13
	ruleSize   = 256 // roughly the bytes of a rule without its area
)

// index holds one layer's rules in a quadtree. It only grows: one writer adds to it
// in place while readers search it without locks, and removal builds a new one.
type index struct {
	root square
	// hard and soft are the latest cutoffs of each kind. They are all that counts for a grid whose
	// tiles have no known place in degrees.
	hard, soft atomic.Int64

	// Guarded by Store.mu.
	rules     []*rule // by version
	fullPurge *rule   // the latest, or nil
	bytes     int
}

// square is a node of the quadtree.
type square struct {
	// latest and zooms sum up the rules at and below the square, so that a search can pass it over.
	latest   atomic.Int64
	zooms    atomic.Uint64
	entries  atomic.Pointer[[]entry]
	children [4]atomic.Pointer[square]
}

// entry is one box of a rule's outline, with what a search needs to reject it without touching the rule.
type entry struct {
	rect   region.Rect
	cutoff int64
	rule   *rule
}

func zoomBit(z uint8) uint64 { return 1 << min(z, 63) }

func (x *index) add(r *rule) {
	if r.outline == nil {
		r.outline = r.area.Outline(outlineBoxes)
	}
	x.rules = append(x.rules, r)
	x.bytes += ruleSize + r.area.Size() + len(r.outline)*int(unsafe.Sizeof(tile.Box{}))
	if r.isFullPurge() {
		x.fullPurge = r
	}
	whole := &x.hard
	if r.soft {
		whole = &x.soft
	}
	whole.Store(max(whole.Load(), r.cutoff))

	for _, box := range r.outline {
		rect := region.RectOf(box).Grown()
		// At this depth the rect meets at most two squares each way.
		depth := min(tile.MaxZoom-bits.Len32(max(rect.MaxX-rect.MinX, rect.MaxY-rect.MinY)), indexDepth)
		shift := tile.MaxZoom - depth
		for y := rect.MinY >> shift; y <= rect.MaxY>>shift; y++ {
			for column := rect.MinX >> shift; column <= rect.MaxX>>shift; column++ {
				x.insert(column, y, depth, entry{rect, r.cutoff, r})
			}
		}
	}
}

func (x *index) insert(column, row uint32, depth int, e entry) {
	zooms := (zoomBit(e.rule.zoom.Max)<<1 - 1) &^ (zoomBit(e.rule.zoom.Min) - 1) // a bit for each level
	s := &x.root
	for {
		s.latest.Store(max(s.latest.Load(), e.cutoff))
		s.zooms.Or(zooms)
		if depth--; depth < 0 {
			break
		}
		child := &s.children[(column>>depth)&1|((row>>depth)&1)<<1]
		if child.Load() == nil {
			child.Store(new(square))
			x.bytes += int(unsafe.Sizeof(square{}))
		}
		s = child.Load()
	}
	var entries []entry
	if old := s.entries.Load(); old != nil {
		entries = *old
	}
	// Readers hold the shorter slice, so writing past its end is safe.
	entries = append(entries, e)
	s.entries.Store(&entries)
	x.bytes += 2 * int(unsafe.Sizeof(e))
}

// check gives the verdict on a tile. A nil index has no rules.
func (x *index) check(grid *tile.Grid, c tile.Coord, fetchStarted int64) Verdict {
	switch {
	case x == nil || fetchStarted > x.root.latest.Load():
		return Untouched
	case grid.CanProject():
		q := search{grid: grid, at: c, fetchStarted: fetchStarted, rect: region.TileRect(grid, c)}
		q.visit(&x.root, 0, 0, tile.MaxZoom)
		return q.verdict
	case fetchStarted <= x.hard.Load():
		return Purged
	case fetchStarted <= x.soft.Load():
		return SoftPurged
	}
	return Untouched
}

type search struct {
	grid         *tile.Grid
	at           tile.Coord
	fetchStarted int64
	rect         region.Rect
	verdict      Verdict
}

// visit searches a square whose side is 2^order, and which meets the rect.
func (q *search) visit(s *square, left, top, order uint32) {
	for s != nil && q.verdict != Purged && s.latest.Load() >= q.fetchStarted && s.zooms.Load()&zoomBit(q.at.Z) != 0 {
		if entries := s.entries.Load(); entries != nil {
			q.scan(*entries)
		}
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
	for i := len(entries) - 1; i >= 0; i-- {
		e := &entries[i]
		if e.cutoff < q.fetchStarted || !e.rect.Meets(q.rect) {
			continue
		}
		r := e.rule
		if r.soft && q.verdict == SoftPurged || !r.zoom.Holds(q.at.Z) || !r.area.Overlaps(q.grid, q.at) {
			continue
		}
		if !r.soft {
			q.verdict = Purged
			return
		}
		q.verdict = SoftPurged
	}
}
