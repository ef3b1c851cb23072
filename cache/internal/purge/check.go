package purge

import (
	"slices"

	"foretile/cache/internal/region"
	"foretile/tile"
)

// Verdict is what the rules say of a tile.
type Verdict uint8

// The verdicts, mildest first.
const (
	Untouched Verdict = iota
	SoftPurged
	// Unverified means that purges may have been lost, so the origin must confirm the tile before it is served.
	Unverified
	Purged
)

// Generation is at least 1, and changes after any change to what Check answers. It is
// read on every hit, while Check runs once for each tile and generation.
func (s *Store) Generation() uint64 { return s.generation.Load() }

// Check gives the verdict on a tile whose fetch started at a time in Unix nanoseconds. It takes no lock and does not allocate.
func (s *Store) Check(set *tile.Set, c tile.Coord, fetchStarted int64) Verdict {
	return s.CheckAgain(set, c, fetchStarted, 0)
}

// CheckAgain is Check for a tile that was Untouched at the Generation checkedAt. It looks only at the rules that have
// come since, so that a steady flow of edits does not make each hit search all of them.
func (s *Store) CheckAgain(set *tile.Set, c tile.Coord, fetchStarted int64, checkedAt uint64) Verdict {
	if checkedAt > 0 && s.filter.noneSince(checkedAt, set, c) {
		return Untouched
	}
	layers := *s.layers.Load()
	own, all := layers[set.Layer], layers[everyLayer]
	if own == nil && all == nil {
		return Untouched
	}
	if s.clock.isFuture(fetchStarted) { // fetched before the clock was set back, so its age is unknown
		fetchStarted = 1
	}
	q := search{grid: set.Grid, at: c, fetchStarted: fetchStarted, checkedAt: checkedAt}
	q.check(own)
	q.check(all)
	return q.verdict
}

// search finds the verdict on one tile.
type search struct {
	grid         *tile.Grid
	at           tile.Coord
	fetchStarted int64
	// checkedAt is a Store.Generation at which no rule touched the tile, or 0.
	checkedAt uint64
	verdict   Verdict
}

// check makes the verdict harsher if one of an index's rules says so. A nil index has no rules.
func (q *search) check(x *index) {
	if x == nil || !q.hasNewer(&x.newest) {
		return
	}
	for _, r := range x.native.all() {
		if q.ruleWouldApply(r) && region.NativeOverlaps(r.box, region.PaddedExtent(q.grid, q.at, r.padding)) {
			q.verdict = r.verdict
		}
	}
	if !region.CanPlace(q.grid) {
		for _, e := range x.effects.all() {
			if q.wouldApply(&e.effect, e.cutoff.Load()) {
				q.verdict = e.verdict
			}
		}
		return
	}
	for _, t := range x.trees.all() {
		rects := q.rects(t.padding)
		q.visit(&t.root, &rects[0], 0, 0, tile.MaxZoom)
		if rects[1] != rects[0] {
			q.visit(&t.root, &rects[1], 0, 0, tile.MaxZoom)
		}
	}
	for _, r := range x.lists.all() {
		if q.ruleWouldApply(r) && q.meetsLists(r) {
			q.verdict = r.verdict
		}
	}
}

// rects returns the place of the tile with some padding, in the form of region.PaddedRects.
func (q *search) rects(padding uint16) [2]region.Rect {
	if padding > 0 {
		return region.PaddedRects(q.grid, q.at, padding)
	}
	rect := region.TileRect(q.grid, q.at)
	return [2]region.Rect{rect, rect}
}

func (q *search) meetsLists(r *rule) bool {
	rects, since := q.rects(r.padding), q.fetchStarted-r.lag
	if r.padding == 0 {
		return r.lists.Overlaps(q.grid, q.at, rects[0], since)
	}
	return r.lists.Meets(rects[0], since) || rects[1] != rects[0] && r.lists.Meets(rects[1], since)
}

// hasNewer reports whether any of some rules is new enough to matter.
func (q *search) hasNewer(n *newest) bool {
	return n.arrival.Load() > q.checkedAt && n.cutoff.Load() >= q.fetchStarted
}

// wouldApply reports whether a rule would make the verdict harsher, if the tile lay in its area.
func (q *search) wouldApply(e *effect, cutoff int64) bool {
	return cutoff >= q.fetchStarted && e.verdict > q.verdict && e.appliesTo(q.grid, q.at.Z)
}

func (q *search) ruleWouldApply(r *rule) bool {
	return r.arrival > q.checkedAt && q.wouldApply(&r.effect, r.cutoff)
}

// visit searches a square whose side is 2^order, and which meets the rect.
func (q *search) visit(s *square, rect *region.Rect, left, top, order uint32) {
	for s != nil && q.verdict != Purged && q.hasNewer(&s.newest) && s.zooms.Load()&zoomBit(q.at.Z) != 0 {
		q.scan(s.entries.all(), rect)
		order--
		// The first and last child that the rect meets, each way. Mostly they are the same,
		// so the last is searched by this loop and only the others by recursion.
		x0, x1 := (max(rect.MinX, left)-left)>>order, min((rect.MaxX-left)>>order, 1)
		y0, y1 := (max(rect.MinY, top)-top)>>order, min((rect.MaxY-top)>>order, 1)
		for y := y0; y <= y1; y++ {
			for x := x0; x <= x1 && (x < x1 || y < y1); x++ {
				q.visit(s.children[x|y<<1].Load(), rect, left+x<<order, top+y<<order, order)
			}
		}
		s, left, top = s.children[x1|y1<<1].Load(), left+x1<<order, top+y1<<order
	}
}

func (q *search) scan(entries []entry, rect *region.Rect) {
	for _, e := range slices.Backward(entries) {
		if q.verdict == Purged || e.lastArrival <= q.checkedAt {
			return
		}
		if e.cutoff < q.fetchStarted || !e.rect.Meets(*rect) || !q.ruleWouldApply(e.rule) {
			continue
		}
		if e.rule.padding > 0 || e.rule.area.Overlaps(q.grid, q.at) {
			q.verdict = e.rule.verdict
		}
	}
}
