package predict

import (
	"container/list"

	"foretile/cache/internal/gudc"
	"foretile/tile"
)

const (
	// Beyond maxDormant summaries, the oldest is forgotten.
	maxDormant = 55_000
	// A summary is also forgotten after dormantTime of silence, when its client's return is a new visit.
	dormantTime = 3600 * second
)

// dormantSessions keeps a summary of each session that has been retired. A summary is a
// twentieth of a session's size, so tens of thousands of slow clients can take turns at the sessions.
type dormantSessions struct {
	byKey map[uint64]*list.Element
	order *list.List // of *summary, in the order of retiring
}

// A summary has a session's latest view and the tiles around it, which is all that a moving vehicle needs.
type summary struct {
	key       uint64
	lastEnded int64
	centre    [2]float64
	requested [9]uint64 // the bitmaps of patchesAround
	history   gudc.ShortHistory
	axes      [2]struct{ size, sizeDeviation, variance, drift float32 }
	style     requestStyle

	pace, centreFirst float32
	z, pans, straight uint8
	kind              moveKind
}

func newDormantSessions() dormantSessions {
	return dormantSessions{byKey: map[uint64]*list.Element{}, order: list.New()}
}

// add passes over a session that has shown no map.
func (d *dormantSessions) add(s *session) {
	v := &s.views.list[0]
	if v.tilesHere < leastTiles {
		return
	}
	if len(d.byKey) == maxDormant {
		d.remove(d.order.Front())
	}
	m := &summary{
		key: s.key, lastEnded: s.lastEnded, pace: float32(s.pace), style: s.style, history: s.history.Shorten(),
		centre: v.centre, z: v.z, kind: v.kind, pans: v.pans, straight: v.straight, centreFirst: float32(v.centreFirst),
	}
	for i := range v.axes {
		from, to := &v.axes[i], &m.axes[i]
		_, deviation := from.sizes.moments()
		to.size, to.sizeDeviation, to.variance, to.drift = float32(from.size), float32(deviation), float32(from.variance), float32(from.drift)
	}
	for i, patch := range patchesAround(v.place) {
		m.requested[i] = s.requested.bitmap(patch)
	}
	d.byKey[s.key] = d.order.PushBack(m)
}

// wake fills a new session from its summary, if there is one.
func (d *dormantSessions) wake(s *session, now int64) {
	e := d.byKey[s.key]
	if e == nil {
		return
	}
	m := d.remove(e)
	if m.expired(now) {
		return
	}
	s.lastEnded, s.pace, s.style, s.history = m.lastEnded, pace(m.pace), m.style, m.history.Expand()
	v := &s.views.list[0]
	s.views.count, v.movedAt, v.tilesHere = 1, m.lastEnded, leastTiles
	v.place, v.kind, v.pans, v.straight, v.centreFirst = place{m.centre, m.z}, m.kind, m.pans, m.straight, float64(m.centreFirst)
	for i, a := range m.axes {
		v.axes[i] = axis{sizes: sizesNear(float64(a.size), float64(a.sizeDeviation)), size: float64(a.size), variance: float64(a.variance), drift: float64(a.drift)}
	}
	for i, patch := range patchesAround(v.place) {
		if m.requested[i] != 0 {
			s.requested.addBitmap(patch, m.requested[i])
		}
	}
}

func (d *dormantSessions) expire(now int64) {
	for e := d.order.Front(); e != nil && summaryOf(e).expired(now); e = d.order.Front() {
		d.remove(e)
	}
}

func (d *dormantSessions) remove(e *list.Element) *summary {
	m := summaryOf(e)
	delete(d.byKey, m.key)
	d.order.Remove(e)
	return m
}

func summaryOf(e *list.Element) *summary {
	m, _ := e.Value.(*summary)
	return m
}

func (m *summary) expired(now int64) bool {
	return now-m.lastEnded >= max(dormantTime, int64(2*dormantAfter*patiencePaces*m.pace))
}

// patchesAround returns the patch at a map's centre and its eight neighbours, which cover the widest map.
func patchesAround(p place) (patches [9]uint64) {
	middle := positionAt(p)
	for i := range uint32(len(patches)) {
		patches[i], _ = patchOf(tile.Coord{X: middle.X + i%3*patchSide - patchSide, Y: middle.Y + i/3*patchSide - patchSide, Z: p.z})
	}
	return patches
}
