package predict

import (
	"maps"
	"math"
	"time"
)

const (
	// A prefetch that is still unused counts as wasted after leastWastedAfter, or longer for a slow client.
	leastWastedAfter = 300 * second
	// At most maxTracked unused prefetches are remembered. Up to maxWastedTracked of them
	// have been counted as wasted, and are kept because a late use still adds to the budget.
	maxTracked       = 300_000
	maxWastedTracked = 1 << 16
	// checksPerSecond is how many unused prefetches are checked for their age, beside two for each new one.
	checksPerSecond = 2048
	// When the tracker is full, up to checksForRoom more are checked before any that may yet be used is forgotten.
	checksForRoom = 8
	// maxSpared bounds the blocks whose first use was less than a fetch ago.
	maxSpared = 4096
)

// Counts says what became of guesses. Each one that was Issued ends as Used, Late or Wasted.
// A block is one guess, which the first request for any of its tiles settles.
type Counts struct {
	Issued uint64 // reached the origin
	Used   uint64 // asked for after it had arrived
	Late   uint64 // asked for while it was on its way
	Wasted uint64
	// Promoted guesses were found in a lower tier, and Dropped ones were never sent.
	Promoted, Dropped uint64
	// Saved is the time that clients would have waited for the origin, and did not.
	Saved time.Duration
}

// Outcome is how the fetch of a guess ended.
type Outcome uint8

// The outcomes.
const (
	Fetched  Outcome = iota
	Renewed          // fetched, in place of a stale tile for which nobody would have waited
	Failed           // the origin was asked, and gave nothing that can be kept
	Promoted         // a lower tier had the tile
	Dropped          // the origin was not asked because of this guess
)

// A prefetch is a guess that has been sent, at the cost of one token, and has not arrived.
type prefetch struct {
	id     uint64
	sentAt int64
	chance float32
	// awaited says that a client missed at askedAt, and served that a hit was reported before Done.
	awaited, served bool
	askedAt         int64
	// For a block: how many requests it has had, and the tiles that later guesses want protected.
	requests int
	expected []Guess
}

// An unused is a prefetch that has arrived. There are many, so it is small.
type unused struct {
	wastedAt uint32 // in seconds, and wrapping; 0 once it has been counted as wasted
	// tookMillis is the wait that it saves, and arrivedMillis the time of its arrival, wrapping.
	tookMillis, arrivedMillis uint16
}

// tracker follows each prefetch until it is used or wasted.
type tracker struct {
	inFlight map[uint64]*prefetch
	unused   map[uint64]unused
	// toCheck has the keys of unused, and some that have left it, in the order of their next check.
	toCheck []uint64
	wasted  int // how many of unused have been counted so
	// spared has the time at which each block would have arrived, had its first use begun the fetch.
	// Until then, the requests for its other tiles are spared a wait too.
	spared map[uint64]int64
	counts Counts
}

func newTracker() tracker {
	return tracker{inFlight: map[uint64]*prefetch{}, unused: map[uint64]unused{}, spared: map[uint64]int64{}}
}

func (t *tracker) add(id uint64, chance float32, now int64) *prefetch {
	t.discard(id)
	p := &prefetch{id: id, sentAt: now, chance: chance}
	t.inFlight[id] = p
	return p
}

// Done reports the end of a guess's fetch.
func (g Guess) Done(outcome Outcome, now int64) {
	p, o := g.prefetch, g.Origin
	t := &o.planner.tracker
	delete(t.inFlight, p.id)
	o.load.prefetches--
	if outcome == Promoted || outcome == Dropped {
		o.tokens++
		if outcome == Promoted {
			t.counts.Promoted++
			g.Keep()
		} else {
			t.counts.Dropped++
		}
		return
	}
	t.counts.Issued++
	o.accuracy.follow(rating{p.id, g.protection.Until, p.chance})
	saved := time.Duration(max(now-p.sentAt, 0))
	if p.awaited {
		saved = time.Duration(max(p.askedAt-p.sentAt, 0))
	}
	if outcome == Renewed {
		saved = 0
	}
	if g.hasBlocks() && outcome != Failed {
		g.keepBlock(now)
		if p.requests > 0 {
			t.spare(p.id, now, now+int64(saved))
			saved *= time.Duration(p.requests)
		}
	}
	switch {
	case outcome == Failed:
		t.counts.Wasted++
	case p.awaited:
		t.countUseful(&t.counts.Late, saved)
		o.creditHit(p.id)
	case p.served:
		t.countUseful(&t.counts.Used, saved)
		o.creditHit(p.id)
	default:
		t.store(p.id, saved, now, max(leastWastedAfter, 2*(g.protection.Until-p.sentAt)))
		g.Keep()
	}
}

func (t *tracker) store(id uint64, took time.Duration, now, wastedAfter int64) {
	t.check(2, now)
	for tries := 0; len(t.toCheck) == maxTracked && tries < checksForRoom; tries++ {
		t.check(1, now)
	}
	if len(t.toCheck) == maxTracked {
		t.discard(t.toCheck[0])
		t.toCheck = t.toCheck[1:]
	}
	t.unused[id] = unused{
		wastedAt:   max(uint32((now+wastedAfter)/second), 1),
		tookMillis: uint16(min(took.Milliseconds(), math.MaxUint16)), arrivedMillis: uint16(now / millisecond),
	}
	t.toCheck = append(t.toCheck, id)
}

// served reports whether a hit was the first use of a prefetch that has arrived.
func (t *tracker) served(r *Request, id uint64) bool {
	if p := t.inFlight[id]; p != nil {
		p.served, p.requests = !p.awaited, p.requests+1
		return false
	}
	t.countSpared(r, id)
	u, found := t.remove(id)
	if found && u.wastedAt != 0 {
		t.countUseful(&t.counts.Used, time.Duration(u.tookMillis)*time.Millisecond)
		if r.hasBlocks() {
			t.spare(id, r.Time, r.Time+int64(u.tookMillis)*millisecond)
		}
	}
	return found
}

// missed reports whether a miss was answered by a prefetch whose arrival was heard of first.
func (t *tracker) missed(r *Request, id uint64) bool {
	if p := t.inFlight[id]; p != nil {
		p.requests++
		if !p.awaited && !p.served {
			p.awaited, p.askedAt = true, r.Time
		}
		return false
	}
	u, found := t.remove(id)
	if !found || u.wastedAt == 0 {
		return false
	}
	waited := u.arrivedMillis - uint16(r.Time/millisecond)
	if waited == 0 || waited > u.tookMillis {
		t.counts.Wasted++ // evicted or expired before anyone asked for it
		return false
	}
	t.countUseful(&t.counts.Late, time.Duration(u.tookMillis-waited)*time.Millisecond)
	return true
}

func (t *tracker) spare(id uint64, now, until int64) {
	if until > now && len(t.spared) < maxSpared {
		t.spared[id] = until
	}
}

func (t *tracker) countSpared(r *Request, id uint64) {
	if until := t.spared[id]; until > r.Time {
		t.counts.Saved += time.Duration(until - r.Time)
	}
}

func (t *tracker) countUseful(count *uint64, saved time.Duration) {
	*count++
	t.counts.Saved += saved
}

func (t *tracker) remove(id uint64) (unused, bool) {
	u, found := t.unused[id]
	if found {
		delete(t.unused, id)
		if u.wastedAt == 0 {
			t.wasted--
		}
	}
	return u, found
}

// discard forgets an unused prefetch, which is then wasted if it was not already.
func (t *tracker) discard(id uint64) {
	if u, found := t.remove(id); found && u.wastedAt != 0 {
		t.counts.Wasted++
	}
}

func (t *tracker) advance(seconds, now int64) {
	t.check(int(min(seconds, maxTracked))*checksPerSecond, now)
	maps.DeleteFunc(t.spared, func(_ uint64, until int64) bool { return until <= now })
}

// check looks at the age of up to count unused prefetches, each in its turn.
func (t *tracker) check(count int, now int64) {
	for range min(count, len(t.toCheck)) {
		id := t.toCheck[0]
		t.toCheck = t.toCheck[1:]
		u, found := t.unused[id]
		switch {
		case !found:
			continue
		case u.wastedAt == 0 && t.wasted > maxWastedTracked:
			t.remove(id)
			continue
		case u.wastedAt != 0 && int32(uint32(now/second)-u.wastedAt) >= 0:
			t.unused[id] = unused{}
			t.wasted++
			t.counts.Wasted++
		}
		t.toCheck = append(t.toCheck, id)
	}
}
