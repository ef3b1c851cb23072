package predict

import "math"

// nextMove is the built-in chance of a pan, a zoom in and a zoom out after each kind of move, adapted
// from measurements of people. A row adds up to more than 1, since a move that needs no tiles is not seen.
var nextMove = [kindCount][bySequence]float64{
	jumped:    {0.25, 0.5, 0.33},
	panned:    {0.45, 0.4, 0.22},
	zoomedIn:  {0.5, 0.4, 0.12},
	zoomedOut: {0.5, 0.2, 0.38},
}

// nextMoveOfPanner is the same for a client that hardly ever zooms: a vehicle, or a person who follows a road.
var nextMoveOfPanner = [bySequence]float64{0.95, 0.04, 0.02}

// pannerOdds are the odds that a client hardly ever zooms, before its first pan.
const pannerOdds = 0.3

// pannerChance grows with each pan in a row, which is twice as likely from a panner as from anyone else.
func (v *view) pannerChance() float64 {
	odds := math.Ldexp(pannerOdds, int(v.pans))
	return odds / (1 + odds)
}

// moveChance is the built-in chance of byPan, byZoomIn or byZoomOut.
func (v *view) moveChance(act action) float64 {
	usual := nextMove[v.kind][act]
	return usual + v.pannerChance()*(nextMoveOfPanner[act]-usual)
}

// allClientPans counts the drags of all clients until one of them zooms. Without it, a new model that serves
// only vehicles would spend its first tokens on guessing that each new client will zoom.
type allClientPans struct {
	pans     uint8 // stops at longRun
	zoomSeen bool
}

// update counts a view's latest burst. Until someone zooms, it raises the view's own count of drags to the total.
func (a *allClientPans) update(v *view) {
	a.zoomSeen = a.zoomSeen || v.zoomStep != 0
	if a.zoomSeen {
		return
	}
	if v.beganDrag() {
		a.pans = min(a.pans+1, longRun)
	}
	v.pans = max(v.pans, a.pans)
}
