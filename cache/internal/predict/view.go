package predict

import (
	"math"

	"foretile/tile"
)

const (
	// A pan keeps its heading if the cosine of its turn is above sameHeading. The mean of recent
	// pans then gives the earlier ones the weight driftMemory.
	sameHeading = 0.7
	driftMemory = 0.4
	// A change of more than maxZoomStep levels is a jump.
	maxZoomStep = 4
	longRun     = 16
	// A session is taken for several people while more than sharedAbove of its recent bursts switch views.
	sharedAbove = 0.15
)

type moveKind uint8

const (
	jumped moveKind = iota
	panned
	zoomedIn
	zoomedOut
	kindCount
)

// A view is what one person's map is thought to show, and how it got there. A gesture is one or more moves
// of one kind, such as each level that a zoom passes. A move is one or more bursts.
type view struct {
	place
	axes [2]axis
	id   uint8
	// kind is that of the gesture, and lastKind that of the one before.
	kind, lastKind moveKind
	// partial says that more requests for this move are probably still to come.
	partial bool
	// zoomStep is the levels of the move, and gestureLevels those of the gesture so far.
	zoomStep, gestureLevels int
	// laterMoves counts the gesture's moves after its first, and laterBursts the move's bursts.
	laterMoves, laterBursts int
	// pans counts the drags since the last zoom, which may include other clients' (see allClientPans).
	// straight counts the pans in a row that kept their heading. Both stop at longRun.
	pans, straight uint8
	// The move began at beganAt after a pause, and its last burst ended at movedAt.
	pause, beganAt, movedAt int64
	// tileCount is the size of the move, and tilesHere that of all since the last jump.
	tileCount, tilesHere int
	asked                box // by the move
	// centreFirst is the share of recent bursts whose tiles were asked for from the centre outward.
	centreFirst float64
}

type axis struct {
	sizes sizeBelief
	size  float64
	// variance is that of the position of the map's edge.
	variance float64
	// step is the last pan, and drift a mean of the last few.
	step, drift float64
	// start and startVariance are the centre, on this level, and the variance before the move.
	start, startVariance float64
}

// views are a session's maps, the latest first: several people can share one address
// and browser, and one person can go back to where they were.
type views struct {
	list   [4]view
	count  int
	lastID uint8
	// switching is the share of recent bursts that went back to an earlier view.
	switching float32
}

// follow moves one of the session's views to explain its burst, whose outline is b, and returns it. It
// returns nil for a burst that no map would make.
func (s *session) follow(b box, now int64) *view {
	tiles, began := s.burst.tiles, s.burst.began
	if !b.fitsOneMap() {
		return nil
	}
	for _, c := range tiles {
		s.requested.add(c)
	}
	v, from, near := s.views.match(s.Set.Grid, &b)
	gap := began - v.movedAt
	inGesture := near && (gap < gestureGap || v.partial && gap < s.Origin.waitLimit())
	s.style.count(inGesture)
	// The rest of a jump or a zoom says where the map is, not that it has moved.
	sameMove := inGesture && v.z == b.z && v.kind != panned && (v.partial || v.kind != jumped && began-v.beganAt < second)
	if whole := b.union(v.asked); sameMove && whole.fitsOneMap() {
		b = whole
	}
	b.partial = s.outOfConnections() || s.burst.cut || s.lacksAnyIn(&b)
	if !sameMove {
		v.beginMove(from, near && v.z != b.z, began)
	}
	centre := s.locate(v, &b, from, near)
	if sameMove {
		v.laterBursts++
	} else {
		v.classify(centre, near, inGesture)
		v.trackHeading(centre)
	}
	v.tileCount, v.tilesHere = v.tileCount+len(tiles), v.tilesHere+len(tiles)
	v.place, v.asked, v.movedAt, v.partial = centre, b, now, b.partial
	return v
}

// lacksAnyIn reports whether a box has holes, which the client has probably not got round to yet.
func (s *session) lacksAnyIn(b *box) bool {
	for y := b.first[1]; y <= b.last[1]; y++ {
		for x := b.first[0]; x <= b.last[0]; x++ {
			if s.lacks(tile.Coord{X: uint32(x), Y: uint32(y), Z: b.z}) {
				return true
			}
		}
	}
	return false
}

// match brings to the front the view that a burst is near, with its centre on the burst's
// level. If there is none, it starts one with the size of the latest.
func (vs *views) match(grid *tile.Grid, b *box) (_ *view, from place, near bool) {
	found := min(vs.count, len(vs.list)-1)
	for i := range vs.count {
		if from, near = vs.list[i].reaches(grid, b); near {
			found = i
			break
		}
	}
	vs.switching *= burstFade
	if near && found == 0 {
		return &vs.list[0], from, near
	}
	v := vs.list[0]
	if near {
		v = vs.list[found]
		vs.switching += 1 - burstFade
	} else {
		if vs.count == 0 {
			v = view{axes: [2]axis{{sizes: anySize}, {sizes: anySize}}, centreFirst: 0.75}
		}
		vs.lastID++
		v.id, v.tilesHere = vs.lastID, 0
	}
	copy(vs.list[1:found+1], vs.list[:])
	vs.list[0], vs.count = v, max(vs.count, found+1)
	return &vs.list[0], from, near
}

// isSomeoneElses reports whether a view seems to belong to another person than the latest one does.
func (vs *views) isSomeoneElses(id uint8) bool {
	return vs.switching > sharedAbove && id != vs.list[0].id
}

// reaches reports whether a pan or a zoom of the view could show the box.
func (v *view) reaches(grid *tile.Grid, b *box) (place, bool) {
	step := int(b.z) - int(v.z)
	from, ok := v.at(grid, int(b.z))
	if !ok || max(step, -step) > maxZoomStep {
		return from, false
	}
	// A zoom in about a pointer far from the centre moves the map further than any pan.
	maps := max(1.6, 0.5+0.35*(math.Ldexp(1, step)-1))
	for i := range v.axes {
		if reach := max(maps*v.axes[i].size, 4); float64(b.last[i]) > from.centre[i]+reach || float64(b.first[i]+1) < from.centre[i]-reach {
			return from, false
		}
	}
	return from, true
}

func (v *view) beginMove(from place, zooms bool, now int64) {
	v.pause, v.beganAt, v.tileCount, v.laterBursts = now-v.movedAt, now, 0, 0
	for i := range v.axes {
		a := &v.axes[i]
		a.start, a.startVariance = from.centre[i], a.variance
		if zooms {
			a.sizes.blur()
		}
	}
}

func (v *view) classify(to place, near, inGesture bool) {
	before := v.kind
	v.zoomStep = int(to.z) - int(v.z)
	switch {
	case !near:
		v.kind, v.zoomStep = jumped, 0
	case v.zoomStep > 0:
		v.kind = zoomedIn
	case v.zoomStep < 0:
		v.kind = zoomedOut
	default:
		v.kind = panned
	}
	if inGesture && v.kind == before {
		v.laterMoves, v.gestureLevels = v.laterMoves+1, v.gestureLevels+v.zoomStep
	} else {
		v.lastKind, v.laterMoves, v.gestureLevels = before, 0, v.zoomStep
	}
	if v.zoomStep != 0 {
		v.pans = 0
	} else if v.beganDrag() {
		v.pans = min(v.pans+1, longRun)
	}
}

// beganDrag reports whether the latest move was the first pan of its gesture.
func (v *view) beganDrag() bool { return v.kind == panned && v.laterMoves == 0 }

func (v *view) trackHeading(to place) {
	x, y := &v.axes[0], &v.axes[1]
	if v.kind != panned {
		v.straight, x.step, y.step, x.drift, y.drift = 0, 0, 0, 0, 0
		return
	}
	x.step, y.step = to.centre[0]-x.start, to.centre[1]-y.start
	keep := 0.0
	if x.step*x.drift+y.step*y.drift > sameHeading*math.Hypot(x.step, y.step)*math.Hypot(x.drift, y.drift) {
		v.straight = min(v.straight+1, longRun)
		keep = driftMemory
	} else {
		v.straight = 0
	}
	x.drift, y.drift = keep*x.drift+(1-keep)*x.step, keep*y.drift+(1-keep)*y.step
}
