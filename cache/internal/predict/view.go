package predict

import (
	"math"

	"foretile/tile"
)

const (
	// maxView is the widest and tallest map, in tiles.
	maxView = 16
	// browserConnections is how many requests a browser has open at once over HTTP/1.1.
	browserConnections = 6
	// A pan keeps its heading if the cosine of its turn is above sameHeading. The mean of recent
	// pans then gives the earlier ones the weight driftMemory.
	sameHeading = 0.7
	driftMemory = 0.4
)

// A place is a point of one level, in tiles from its top left corner.
type place struct {
	centre [2]float64
	z      uint8
}

// at returns the same point on another level, if the grid has it.
func (p place) at(grid *tile.Grid, z int) (place, bool) {
	if z < 0 || z >= len(grid.Levels) || int(p.z) >= len(grid.Levels) {
		return place{}, false
	}
	if z == int(p.z) {
		return p, true
	}
	from, to := &grid.Levels[p.z], &grid.Levels[z]
	return place{[2]float64{
		(from.Left - to.Left + p.centre[0]*from.SpanX) / to.SpanX,
		(to.Top - from.Top + p.centre[1]*from.SpanY) / to.SpanY,
	}, uint8(z)}, true
}

// span returns the first and last column (axis 0) or row that lie within reach.
func (p place) span(axis int, reach float64) (first, last int64) {
	return int64(max(p.centre[axis]-reach, 0)), int64(min(math.Floor(p.centre[axis]+reach), math.MaxUint32))
}

type moveKind uint8

const (
	jumped moveKind = iota
	panned
	zoomedIn
	zoomedOut
	kindCount
)

// A view is what one person's map is thought to show, and how it got there.
type view struct {
	place
	axes           [2]axis
	kind, lastKind moveKind
	zoomStep       int
	// straight counts the pans in a row that kept their heading.
	straight int
	// pause is the time between the last two moves, and movedAt that of the last.
	pause, movedAt int64
	// tileCount is the size of the last move, and tilesHere that of all since the last jump.
	tileCount, tilesHere int
	// partial says that more requests for this view are probably still to come.
	partial bool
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
}

// views are a session's maps, the latest first: several people can share one address
// and browser, and one person can go back to where they were.
type views struct {
	list  [4]view
	count int
}

// follow moves one of the session's views to explain its burst, and returns it. It
// returns nil for a burst that no map would make.
func (s *session) follow(now int64) *view {
	b, ok := outline(s.burst)
	if !ok {
		return nil
	}
	b.partial = s.outOfConnections() || s.cut
	v, from, near := s.views.match(s.Set.Grid, &b)
	continues := near && v.partial && v.z == b.z && s.began-s.ended < second
	centre := s.locate(v, &b, from, near)
	if continues && v.kind != panned {
		// The rest of a view that had to wait for connections says where the map is, not that it has moved.
		v.tileCount += len(s.burst)
	} else {
		v.record(centre, from, near)
		v.pause, v.tileCount = s.began-v.movedAt, len(s.burst)
	}
	if !near {
		v.tilesHere = 0
	}
	v.tilesHere += len(s.burst)
	v.place, v.movedAt, v.partial = centre, now, b.partial
	for _, c := range s.burst {
		s.requested.add(c)
	}
	return v
}

// outOfConnections reports whether the client seems to have run out of connections, so that it will ask
// for the rest of its view when these tiles arrive. It is called once for each burst.
func (s *session) outOfConnections() bool {
	if s.saturated && float64(s.began-s.ended) < 1.5*s.Origin.load.recent+float64(burstGap) {
		s.resumes = true
	}
	s.connections = max(s.connections, s.misses)
	s.saturated = s.misses == s.connections && s.misses > 0 && s.misses <= browserConnections
	return s.saturated && (s.resumes || s.misses == browserConnections)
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
	if found > 0 || !near {
		v := vs.list[0]
		switch {
		case near:
			v = vs.list[found]
		case vs.count == 0:
			v = view{axes: [2]axis{{sizes: anySize}, {sizes: anySize}}, centreFirst: 0.75}
		}
		copy(vs.list[1:found+1], vs.list[:])
		vs.list[0], vs.count = v, max(vs.count, found+1)
	}
	return &vs.list[0], from, near
}

// reaches reports whether a pan or a zoom of the view could show the box.
func (v *view) reaches(grid *tile.Grid, b *box) (place, bool) {
	from, ok := v.at(grid, int(b.z))
	if !ok || max(int(b.z)-int(v.z), int(v.z)-int(b.z)) > 3 {
		return from, false
	}
	for i, a := range v.axes {
		if reach := max(1.6*a.size, 4); float64(b.last[i]) > from.centre[i]+reach || float64(b.first[i]+1) < from.centre[i]-reach {
			return from, false
		}
	}
	return from, true
}

func (v *view) record(to, from place, near bool) {
	v.lastKind, v.zoomStep = v.kind, int(to.z)-int(v.z)
	switch {
	case !near:
		v.kind = jumped
	case v.zoomStep > 0:
		v.kind = zoomedIn
	case v.zoomStep < 0:
		v.kind = zoomedOut
	default:
		v.kind = panned
	}
	x, y := &v.axes[0], &v.axes[1]
	if v.kind != panned {
		v.straight, x.step, y.step, x.drift, y.drift = 0, 0, 0, 0, 0
		return
	}
	x.step, y.step = to.centre[0]-from.centre[0], to.centre[1]-from.centre[1]
	keep := 0.0
	if x.step*x.drift+y.step*y.drift > sameHeading*math.Hypot(x.step, y.step)*math.Hypot(x.drift, y.drift) {
		v.straight++
		keep = driftMemory
	} else {
		v.straight = 0
	}
	x.drift, y.drift = keep*x.drift+(1-keep)*x.step, keep*y.drift+(1-keep)*y.step
}
