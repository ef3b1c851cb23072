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

// tours are fixed sequences of distant places, as in story maps and wall
// displays. One place can be a stop on several of them.
type tours struct {
	stops      [][]view
	popularity zipf
}

func newTours(w *world) *tours {
	t := &tours{popularity: newZipf(tourCount, tourPopularityZipf)}
	for range tourCount {
		stops := make([]view, fewestStops+w.IntN(mostStops-fewestStops+1))
		for i := range stops {
			stops[i] = w.places[w.IntN(placeCount)]
		}
		t.stops = append(t.stops, stops)
	}
	return t
}

// A tourist follows one tour from its start, and now and then pans at a stop.
type tourist struct {
	*world
	tours   *tours
	browser *browser
	ahead   []view
	view    view
}

func (t *tourist) next() (int, []square, float64) {
	if t.browser != nil && t.IntN(looksAroundOneIn) == 0 {
		t.view = t.view.moved(medianPan*t.browser.width*t.NormFloat64(), medianPan*t.browser.height*t.NormFloat64())
		return t.browser.client, t.browser.show(t.view), t.logNormal(medianThinkMS, 0.5)
	}
	if len(t.ahead) == 0 || t.IntN(leavesEarlyOneIn) == 0 {
		t.browser = newBrowser(t.world)
		t.ahead = t.tours.stops[t.tours.popularity.draw(t.Rand)]
	}
	t.view, t.ahead = t.ahead[0], t.ahead[1:]
	return t.browser.client, t.browser.show(t.view), t.logNormal(medianStopMS, 0.3)
}
