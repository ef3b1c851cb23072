package synthetic

const (
	tourCount          = 300
	fewestStops        = 6
	mostStops          = 12
	medianStopMS       = 4000
	looksAroundOneIn   = 5  // stops at which the viewer also pans
	leavesEarlyOneIn   = 20 // stops after which the viewer leaves
	tourPopularityZipf = 0.8
)

// newTours makes fixed sequences of distant places, as in story maps and wall
// displays. One place can be a stop on several of them.
func newTours(w *world) *routes {
	t := &routes{popularity: newZipf(tourCount, tourPopularityZipf)}
	for range tourCount {
		stops := make([]view, fewestStops+w.IntN(mostStops-fewestStops+1))
		for i := range stops {
			stops[i] = w.places[w.IntN(placeCount)]
		}
		t.paths = append(t.paths, stops)
	}
	return t
}

// A tourist follows one tour from its start, and now and then pans at a stop.
type tourist struct {
	*world
	tours   *routes
	browser *browser
	ahead   []view
	view    view
}

func (t *tourist) next() (int, []request, float64) {
	if t.browser != nil && t.IntN(looksAroundOneIn) == 0 {
		t.view = t.view.moved(medianPan*t.browser.width*t.NormFloat64(), medianPan*t.browser.height*t.NormFloat64())
		return t.browser.client, t.browser.show(t.view), t.logNormal(medianThinkMS, 0.5)
	}
	if len(t.ahead) == 0 || t.IntN(leavesEarlyOneIn) == 0 {
		t.browser = newBrowser(t.world)
		t.ahead = t.tours.pick(t.world)
	}
	t.view, t.ahead = t.ahead[0], t.ahead[1:]
	return t.browser.client, t.browser.show(t.view), t.logNormal(medianStopMS, 0.3)
}
