package synthetic

import (
	"math"
	"slices"
)

// Measured on seventeen people in the LostInZoom study.
var (
	// measuredOdds[last][next] is the chance of each action given the one before.
	measuredOdds = [...][4]float64{
		pan:     {0.38, 0.35, 0.17, 0.10},
		zoomIn:  {0.57, 0.26, 0.07, 0.10},
		zoomOut: {0.51, 0.13, 0.29, 0.07},
		jump:    {0.10, 0.55, 0.33, 0.02},
	}
	// zoomLevelOdds[i] is the chance that a zoom is of i+1 levels. How the last
	// tenth divides between three and four is assumed.
	zoomLevelOdds = []float64{0.65, 0.25, 0.07, 0.03}
)

const (
	studyWidth, studyHeight = 1142.0 / tilePixels, 600.0 / tilePixels
	measuredMedianPan       = 0.15 // as a share of the view
	measuredKeepHeading     = 0.38
	headingTolerance        = math.Pi / 6 // a pan that turns less has kept its heading

	// Some moves need no tiles, so these are fitted to give the measured
	// 1.2, 3.2 and 10 s between bursts (10th, 50th and 90th percentile).
	medianPauseMS, pauseSigma = 2300, 0.88
)

// Assumed, for want of measurements.
const (
	panSigma      = 0.8
	medianDragMS  = 400  // for a pan of the median length
	pointerSigma  = 0.18 // from the centre, as a share of the view
	jumpsPerVisit = 2    // mean
)

// A move is what a person does to the map, whichever library draws it.
type move struct {
	action action
	x, y   float64 // as shares of the view: the length of a pan, or the pointer's offset from the centre in a zoom
	dragMS float64
	levels int // negative for a zoom out
}

// An explorer is a person who moves and pauses as the people in the study did.
// When one leaves, a new client with an empty browser cache takes their place.
type explorer struct {
	*world
	libraries []library // each client has one of these
	webMap    *webMap
	planned   []move
	heading   float64
}

func (e *explorer) next() (int, []request, float64) {
	_, frames := e.move()
	return e.webMap.client, e.webMap.load(frames), e.logNormal(medianPauseMS, pauseSigma)
}

// move makes the next move, and returns it with the frames that it draws.
func (e *explorer) move() (move, []frame) {
	if len(e.planned) > 0 {
		m := e.planned[0]
		e.planned = e.planned[1:]
		return m, e.webMap.perform(m)
	}
	if e.webMap == nil || e.IntN(jumpsPerVisit) == 0 {
		size := e.uniform(0.65, 1.35)
		screen := &browser{e.newClient(), size * studyWidth, size * e.uniform(0.85, 1.15) * studyHeight, map[signedTile]bool{}}
		e.webMap = &webMap{browser: screen, library: e.libraries[e.IntN(len(e.libraries))]}
	}
	var place view
	place, e.planned = e.planStay()
	return move{action: jump}, e.webMap.jumpTo(place)
}

// planStay picks a popular place and the moves to make there. The place's level leaves room
// for the zooms, since zooms cut short at a limit would no longer have the measured odds.
func (e *explorer) planStay() (view, []move) {
	moves, levels := e.movesUntilJump(), []int{0}
	for i, m := range moves {
		levels = append(levels, levels[i]+m.levels)
	}
	place := e.popularPlace()
	lowest, highest := minZoom-slices.Min(levels), maxZoom-slices.Max(levels)
	place.z = min(max(place.z, lowest), highest)
	place.z = max(place.z, minZoom) // the zooms may span more levels than there are
	return place, moves
}

func (e *explorer) movesUntilJump() []move {
	var moves []move
	for last := jump; ; {
		last = action(e.choose(measuredOdds[last][:]))
		switch last {
		case pan:
			moves = append(moves, e.newPan())
		case zoomIn, zoomOut:
			moves = append(moves, e.newZoom(last))
		case jump:
			return moves
		}
	}
}

func (e *explorer) newPan() move {
	if e.Float64() < measuredKeepHeading {
		e.heading += e.uniform(-headingTolerance, headingTolerance)
	} else {
		e.heading += e.uniform(headingTolerance, 2*math.Pi-headingTolerance)
	}
	share := min(e.logNormal(measuredMedianPan, panSigma), 0.9) // the pointer stays on the map
	dragMS := e.logNormal(medianDragMS*math.Sqrt(share/measuredMedianPan), 0.3)
	return move{action: pan, x: share * math.Cos(e.heading), y: share * math.Sin(e.heading), dragMS: dragMS}
}

func (e *explorer) newZoom(direction action) move {
	offset := func() float64 { return min(max(pointerSigma*e.NormFloat64(), -0.45), 0.45) }
	m := move{action: direction, x: offset(), y: offset(), levels: 1 + e.choose(zoomLevelOdds)}
	if direction == zoomOut {
		m.levels = -m.levels
	}
	return m
}
