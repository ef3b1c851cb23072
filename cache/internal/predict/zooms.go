package predict

import "math"

const (
	// pointerDeviation is how far the pointer is from the centre in a zoom, as a share of the map.
	pointerDeviation = 0.18
	// samePointer is the built-in chance that the pointer stays where it was for the last zoom.
	samePointer = 0.5
	// A zoom is seen to change level part of the way through, so the next level shifts the map by pointerGain times as much.
	pointerGain = 1.2
	// pointerSlip is the variance of a pointer that stays, as a share of that of any pointer.
	pointerSlip = 0.1
)

// A zoom is an action that changes the level.
type zoom struct {
	action, direction action
	levels            int
	// share is the built-in chance that a zoom in this direction needs the level. The shares add up
	// to more than 1, since many clients also ask for the levels on the way.
	share float64
	// leastChance is the chance that one of its tiles must have had lately, for them to be considered at every burst.
	leastChance float32
}

var zooms = [...]zoom{
	{byZoomIn, byZoomIn, 1, 0.9, 0.04},
	{byZoomOut, byZoomOut, -1, 0.9, 0.04},
	{byZoomInTwo, byZoomIn, 2, 0.4, 0.04},
	{byZoomOutTwo, byZoomOut, -2, 0.4, 0.04},
	{byZoomInThree, byZoomIn, 3, 0.3, 0.1},
	{byZoomOutThree, byZoomOut, -3, 0.2, 0.1},
}

// guessZoom considers the tiles of another level. A zoom keeps the point under the pointer still, so it
// shifts the centre by the pointer's offset times (scale - 1). The shift of the last zoom gives that offset.
func (m *auto) guessZoom(s *session, v *view, z zoom, now int64) {
	to, ok := v.at(s.Set.Grid, int(v.z)+z.levels)
	if !ok {
		return
	}
	levels := s.Set.Grid.Levels
	scale := levels[v.z].SpanX / levels[to.z].SpanX
	lastScale := levels[int(v.z)-v.zoomStep].SpanX / levels[v.z].SpanX
	d := destination{z: to.z, chance: v.moveChance(z.direction) * z.share, class: uint16(v.kind)}
	for i := range v.axes {
		a := &v.axes[i]
		variance, anyPointer := a.variance*scale*scale+0.01, square(pointerDeviation*a.size)
		d.wide[i] = estimate{to.centre[i], math.Sqrt(variance + anyPointer*square(scale-1))}
		d.narrow[i] = d.wide[i]
		if lastScale == 1 {
			continue
		}
		pointer := (v.centre[i] - a.start) / (lastScale - 1)
		noise := (a.variance + a.startVariance*lastScale*lastScale) / square(lastScale-1)
		trust := anyPointer / (anyPointer + noise)
		d.narrow[i] = estimate{
			to.centre[i] + pointerGain*trust*pointer*(scale-1),
			math.Sqrt(variance + (trust*noise+pointerSlip*anyPointer)*square(scale-1)),
		}
		d.narrowShare = samePointer
	}
	m.guessAround(s, v, z.action, &d, now)
}
