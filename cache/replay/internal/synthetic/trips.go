package synthetic

import (
	"math"
	"slices"
)

const (
	streetsPerPlace = 2
	streetJunctions = 80
	streetZipfAlpha = 0.5
	turnsOneIn      = 3    // junctions
	metresPerTile   = 400  // at driveZoom, in Europe
	medianBlock     = 200  // metres between junctions
	fixMS           = 1000 // the map follows each position fix

	// Fitted to real vehicles at zoom 16, which pause 8, 40 and 138 s
	// between bursts (10th, 50th and 90th percentile).
	medianSpeed  = 12.0 // metres a second
	vehicleSigma = 0.45
	blockSigma   = 0.35
	stopsOneIn   = 3 // junctions
	medianWaitMS = 23_000
	waitSigma    = 1.0
)

// newStreets makes routes through town that start near places. Each view is a junction.
func newStreets(w *world) *routes {
	r := &routes{popularity: newZipf(streetsPerPlace*placeCount, streetZipfAlpha)}
	for i := range streetsPerPlace * placeCount {
		at := w.places[i/streetsPerPlace]
		at.z = driveZoom
		heading := w.uniform(0, 2*math.Pi)
		path := make([]view, streetJunctions)
		for j := range path {
			heading += 0.25 * w.NormFloat64()
			if w.IntN(turnsOneIn) == 0 {
				heading += math.Pi * (float64(w.IntN(2)) - 0.5)
			}
			block := w.logNormal(medianBlock, 0.6) / metresPerTile
			at = at.moved(block*math.Cos(heading), block*math.Sin(heading))
			path[j] = at
		}
		r.paths = append(r.paths, path)
	}
	return r
}

// A driver follows a stretch of one route in real time, with the map centred on the vehicle.
type driver struct {
	*world
	streets *routes
	browser *browser
	at      view
	ahead   []view  // junctions
	usual   float64 // the vehicle's median speed
	speed   float64 // in this block
}

func (d *driver) next() (int, []request, float64) {
	if len(d.ahead) == 0 {
		d.startTrip()
	}
	burst, shown := d.browser.show(d.at), d.browser.visible(d.at, 1)
	pauseMS := 0.0
	for len(d.ahead) > 0 && d.browser.visible(d.at, 1) == shown {
		pauseMS += d.advance()
	}
	return d.browser.client, burst, pauseMS
}

func (d *driver) startTrip() {
	d.browser = newBrowser(d.world)
	path := slices.Clone(d.streets.pick(d.world))
	if d.IntN(2) == 0 {
		slices.Reverse(path)
	}
	path = path[d.IntN(streetJunctions/3) : streetJunctions-d.IntN(streetJunctions/3)]
	d.at, d.ahead = path[0], path[1:]
	d.usual = d.logNormal(medianSpeed, vehicleSigma)
	d.speed = d.usual
}

// advance drives on to the next position fix or junction, and returns the time that it took.
func (d *driver) advance() (ms float64) {
	junction := d.ahead[0]
	dx, dy := (junction.x-d.at.x)/tileWidth(driveZoom), (junction.y-d.at.y)/tileWidth(driveZoom)
	ms = 1000 * math.Hypot(dx, dy) * metresPerTile / d.speed
	if ms > fixMS {
		d.at = d.at.moved(dx*fixMS/ms, dy*fixMS/ms)
		return fixMS
	}
	d.at, d.ahead, d.speed = junction, d.ahead[1:], d.logNormal(d.usual, blockSigma)
	if d.IntN(stopsOneIn) == 0 {
		ms += d.logNormal(medianWaitMS, waitSigma)
	}
	return ms
}
