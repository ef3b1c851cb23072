package synthetic

// A library is how a map library, with its default options, turns gestures into requests.
type library struct {
	// A person turns the wheel by about a level in 300 ms, so the time between
	// notches depends on how far the library zooms for one.
	notchLevels, notchGapMS float64
	wheelDelayMS            float64 // from a notch to the start of its animation
	zoomMS                  float64 // the length of that animation
	addsToShownZoom         bool    // a notch drops what is left of the animation before it
	skipsZoomFrames         bool    // tiles are chosen only when a zoom animation starts and ends
	nextLevelAt             float64 // the fraction of a zoom level from which the next level's tiles are used

	dragIntervalMS      float64 // the least time between updates during a drag
	waitsForIdle        bool    // nothing is asked for until the gesture has ended
	sortsFromMiddleTile bool    // rather than from the centre of the view

	maxLoads, maxLoadsMoving int  // at once; 0 for no limit
	maxLoadsPerFrame         int  // begun in one frame while the map moves; 0 for no limit
	cancelsLoads             bool // of tiles that have left the view
}

var (
	leaflet = library{
		notchLevels: 1, notchGapMS: 300, wheelDelayMS: 40, zoomMS: 250, skipsZoomFrames: true, nextLevelAt: 0.5,
		dragIntervalMS: 200, sortsFromMiddleTile: true, cancelsLoads: true,
	}
	// leafletWhenIdle has updateWhenIdle on and updateWhenZooming off.
	leafletWhenIdle = func() library {
		l := leaflet
		l.waitsForIdle = true
		return l
	}()
	openLayers = library{
		notchLevels: 1.0 / 3, notchGapMS: 100, wheelDelayMS: 80, zoomMS: 250, addsToShownZoom: true,
		nextLevelAt: 0.415, // halfway between the two resolutions
		maxLoads:    16, maxLoadsMoving: 8, maxLoadsPerFrame: 2,
	}
	mapLibre = library{
		notchLevels: 0.152, notchGapMS: 45, zoomMS: 200, nextLevelAt: 0.5,
		maxLoads: 16, maxLoadsMoving: 8, cancelsLoads: true,
	}
)

// level returns the level of the tiles that are drawn at a zoom.
func (l library) level(zoom float64) int { return int(zoom + 1 - l.nextLevelAt) }
