package fetch

import (
	"slices"
	"time"

	"foretile/tile"
)

const (
	// A client may try a failing tile freeTries times, and then once in probeInterval. Refreshes and
	// predictions of it pause from its first failure on, for a time that doubles up to maxRefreshPause.
	freeTries       = 5
	probeInterval   = time.Second
	maxRefreshPause = 8 * time.Second

	// A level has a failing area once areaAfter of its tiles have failed with no success between them.
	// For a level that has lately failed and then worked, the number is areaAfterMixed.
	areaAfter, areaAfterMixed = 7, 10
	// spareFetches may then still be sent for tiles or clients that have had no part in the failures.
	spareFetches = 3
	// A host is down once downAfter tiles in a row have got no connection to it.
	downAfter = areaAfter + spareFetches

	// A tile is far from an area at this many times the area's size.
	farSizes = 8

	maxFailingClients = 64
	// At most maxRemembered failing tiles, and as many levels, are kept for a host, each for forgetAfter.
	maxRemembered = 8192
	forgetAfter   = time.Minute
)

// Attempt is a fetch of the block that starts At, and whom it is for.
type Attempt struct {
	At       tile.Coord
	Client   uint64
	Priority Priority
}

// A verdict says what is to become of an attempt.
type verdict uint8

const (
	send verdict = iota
	sendAsSpare
	sendAsProbe
	holdBack
)

// backoff decides which fetches not to send to a host, because they would most likely fail.
// It does no I/O, and its owner does the locking.
type backoff struct {
	tiles  map[sourceTile]*failingTile
	levels map[sourceTile]*failingLevel
	// down counts the failures to connect. Any other may belong to one tile, area, level or variant.
	down failureRun
}

// sourceTile is a tile of a source or, with no X and Y, a level of it.
type sourceTile struct {
	guard *Guard
	at    tile.Coord
}

func levelOf(g *Guard, at tile.Coord) sourceTile { return sourceTile{g, tile.Coord{Z: at.Z}} }

type failingTile struct {
	failures int
	last     time.Time
	refusal  *Error
}

func (t *failingTile) pause(priority Priority) time.Duration {
	switch {
	case priority == Refresh || priority == Prefetch:
		return min(probeInterval<<min(t.failures-1, 8), maxRefreshPause)
	case t.failures >= freeTries:
		return probeInterval
	}
	return 0
}

// failureRun is failures with no success between them. It counts different tiles, so that one bad tile is no outage.
type failureRun struct {
	tiles     []sourceTile
	last      time.Time
	refusal   *Error
	nextProbe time.Time
	interval  time.Duration
}

// add counts up to a number of tiles, and reports whether it has reached that.
func (r *failureRun) add(p sourceTile, upTo int, now time.Time) bool {
	if len(r.tiles) < upTo && !slices.Contains(r.tiles, p) {
		r.tiles, r.nextProbe = append(r.tiles, p), now.Add(probeInterval)
	}
	r.last = now
	return len(r.tiles) >= upTo
}

// failingLevel has a run of its own because servers answer 500 to a level or a parameter that they lack.
type failingLevel struct {
	failureRun
	threshold int // the length of the run at which the area is held back
	spare     int
	area      area
	clients   []uint64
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
	if leave > 0 && l.spare < spareFetches { // skip one probe, so that spend can restore a spare fetch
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

// judge changes nothing. With holdBack it also returns the error to give, and whether that is only for the tile's area.
func (b *backoff) judge(g *Guard, a Attempt, now time.Time) (_ verdict, refusal *Error, forArea bool) {
	if t := b.tiles[sourceTile{g, a.At}]; t != nil && now.Sub(t.last) < t.pause(a.Priority) {
		return holdBack, t.refusal, false
	}
	if len(b.down.tiles) >= downAfter {
		if now.Before(b.down.nextProbe) {
			return holdBack, b.down.refusal, false
		}
		return sendAsProbe, nil, false
	}
	if l := b.levels[levelOf(g, a.At)]; l != nil {
		return l.judge(a, now), l.refusal, true
	}
	return send, nil, false
}

// recordSent uses up what a verdict has granted. A probe does not wait for the last one, which may hang.
func (b *backoff) recordSent(g *Guard, a Attempt, v verdict, now time.Time) {
	switch l := b.levels[levelOf(g, a.At)]; {
	case v == sendAsSpare:
		l.spare--
	case v != sendAsProbe:
	case len(b.down.tiles) >= downAfter:
		b.down.nextProbe = now.Add(probeInterval)
	default:
		if now.Sub(l.nextProbe) >= l.interval {
			l.spare = min(l.spare+1, spareFetches)
		}
		l.nextProbe = now.Add(l.interval)
	}
}

func (b *backoff) succeed(g *Guard, at tile.Coord, now time.Time) {
	b.down = failureRun{}
	delete(b.tiles, sourceTile{g, at})
	switch l := b.levels[levelOf(g, at)]; {
	case l == nil:
	case now.Sub(l.last) > forgetAfter:
		delete(b.levels, levelOf(g, at))
	default:
		*l = failingLevel{failureRun: failureRun{last: l.last}, threshold: areaAfterMixed}
	}
}

// fail records a failure. interval is the time to leave between probes of its level.
func (b *backoff) fail(g *Guard, a Attempt, failure *Error, interval time.Duration, now time.Time) {
	if failure.Status != 0 {
		b.down = failureRun{}
	}
	if failure.Personal { // the client's own request may pass through, and an old copy has to be withdrawn
		return
	}
	refusal, here := failure.heldBack(), sourceTile{g, a.At}
	t := getOrAdd(&b.tiles, here)
	if now.Sub(t.last) > forgetAfter {
		t.failures = 0
	}
	*t = failingTile{t.failures + 1, now, refusal}
	if failure.Damaged {
		return
	}
	switch failure.Reason {
	case TooLarge, Placeholder, NoRoom: // which say nothing of other tiles
		return
	case Unreachable:
		b.down.add(here, downAfter, now)
		b.down.refusal = refusal
		return
	}
	l := getOrAdd(&b.levels, levelOf(g, a.At))
	if len(l.tiles) == 0 {
		if now.Sub(l.last) > forgetAfter {
			l.threshold = areaAfter
		}
		x, y := int64(a.At.X), int64(a.At.Y)
		l.spare, l.area = spareFetches, area{x, x, y, y}
	}
	l.add(here, l.threshold, now)
	l.area.extend(a.At)
	l.refusal, l.interval = refusal, interval
	if l.isNewClient(a) {
		l.clients = append(l.clients, a.Client)
	}
}

// getOrAdd returns a table's entry, which it makes if there is none. A full table forgets another, at random.
func getOrAdd[K comparable, V any](table *map[K]*V, key K) *V {
	if *table == nil {
		*table = map[K]*V{}
	}
	if (*table)[key] == nil {
		for other := range *table {
			if len(*table) < maxRemembered {
				break
			}
			delete(*table, other)
		}
		(*table)[key] = new(V)
	}
	return (*table)[key]
}
