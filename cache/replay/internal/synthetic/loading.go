package synthetic

import (
	"slices"
)

const (
	// A trace cannot know how soon it will be answered, so limits on
	// concurrent loads are applied as if every tile took this long.
	loadMS       = 150
	inFrameGapMS = 0.5 // between the requests of one frame
)

// A loader holds the requests of one gesture.
type loader struct {
	*webMap
	burst   []request
	lastMS  float64
	loading []pendingTile // oldest first
}

type pendingTile struct {
	tile   signedTile
	doneMS float64
}

// load returns the requests that a gesture's frames cause.
func (m *webMap) load(frames []frame) []request {
	if len(frames) == 0 {
		return nil
	}
	l, last := loader{webMap: m}, frames[len(frames)-1]
	if !m.waitsForIdle {
		for _, f := range frames[:len(frames)-1] {
			l.update(f, m.maxLoadsMoving, m.maxLoadsPerFrame)
		}
	}
	for !l.update(last, m.maxLoads, 0) {
		last.atMS = l.loading[0].doneMS
	}
	return l.burst
}

// update asks for as many of a frame's missing tiles as the limits allow, and reports whether that was all.
func (l *loader) update(f frame, maxLoads, maxNew int) bool {
	visible := l.visible(f.view, f.scale)
	l.loading = slices.DeleteFunc(l.loading, func(p pendingTile) bool { return p.doneMS <= f.atMS })
	if l.cancelsLoads {
		l.cancelOutside(visible)
	}
	cx, cy := f.view.x/tileWidth(f.view.z), f.view.y/tileWidth(f.view.z)
	if l.sortsFromMiddleTile {
		cx, cy = float64(visible.left+visible.right+1)/2, float64(visible.top+visible.bottom+1)/2
	}
	for i, t := range l.missing(visible, cx, cy) {
		tooManyAtOnce := maxLoads > 0 && len(l.loading) >= maxLoads
		tooManyInFrame := maxNew > 0 && i >= maxNew
		if tooManyAtOnce || tooManyInFrame {
			return false
		}
		atMS := max(f.atMS, l.lastMS+inFrameGapMS)
		l.burst = append(l.burst, request{t, atMS - l.lastMS})
		l.loading = append(l.loading, pendingTile{t, atMS + loadMS})
		l.cached[t], l.lastMS = true, atMS
	}
	return true
}

// cancelOutside gives up the loads of tiles that are not visible. They are asked for again if they come back.
func (l *loader) cancelOutside(visible tileRange) {
	kept := l.loading[:0]
	for _, p := range l.loading {
		if visible.contains(p.tile) {
			kept = append(kept, p)
		} else {
			delete(l.cached, p.tile)
		}
	}
	l.loading = kept
}
