package synthetic

import (
	"math"
	"testing"

	"foretile/test/rig"
)

// slackPixels allows for libraries that round positions, and for the start of a drag, which some ignore.
const slackPixels = 4

// A comparison holds a real library between two bounds that its frame rate cannot change. It must
// ask for all that the model needs at rest, and for nothing that the model would not ask for
// if it drew very many frames and had no limit on loads.
type comparison struct {
	t       *testing.T
	real    *realMap
	library library
	at      camera
	allowed map[signedTile]bool
	places  int
}

func TestRealLibrariesAskForTheModelsTiles(t *testing.T) {
	const px, py = 310, -170 // the pointer
	for _, name := range rig.MapLibraries {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := comparison{t: t, real: openRealMap(t, name, 0), library: libraryNamed[name], allowed: map[signedTile]bool{}}
			c.at = c.real.settle()
			c.check("the first view", c.at, func(m *webMap) []frame { return []frame{m.frame(0, m.camera)} })

			before := c.at.zoom
			c.wheel(px, py, 1)
			near(t, "the zoom for one notch", c.at.zoom-before, c.library.notchLevels, 0.001)
			c.drag(420, 0)
			c.drag(-380, 330)
			for _, levels := range []int{1, -2, 3} {
				c.jump()
				c.zoom(px, py, levels)
			}
		})
	}
}

// jump goes to new ground, where no earlier gesture's tiles can hide a difference.
func (c *comparison) jump() {
	c.places++
	place := view{0.1 + 0.0713*float64(c.places), 0.37, 12}
	c.real.jumpTo(place)
	c.check("a jump", c.real.settle(), func(m *webMap) []frame { return m.jumpTo(place) })
}

func (c *comparison) drag(dx, dy float64) {
	c.real.Drag(dx, dy, milliseconds(medianDragMS))
	c.check("a drag", c.real.settle(), func(m *webMap) []frame { return m.drag(dx/tilePixels, dy/tilePixels, 10_000) })
}

func (c *comparison) zoom(px, py float64, levels int) {
	notches := modelMap(c.library, c.at, 0).notchesFor(levels)
	if !c.library.skipsZoomFrames {
		c.wheel(px, py, notches)
		return
	}
	// Leaflet ignores a notch that comes during an animation, as one may on a busy machine.
	for range max(notches, -notches) {
		c.wheel(px, py, min(max(notches, -1), 1))
	}
}

// wheel gives the model the zoom that the real map reached, since that depends on when each notch came.
func (c *comparison) wheel(px, py float64, notches int) {
	c.real.Wheel(px, py, notches, milliseconds(c.library.notchGapMS))
	end := c.real.settle()
	change := end.zoom - c.at.zoom
	if change*float64(notches) <= 0 {
		c.t.Fatalf("%d notches changed the zoom by %v", notches, change)
	}
	c.check("a zoom", end, func(m *webMap) []frame {
		m.notchLevels, m.zoomMS = math.Abs(change), 30_000
		return m.wheel(px/tilePixels, py/tilePixels, min(max(notches, -1), 1))
	})
}

// check compares the gesture that the real map has just made, ending at end, with the model's.
func (c *comparison) check(what string, end camera, gesture func(*webMap) []frame) {
	least, most := modelMap(c.library, c.at, -slackPixels), modelMap(c.library, c.at, slackPixels)
	least.waitsForIdle = true
	most.dragIntervalMS, most.maxLoadsMoving, most.maxLoadsPerFrame = 0, 0, 0
	for _, r := range most.load(gesture(most)) {
		c.allowed[r.tile] = true
	}

	c.at = end
	apart := math.Hypot(c.at.x-most.camera.x, c.at.y-most.camera.y) * math.Exp2(c.at.zoom) * tilePixels
	if apart > slackPixels {
		c.t.Fatalf("%s ended at %v, %.1f px from the model's %v", what, c.at, apart, most.camera)
	}
	asked := map[signedTile]bool{}
	for _, r := range c.real.requests() {
		asked[r.tile] = true
		if !c.allowed[r.tile] {
			c.t.Fatalf("%s to %v asked for %v, which the model never would", what, c.at, r.tile)
		}
	}
	for _, r := range least.load(gesture(least)) {
		if !asked[r.tile] {
			c.t.Fatalf("%s to %v did not ask for %v, which the model does", what, c.at, r.tile)
		}
	}
}
