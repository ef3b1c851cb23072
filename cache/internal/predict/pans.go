package predict

import (
	"math"

	"foretile/tile"
)

const (
	// maxReach is how far beyond a map's edge candidates lie, in tiles.
	maxReach = 6
	// maxLead is how many pans beyond the second are looked ahead to, for a quick client.
	maxLead = 3
	// usualStride is the typical length of a pan that needs new tiles, as a share of the map. The next pan's length is
	// expected to lie strideRegression of the way from the last one's to that, on a log scale.
	usualStride      = 0.3
	strideRegression = 0.3
	// Standard deviations: of the next pan's length and heading, as shares of the pan; and of a
	// pan in any direction, as a share of the map.
	strideDeviation  = 0.4
	headingDeviation = 0.35
	anyPanDeviation  = 0.25
	// beyondWeight is what the pans after the next count for.
	beyondWeight = 0.3
)

// A line is what one column or row contributes to the chance of its tiles.
type line struct {
	// The chances that it is shown now, after a pan in any direction, after one
	// more like the last, and after two more.
	now, any, ahead, beyond float64
	edge                    uint16 // its distance from the edge of the map, in buckets
}

type lines struct {
	first int64
	list  []line
}

const maxLines = maxView + 2*maxReach + 2

// lead is how many more pans, at the present rate, a guess has to be ahead to arrive in time.
func (s *session) lead(v *view) float64 {
	return min(max((s.Origin.load.recent+float64(burstGap))/float64(max(v.pause, 0)+burstGap)-1, 0), maxLead)
}

func (v *view) panLines(axis int, lead float64, buffer []line) lines {
	a := &v.axes[axis]
	// The next pan is expected to keep the heading, with a length between the last and the usual.
	length := math.Hypot(v.axes[0].drift/v.axes[0].size, v.axes[1].drift/v.axes[1].size)
	next := a.drift * math.Pow(usualStride/(length+1e-9), strideRegression)
	variance := a.variance + 0.01
	aim := math.Sqrt(variance + square(strideDeviation*next) + square(headingDeviation*min(length, usualStride)*a.size))
	wander := math.Sqrt(variance + square(anyPanDeviation*a.size))
	first, last := span(v.centre[axis], a.size/2+min(1.5+(1.5+lead)*math.Abs(next), maxReach))
	for i := first; i <= last && len(buffer) < maxLines; i++ {
		off := float64(i) + 0.5 - v.centre[axis]
		buffer = append(buffer, line{
			now: covers(off, a.size, math.Sqrt(variance)), any: covers(off, a.size, wander),
			ahead: covers(off-next, a.size, aim), beyond: covers(off-(2+lead/2)*next, a.size+lead*math.Abs(next), 1.6*aim),
			edge: bucket(math.Abs(off)-a.size/2, -1, -0.25, 0.25, 0.6, 0.9, 1.25, 1.75),
		})
	}
	return lines{first, buffer}
}

// guessPans considers the tiles around a view.
func (m *auto) guessPans(s *session, v *view, now int64) {
	var bufferX, bufferY [maxLines]line
	columns, rows := v.panLines(0, s.lead(v), bufferX[:0]), v.panLines(1, s.lead(v), bufferY[:0])
	run, keeps := uint16(0), 0.0
	if v.kind == panned {
		run = 1 + bucket(int(v.straight), 1, 2, 4)
		keeps = [...]float64{0, 0.4, 0.55, 0.75, 0.9}[run]
		keeps = max(keeps, 0.7*v.pannerChance())
	}
	panChance := v.moveChance(byPan)
	if v.kind == panned && v.pause < gestureGap {
		panChance = max(panChance, 0.7) // a drag in progress
	}
	if v.partial {
		run = 5
	}
	f := s.sharedFeatures(v, byPan)
	for j, row := range rows.list {
		for i, column := range columns.list {
			shown, around := row.now*column.now, row.any*column.any
			ahead, beyond := row.ahead*column.ahead, row.beyond*column.beyond
			prior := panChance * ((1-keeps)*around + keeps*(ahead+beyondWeight*max(beyond-ahead, 0)))
			if v.partial {
				prior = max(prior, 0.4*shown)
			}
			at := tile.Coord{X: uint32(columns.first) + uint32(i), Y: uint32(rows.first) + uint32(j), Z: v.z}
			if prior < leastPrior || !s.lacks(at) {
				continue
			}
			f[coverFeature] = (run*8+chanceBucket(ahead))*8 + chanceBucket(around)
			f[secondCoverFeature] = (run*8+chanceBucket(beyond))*8 + chanceBucket(shown)
			f[edgeFeature] = (run*8+column.edge)*8 + row.edge
			f.setStyleDetail(s.requested.neighbours(at)*4 + chanceBucket(shown)/2)
			m.consider(s, byPan, at, prior, &f, now)
		}
	}
}
