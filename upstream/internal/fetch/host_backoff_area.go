package fetch

import (
	"slices"
	"time"

	"foretile/tile"
)

// failingLevel is the failures at one level of one source. Levels are judged apart, because servers answer 500 to a level or a parameter that they lack.
type failingLevel struct {
	failureRun
	threshold int // the number of failed tiles at which the area is held back
	spare     int // how many of spareFetches are left
	area      area
	clients   []uint64 // those whose fetches have failed
}

// area is the box round a level's failures.
type area struct{ minX, maxX, minY, maxY int64 }

func (a *area) extend(at tile.Coord) {
	x, y := int64(at.X), int64(at.Y)
	*a = area{min(a.minX, x), max(a.maxX, x), min(a.minY, y), max(a.maxY, y)}
}

// covers reports whether a tile is within the box's own width and height of it. A row or column has no ends.
func (a *area) covers(at tile.Coord) bool {
	dx, dy := a.distance(at)
	width, height := a.maxX-a.minX, a.maxY-a.minY
	return (dx <= width || height == 0) && (dy <= height || width == 0)
}

func (a *area) isFarFrom(at tile.Coord) bool {
	dx, dy := a.distance(at)
	return max(dx, dy) > farSizes*max(a.maxX-a.minX, a.maxY-a.minY)
}

func (a *area) distance(at tile.Coord) (dx, dy int64) {
	x, y := int64(at.X), int64(at.Y)
	return max(a.minX-x, x-a.maxX, 0), max(a.minY-y, y-a.maxY, 0)
}

// spareToLeave is how many of the spare fetches an attempt has to leave for others: none if it is from a new client, and
// more the nearer it is to the failures. So a client who pans on through a broken area cannot use them all.
func (l *failingLevel) spareToLeave(a Attempt) int {
	switch {
	case l.isNewClient(a):
		return 0
	case l.area.covers(a.At):
		return spareFetches
	case l.area.isFarFrom(a.At):
		return 1
	}
	return 2
}

func (l *failingLevel) isNewClient(a Attempt) bool {
	return a.Priority == Demand && len(l.clients) < maxFailingClients && !slices.Contains(l.clients, a.Client)
}

func (l *failingLevel) judge(a Attempt, now time.Time) verdict {
	leave := l.spareToLeave(a)
	due := l.nextProbe
	if leave > 0 && l.spare < spareFetches { // skip one probe, so that recordSent can restore a spare fetch
		due = due.Add(l.interval)
	}
	switch {
	case len(l.tiles) < l.threshold:
		return send
	case !now.Before(due):
		return sendAsProbe
	case l.spare > leave:
		return sendAsSpare
	}
	return holdBack
}
