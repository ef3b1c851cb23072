package predict

import "time"

const (
	// A prefetch counts toward its origin's accuracy after rateAfter, which is how long the cache
	// protects it. It is wasted if still unused after wastedAfter, or when maxTracked newer ones exist.
	rateAfter   = 10 * second
	wastedAfter = 300 * second
	maxTracked  = 1 << 15
)

// Counts says what became of guesses. Each one that was Issued ends as Used, Late or Wasted.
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

// A prefetch is a guess that has been sent, at the cost of one token.
type prefetch struct {
	origin          *Origin
	id              uint64
	sentAt, arrived int64
	waitBegan       int64
	chance          float32
	state           prefetchState
	reachedOrigin   bool // so it counts toward the origin's accuracy
	wasRefresh      bool
}

type prefetchState uint8

const (
	inFlight        prefetchState = iota
	awaitedInFlight               // a client missed, and is waiting for it
	servedInFlight                // a hit on it was reported before Done
	stored
	finished
)

// tracker follows each prefetch until it is used or wasted.
type tracker struct {
	byID   map[uint64]*prefetch
	recent []*prefetch // oldest first
	rated  int         // how many of them are past rateAfter
	counts Counts
}

func (t *tracker) isInFlight(id uint64) bool {
	p := t.byID[id]
	return p != nil && p.state < stored
}

func (t *tracker) add(o *Origin, id uint64, chance float32, now int64) *prefetch {
	if earlier := t.byID[id]; earlier != nil {
		t.countWasted(earlier)
	}
	p := &prefetch{origin: o, id: id, sentAt: now, chance: chance, reachedOrigin: true}
	t.byID[id], t.recent = p, append(t.recent, p)
	return p
}

// Done reports the end of a guess's fetch.
func (g Guess) Done(outcome Outcome, now int64) {
	p, t := g.prefetch, &g.Origin.planner.tracker
	p.arrived, p.wasRefresh = now, outcome == Renewed
	p.origin.load.prefetches--
	switch outcome {
	case Promoted, Dropped:
		p.origin.tokens++
		p.reachedOrigin = false
		t.finish(p)
		if outcome == Promoted {
			t.counts.Promoted++
		} else {
			t.counts.Dropped++
		}
		return
	case Fetched, Renewed, Failed:
		t.counts.Issued++
	}
	switch {
	case outcome == Failed || p.state == finished:
		t.countWasted(p)
	case p.state == awaitedInFlight:
		t.countUseful(p, &t.counts.Late, p.waitBegan)
	case p.state == servedInFlight:
		t.countUseful(p, &t.counts.Used, now)
	default:
		p.state = stored
	}
}

func (t *tracker) served(id uint64) {
	switch p := t.byID[id]; {
	case p == nil:
	case p.state == stored:
		t.countUseful(p, &t.counts.Used, p.arrived)
	case p.state == inFlight:
		p.state = servedInFlight
	}
}

func (t *tracker) missed(id uint64, now int64) {
	switch p := t.byID[id]; {
	case p == nil:
	case p.state == inFlight:
		p.state, p.waitBegan = awaitedInFlight, now
	case p.state == stored && now < p.arrived:
		t.countUseful(p, &t.counts.Late, now)
	case p.state == stored: // evicted or expired before anyone asked for it
		t.countWasted(p)
	}
}

// countUseful finishes a prefetch that a client asked for. It saved the wait from its sending until the given time.
func (t *tracker) countUseful(p *prefetch, count *uint64, until int64) {
	t.finish(p)
	if until > p.sentAt && !p.wasRefresh {
		t.counts.Saved += time.Duration(until - p.sentAt)
	}
	*count++
	p.origin.actualHits++
	p.origin.credit(p.id)
}

func (t *tracker) countWasted(p *prefetch) {
	t.finish(p)
	t.counts.Wasted++
}

func (t *tracker) finish(p *prefetch) {
	if p.state != finished {
		delete(t.byID, p.id)
		p.state = finished
	}
}

func (t *tracker) advance(now int64) {
	for ; t.rated < len(t.recent) && (now-t.recent[t.rated].sentAt >= rateAfter || len(t.recent)-t.rated > maxTracked); t.rated++ {
		if p := t.recent[t.rated]; p.reachedOrigin {
			p.origin.expectedHits += float64(p.chance)
		}
	}
	for t.rated > 0 && (now-t.recent[0].sentAt >= wastedAfter || len(t.recent) > maxTracked) {
		if p := t.recent[0]; p.state == stored {
			t.countWasted(p)
		} else {
			t.finish(p) // one still in flight is counted by Done
		}
		t.recent[0], t.recent, t.rated = nil, t.recent[1:], t.rated-1
	}
}
