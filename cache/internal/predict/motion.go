package predict

import (
	"math"

	"foretile/tile"
)

// nextMove is the built-in chance of each action after each kind of move: people mostly pan,
// and a zoom is often followed by another like it.
var nextMove = [kindCount][bySequence]float64{
	jumped:    {0.5, 0.25, 0.15},
	panned:    {0.7, 0.15, 0.1},
	zoomedIn:  {0.5, 0.35, 0.1},
	zoomedOut: {0.45, 0.15, 0.3},
}

const (
	// maxReach is how far beyond a map's edge candidates lie, in tiles.
	maxReach = 6
	// maxLead is how many pans beyond the second are looked ahead to, for a quick client.
	maxLead = 3
	// usualStride is the typical length of a pan, as a share of the map. The next pan's length is
	// expected to lie strideRegression of the way from the last one's to that, on a log scale.
	usualStride      = 0.3
	strideRegression = 0.3
	// Standard deviations: of the next pan's length and heading, as shares of the pan; and of a
	// pan in any direction and the pointer in a zoom, as shares of the map.
	strideDeviation  = 0.4
	headingDeviation = 0.35
	anyPanDeviation  = 0.25
	pointerDeviation = 0.12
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
	first, last := v.span(axis, a.size/2+min(1.5+(1.5+lead)*math.Abs(next), maxReach))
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
		run = 1 + bucket(v.straight, 1, 2, 4)
		keeps = [...]float64{0, 0.65, 0.75, 0.8, 0.9}[run]
	}
	panChance := nextMove[v.kind][byPan]
	if v.kind == panned && v.pause < 500*millisecond {
		panChance = 0.9 // a drag in progress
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
				prior = max(prior, 0.9*shown)
			}
			at := tile.Coord{X: uint32(columns.first) + uint32(i), Y: uint32(rows.first) + uint32(j), Z: v.z}
			if prior < leastPrior || !s.lacks(at) {
				continue
			}
			f[5] = (run*8+chanceBucket(ahead))*8 + chanceBucket(around)
			f[6] = (run*8+chanceBucket(beyond))*8 + chanceBucket(shown)
			f[7] = (run*8+column.edge)*8 + row.edge
			m.consider(s, byPan, at, prior, f, now)
		}
	}
}

// guessZooms considers the tiles of the next level in or out.
func (m *auto) guessZooms(s *session, v *view, act action, now int64) {
	z := int(v.z) + 1
	if act == byZoomOut {
		z -= 2
	}
	to, ok := v.at(s.Set.Grid, z)
	if !ok {
		return
	}
	// A zoom keeps the point under the pointer still, which shifts the centre.
	scale := s.Set.Grid.Levels[v.z].SpanX / s.Set.Grid.Levels[z].SpanX
	var deviation [2]float64
	for i, a := range v.axes {
		deviation[i] = min(math.Sqrt(a.variance*scale*scale+square(pointerDeviation*(scale-1)*a.size)+0.01), maxReach)
	}
	m.guessAround(s, v, act, to, deviation, nextMove[v.kind][act], uint16(v.kind), now)
}

// guessAround considers the tiles of a map that may appear at a place. class is a feature, which
// lets the regression tell kinds of case apart.
func (m *auto) guessAround(s *session, v *view, act action, to place, deviation [2]float64, chance float64, class uint16, now int64) {
	var buffer [2][maxLines]line
	var axes [2]lines
	for axis, a := range v.axes {
		first, last := to.span(axis, a.size/2+deviation[axis])
		list := buffer[axis][:0]
		for i := first; i <= last && len(list) < maxLines; i++ {
			off := float64(i) + 0.5 - to.centre[axis]
			list = append(list, line{
				ahead: covers(off, a.size, deviation[axis]),
				edge:  bucket(math.Abs(off)-a.size/2, -2, -1.25, -0.75, -0.25, 0.1, 0.4, 0.8),
			})
		}
		axes[axis] = lines{first, list}
	}
	f := s.sharedFeatures(v, act)
	// In the tables of features 5 to 7, the first half belongs to pans, and each other action has 128 values.
	base := featureSize/2 + (uint16(act)-1)*128
	for j, row := range axes[1].list {
		for i, column := range axes[0].list {
			at := tile.Coord{X: uint32(axes[0].first) + uint32(i), Y: uint32(axes[1].first) + uint32(j), Z: to.z}
			shown, repeat := row.ahead*column.ahead, uint16(0)
			if s.requested.has(at) {
				repeat = 1
			}
			// A wall display goes round again, and asks again for what has expired.
			if chance*shown < leastPrior || repeat == 1 && act != bySequence || !s.Set.Limits.Contains(at) {
				continue
			}
			f[5] = base + class*8 + chanceBucket(shown)
			f[6] = base + class*2 + repeat
			f[7] = base + column.edge*8 + row.edge
			m.consider(s, act, at, chance*shown, f, now)
		}
	}
}
