package fetch

import (
	"slices"
	"time"

	"foretile/tile"
)

// These limits apply to one tile that fails.
const (
	// A client may try it freeTries times, and then once in each probeInterval.
	freeTries     = 5
	probeInterval = time.Second
	// Refreshes and predictions of it pause from its first failure on, for a time that doubles up to maxRefreshPause.
	maxRefreshPause = 8 * time.Second
)

// These apply to an area of one level, in which many tiles fail.
const (
	// An area is held back once areaAfter of its tiles have failed with no success between them.
	// If the level has lately failed and then worked, the number is areaAfterMixed.
	areaAfter, areaAfterMixed = 7, 10
	// So many fetches may then still be sent, for tiles or clients that have had no part in the failures.
	spareFetches = 3
	// A tile is far from an area if its distance is this many times the area's size.
	farSizes          = 8
	maxFailingClients = 64
)

// These apply to a whole host.
const (
	// A host is down once downAfter tiles in a row have got no connection to it.
	downAfter = areaAfter + spareFetches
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
	send        verdict = iota
	sendAsSpare         // its area is failing, and it uses up one of spareFetches
	sendAsProbe         // it is expected to fail, and is sent to find out whether the origin is back
	holdBack            // it is not sent, and gets the error of an earlier failure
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

// pause is how long after the tile's last failure a fetch of the given priority is held back.
func (t *failingTile) pause(priority Priority) time.Duration {
	switch {
	case priority == Refresh || priority == Prefetch:
		return min(probeInterval<<min(t.failures-1, 8), maxRefreshPause)
	case t.failures >= freeTries:
		return probeInterval
	}
	return 0
}

// A failureRun is a series of failures with no success between them. It counts different tiles, so that one bad tile is no outage.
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

// judge says what to do with an attempt, and changes nothing. With holdBack it also returns the error to
// give, and whether the only cause is that other tiles in the area have failed.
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

// recordSent uses up the spare fetch or the probe that a verdict has granted. The next probe does not wait for this one to end, since it may hang.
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
func (b *backoff) fail(f *sentFetch, failure *Error, interval time.Duration, now time.Time) {
	g, a := f.guard, f.Attempt
	if failure.Status != 0 {
		b.down = failureRun{}
	}
	if failure.Personal { // the client's own request may pass through, and an old copy has to be withdrawn
		return
	}
	refusal := failure.heldBack()
	here := sourceTile{g, a.At}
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
	if f.overtaken && failure.showsOverload() && failure.Reason != Timeout {
		return // the level works, and the queue sends fewer at once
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
