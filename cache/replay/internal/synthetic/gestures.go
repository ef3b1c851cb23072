package synthetic

import "math"

const (
	tilePixels = 256
	frameMS    = 1000.0 / 60
)

// A camera is a map centre, in world units, and a zoom that may lie between levels.
type camera struct{ x, y, zoom float64 }

// moved returns c shifted by (dx, dy) on the screen, in tiles. The centre stays on the map.
func (c camera) moved(dx, dy float64) camera {
	size := math.Exp2(-c.zoom)
	return camera{min(max(c.x+dx*size, 0), 1), min(max(c.y+dy*size, 0), 1), c.zoom}
}

// zoomedAbout returns c at another zoom, with the same spot under a pointer at (px, py) from the centre.
func (c camera) zoomedAbout(px, py, zoom float64) camera {
	kept := math.Exp2(c.zoom - zoom)
	c = c.moved(px*(1-kept), py*(1-kept))
	c.zoom = zoom
	return c
}

// A frame is a moment of a gesture at which the library chooses tiles. It draws
// those of level view.z at scale times their size.
type frame struct {
	atMS  float64
	view  view
	scale float64
}

// A webMap is a library's map in a browser. Each gesture moves its camera and returns its frames.
type webMap struct {
	*browser
	library
	camera camera
}

func (m *webMap) frame(atMS float64, c camera) frame {
	z := m.level(c.zoom)
	return frame{atMS, view{c.x, c.y, z}, math.Exp2(c.zoom - float64(z))}
}

func (m *webMap) jumpTo(v view) []frame {
	m.camera = camera{v.x, v.y, float64(v.z)}
	return []frame{m.frame(0, m.camera)}
}

// perform makes a pan or a zoom.
func (m *webMap) perform(mv move) []frame {
	if mv.action == pan {
		return m.drag(mv.x*m.width, mv.y*m.height, mv.dragMS)
	}
	return m.wheel(mv.x*m.width, mv.y*m.height, m.notchesFor(mv.levels))
}

// drag moves the centre by (dx, dy) tiles. The hand speeds up and slows to rest, so the map is not thrown.
func (m *webMap) drag(dx, dy, durationMS float64) []frame {
	var frames []frame
	for at := frameMS; at < durationMS; at += max(frameMS, m.dragIntervalMS) {
		done := easeInOut(at / durationMS)
		frames = append(frames, m.frame(at, m.camera.moved(done*dx, done*dy)))
	}
	m.camera = m.camera.moved(dx, dy)
	return append(frames, m.frame(durationMS, m.camera))
}

// notchesFor returns the turn of the wheel that ends nearest to a whole level, that many
// levels on. Both are negative for a zoom out.
func (m *webMap) notchesFor(levels int) int {
	change := float64(min(max(m.level(m.camera.zoom)+levels, minZoom), maxZoom)) - m.camera.zoom
	perNotch := m.notchLevels
	if m.addsToShownZoom {
		perNotch *= easeOut(m.notchGapMS / m.zoomMS)
	}
	// The last notch always has its whole effect.
	notches := 1 + math.Round((math.Abs(change)-m.notchLevels)/perNotch)
	return int(math.Copysign(max(notches, 0), change))
}

// wheel zooms about a pointer at (px, py) tiles from the centre.
func (m *webMap) wheel(px, py float64, notches int) []frame {
	var frames []frame
	step, count := math.Copysign(m.notchLevels, float64(notches)), max(notches, -notches)
	shown, target := m.camera.zoom, m.camera.zoom
	for i := range count {
		startMS, from := m.wheelDelayMS+float64(i)*m.notchGapMS, shown
		if m.addsToShownZoom {
			target = shown
		}
		target += step
		lastsMS := m.zoomMS
		if i < count-1 {
			lastsMS = min(lastsMS, m.notchGapMS)
		}
		zoomAt := func(ms float64) float64 { return from + (target-from)*easeOut(ms/m.zoomMS) }
		if m.skipsZoomFrames {
			// A zoom out starts with only as much ground as was in view before it.
			start := m.frame(startMS, m.camera.zoomedAbout(px, py, target))
			start.scale *= math.Exp2(max(from-target, 0))
			frames = append(frames, start)
		} else {
			for at := frameMS; at < lastsMS; at += frameMS {
				frames = append(frames, m.frame(startMS+at, m.camera.zoomedAbout(px, py, zoomAt(at))))
			}
		}
		shown = zoomAt(lastsMS)
		frames = append(frames, m.frame(startMS+lastsMS, m.camera.zoomedAbout(px, py, shown)))
	}
	m.camera = m.camera.zoomedAbout(px, py, shown)
	return frames
}

func easeInOut(t float64) float64 { return t * t * (3 - 2*t) }

func easeOut(t float64) float64 { return 1 - math.Pow(1-min(t, 1), 3) }
