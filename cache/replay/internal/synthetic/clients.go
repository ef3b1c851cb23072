package synthetic

import "math"

type action int

const (
	pan action = iota
	zoomIn
	zoomOut
	jump
)

// actionOdds[last][next] is the chance of each action given the one before.
var actionOdds = [...][4]float64{
	pan:     {0.65, 0.17, 0.10, 0.08},
	zoomIn:  {0.45, 0.40, 0.08, 0.07},
	zoomOut: {0.37, 0.15, 0.38, 0.10},
	jump:    {0.45, 0.28, 0.20, 0.07},
}

const (
	minZoom, maxZoom = 3, 18
	actionsPerVisit  = 15   // mean
	keepHeading      = 0.7  // chance that a pan continues the one before it
	medianPan        = 0.3  // as a share of the viewport
	medianThinkMS    = 2200 // nine pauses in ten last from 1 to 5 s
)

// A visitor is a person exploring the map. When one leaves, a new client
// with an empty browser cache takes their place.
type visitor struct {
	*world
	browser *browser
	view    view
	last    action
	heading float64
}

func (v *visitor) next() (int, []request, float64) {
	act := action(v.choose(actionOdds[v.last][:]))
	if v.browser == nil || v.IntN(actionsPerVisit) == 0 {
		v.browser, act = newBrowser(v.world), jump
	}
	width, height := v.browser.width, v.browser.height
	switch act {
	case pan:
		if v.last == pan && v.Float64() < keepHeading {
			v.heading += 0.35 * v.NormFloat64()
		} else {
			v.heading = v.uniform(0, 2*math.Pi)
		}
		share := min(v.logNormal(medianPan, 0.5), 1)
		v.view = v.view.moved(share*width*math.Cos(v.heading), share*height*math.Sin(v.heading))
	case zoomIn: // towards a pointer near the centre
		v.view = v.view.moved(0.08*width*v.NormFloat64(), 0.08*height*v.NormFloat64())
		v.view.z = min(v.view.z+1, maxZoom)
	case zoomOut:
		v.view.z = max(v.view.z-1, minZoom)
	case jump:
		v.view = v.popularPlace()
	}
	v.last = act
	return v.browser.client, v.browser.show(v.view), v.logNormal(medianThinkMS, 0.5)
}

const (
	downloadZoom    = 17
	downloadColumns = 400
	downloadGapMS   = 4 // about a quarter of all requests
)

// A downloader sweeps the area around the most popular place row by row and
// never asks for a tile twice.
type downloader struct {
	client int
	corner signedTile
	done   int
}

func newDownloader(w *world) *downloader {
	p, size := w.places[0], tileWidth(downloadZoom)
	return &downloader{client: w.newClient(), corner: signedTile{downloadZoom, int(p.x/size) - downloadColumns/2, int(p.y/size) - downloadColumns/2}}
}

func (d *downloader) next() (int, []request, float64) {
	t := signedTile{downloadZoom, d.corner.x + d.done%downloadColumns, (d.corner.y + d.done/downloadColumns) % (1 << downloadZoom)}
	d.done++
	return d.client, []request{{tile: t}}, downloadGapMS
}

const (
	routeCount = 300
	routeSteps = 200 // half a tile each
	driveZoom  = 16
)

// routes are sequences of views that many clients follow, with Zipf popularity.
type routes struct {
	paths      [][]view
	popularity zipf
}

func (r *routes) pick(w *world) []view { return r.paths[r.popularity.draw(w.Rand)] }

// newRoads makes winding roads that start at places.
func newRoads(w *world) *routes {
	r := &routes{popularity: newZipf(routeCount, 0.8)}
	for _, at := range w.places[:routeCount] {
		at.z = driveZoom
		heading := w.uniform(0, 2*math.Pi)
		path := make([]view, routeSteps)
		for i := range path {
			path[i] = at
			heading += 0.1 * w.NormFloat64()
			if w.IntN(25) == 0 { // a junction
				heading += math.Pi * (float64(w.IntN(2)) - 0.5)
			}
			at = at.moved(0.5*math.Cos(heading), 0.5*math.Sin(heading))
		}
		r.paths = append(r.paths, path)
	}
	return r
}

// A vehicle drives a stretch of one route, in either direction, with the map
// centred on it. Time is compressed: a step takes about two seconds.
type vehicle struct {
	*world
	routes        *routes
	browser       *browser
	path          []view
	at, end, step int
	stepMS        float64
}

func (v *vehicle) next() (int, []request, float64) {
	if v.at == v.end {
		v.browser = newBrowser(v.world)
		v.path = v.routes.pick(v.world)
		v.at, v.end, v.step = v.IntN(routeSteps/3), routeSteps-1-v.IntN(routeSteps/3), 1
		if v.IntN(2) == 0 {
			v.at, v.end, v.step = v.end, v.at, -1
		}
		v.stepMS = v.logNormal(2000, 0.3)
	}
	v.at += v.step
	return v.browser.client, v.browser.show(v.path[v.at]), v.logNormal(v.stepMS, 0.2)
}

const (
	drawZoom      = 14
	drawSide      = 320 // the tile set is a square
	drawZipfAlpha = 0.8
	meanDrawGapMS = 1.5
)

// independentDraws has no locality: each request is a fresh Zipf draw, and
// neither the client nor the tile's position says anything about the next.
type independentDraws struct {
	*world
	popularity zipf
	cellOfRank []int
}

func newIndependentDraws(w *world) *independentDraws {
	return &independentDraws{w, newZipf(drawSide*drawSide, drawZipfAlpha), w.Perm(drawSide * drawSide)}
}

func (d *independentDraws) next() (int, []request, float64) {
	cell := d.cellOfRank[d.popularity.draw(d.Rand)]
	t := signedTile{drawZoom, 8400 + cell%drawSide, 5400 + cell/drawSide}
	return 1 + d.IntN(concurrentClients), []request{{tile: t}}, meanDrawGapMS * d.ExpFloat64()
}
