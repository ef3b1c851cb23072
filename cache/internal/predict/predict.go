// Package predict decides which tiles to fetch before they are asked for, and how many it can
// afford. It has no clock, does no I/O and starts no goroutines, though the eviction policy that it
// is given may. Time is an argument, in nanoseconds from any origin, so the server and replay run
// the same code. Nothing here is safe for concurrent use. docs/algorithms/prefetch.md describes the method.
//
// Each client's requests are split into bursts, one for each move of its map. A model turns
// bursts into guesses: tiles, each with its chance of being asked for. Guesses queue at their
// Origin, which releases the likeliest as its budget and load allow. The cache then protects their
// tiles for a time that follows from the client's pace.
//
// An origin may give a block of tiles for one fetch. Models know only tiles, but the queue, the
// budget and the counts are of fetches: the guesses in one block become one.
//
// To follow a request, read these files in order:
//
//   - sessions.go and burst.go group it with its client's others.
//   - view.go and locate.go estimate what that client's map shows, and how it has moved.
//   - auto.go, the default model, takes candidate tiles from pans.go, zooms.go and sequences.go.
//     regression.go corrects their chances, and learns from what clients go on to ask for (examples.go).
//   - guess.go queues them, and releases those that pass threshold.go, budget.go and load.go.
//   - tracker.go counts what became of each, and shadow.go what the cache would have missed without prefetch.
package predict

import (
	"fmt"
	"strings"
	"time"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/gudc"
	"foretile/tile"
)

const (
	millisecond = int64(time.Millisecond)
	second      = int64(time.Second)
)

// Tick is how often to call Advance and Next while a burst is open or guesses are queued.
const Tick = 10 * time.Millisecond

// Options configures a Planner.
type Options struct {
	// Model is one of Models.
	Model string
	// Budget is the extra origin load allowed, as a share of the load without prefetch.
	Budget float64
	// Capacity and NewPolicy describe the cache, so that the planner can tell what it
	// would have missed without prefetch.
	Capacity  int64
	NewPolicy func(capacity int64) (evict.Policy, error)
	// LowerTiers keeps likely guesses queued even when the budget is spent, for NextLookup.
	LowerTiers bool
	// Protect is told of each tile that a client is expected to ask for, which the cache may not hold.
	Protect func(tile.Key, evict.Protection)
	// Cached reports whether the cache holds a fresh copy of a tile. It is asked only of sources that have blocks.
	Cached func(Source, tile.Coord) bool
}

// Source is a set of tiles that a client is looking at.
type Source struct {
	Set    *tile.Set
	Origin *Origin
	// BlockSize is how many tiles a side one fetch gives. 0 means 1.
	BlockSize uint32
	// Ref is the caller's own, and comes back in guesses.
	Ref any
}

// Request is a client's request for a tile.
type Request struct {
	Source
	Coord  tile.Coord
	Client uint64
	Time   int64
}

// Stored describes a tile in the cache.
type Stored struct {
	Bytes int64
	// Lifetime is how long the tile stays fresh after a fetch.
	Lifetime time.Duration
}

// Planner turns requests into guesses that are within the budget.
type Planner struct {
	model     model
	budget    float64
	lookups   bool
	poolBytes float64
	protect   func(tile.Key, evict.Protection)
	clients   clients
	shadow    shadowCache
	tracker   tracker
	origins   []*Origin
	sweptAt   int64

	// These are for sources that have blocks.
	cached     func(Source, tile.Coord) bool
	candidates []candidate // of the round of offers in hand
	arrivals   arrivals
}

// A model watches sessions, and queues guesses with session.offer.
type model interface {
	// request sees each request as it arrives.
	request(s *session, at tile.Coord, now int64)
	// burst sees s.burst once it is complete.
	burst(s *session, now int64)
	// overdue is called for a session that has been silent for longer than usual.
	overdue(s *session)
	// idle is called for a session whose client seems to have left.
	idle(s *session)
	// save returns what has been learned, which holds nothing about any client.
	save() (data []byte, version uint16)
	// restore changes nothing if it fails.
	restore(data []byte, version uint16) error
}

// baseModel does nothing. Each model embeds it, and overrides the methods that it needs.
type baseModel struct{}

func (baseModel) request(*session, tile.Coord, int64) {}
func (baseModel) burst(*session, int64)               {}
func (baseModel) overdue(*session)                    {}
func (baseModel) idle(*session)                       {}
func (baseModel) save() ([]byte, uint16)              { return nil, 0 }
func (baseModel) restore([]byte, uint16) error        { return nil }

// Models lists the models. The first two are for the server, and the rest for comparison.
func Models() []string { return []string{"auto", "gudc", "motion", "markov", "rap"} }

func newModel(name string) (model, error) {
	switch name {
	case "auto":
		return newAuto(true), nil
	case "motion":
		return newAuto(false), nil
	case "gudc":
		return &gudcModel{model: gudc.NewModel(baselineContextsLog2)}, nil
	case "markov":
		return &markov{table: gudc.NewTable[tile.Coord](baselineContextsLog2, 1, 1)}, nil
	case "rap":
		return rap{}, nil
	}
	return nil, fmt.Errorf("unknown prefetch model %q: want none or one of %s", name, strings.Join(Models(), ", "))
}

// NewPlanner returns a planner that has learned nothing yet. Close it when done.
func NewPlanner(o Options) (*Planner, error) {
	m, err := newModel(o.Model)
	if err != nil {
		return nil, err
	}
	p := &Planner{
		model: m, budget: o.Budget, lookups: o.LowerTiers, protect: o.Protect, poolBytes: float64(max(o.Capacity/evict.PoolShare, 1)),
		clients: newClients(m), tracker: newTracker(), cached: o.Cached, arrivals: arrivals{},
	}
	if p.shadow, err = newShadowCache(o.Capacity, o.NewPolicy); err != nil {
		return nil, err
	}
	return p, nil
}

// Close releases what the planner's copy of the policy holds.
func (p *Planner) Close() { p.shadow.cache.Close() }

// SetBudget changes the budget. Lowering it discards the tokens saved so far.
func (p *Planner) SetBudget(budget float64) {
	if budget < p.budget {
		for _, o := range p.origins {
			o.tokens = min(o.tokens, 0)
		}
	}
	p.budget = budget
}

// NewOrigin starts the budget of one origin server, which lasts as long as the planner.
func (p *Planner) NewOrigin() *Origin {
	o := &Origin{planner: p, pace: firstPace}
	p.origins = append(p.origins, o)
	return o
}

// NewExcluded returns an origin for tiles that share the cache but must not be predicted.
func (p *Planner) NewExcluded() *Origin { return &Origin{planner: p, pace: firstPace, excluded: true} }

// Served reports a request that the cache answered at once. maybePrefetched is
// false if the tile is known to have been used since it was fetched.
func (p *Planner) Served(r *Request, t Stored, maybePrefetched bool) {
	// When every request hits there is little to predict, so most hits must cost next to nothing.
	skip := p.clients.skipHit(r.Time)
	if skip && !maybePrefetched {
		return
	}
	id := r.blockID(r.Coord)
	if maybePrefetched && p.tracker.served(r, id) {
		// A used prefetch counts as a recent miss. Otherwise perfect prediction would look like a spell of all hits, and be throttled.
		p.clients.missedAt = r.Time
		p.clients.request(r)
		p.shadow.request(r, id, t)
		r.Origin.creditHit(id)
	} else if !skip && p.clients.request(r) {
		p.shadow.request(r, id, t)
	}
}

// Missed reports a request that has to wait.
func (p *Planner) Missed(r *Request) {
	id := r.blockID(r.Coord)
	late := p.tracker.missed(r, id)
	fetches := !r.hasBlocks() || p.arrivals.add(r, id)
	p.clients.missedAt = r.Time
	if p.clients.request(r) && p.clients.last != nil {
		b := &p.clients.last.burst
		b.misses++
		if fetches {
			b.fetches++
		}
	}
	p.shadow.request(r, id, Stored{})
	if late {
		r.Origin.creditHit(id)
	}
}

// Cause says why a tile was loaded.
type Cause uint8

// The causes.
const (
	// Unasked is a prefetch, a seed, a failure or a copy from a lower tier.
	Unasked Cause = iota
	// Demanded is a fetch for a client.
	Demanded
	// AfterPurge is Demanded for a purged tile, which the shadow cache still takes to be fresh.
	AfterPurge
)

// Loaded reports that a load of a tile has ended, from any tier or the origin. t has no Lifetime
// if nothing was kept. A block's fetch is reported once, for any of its tiles, with their mean size.
func (s Source) Loaded(at tile.Coord, t Stored, cause Cause, now int64) {
	o, id := s.Origin, s.blockID(at)
	shadow := &o.planner.shadow
	if cause == AfterPurge {
		shadow.countAsMiss(s, at)
	}
	shadow.loaded(s, at, id, t, now)
	o.planner.arrivals.end(id)
	if cause != Unasked {
		o.tokens--
		o.credit(id)
	}
}

// Advance ends the bursts that are complete at a time, which queues their guesses. It
// reports whether any burst is still open.
func (p *Planner) Advance(now int64) (open bool) {
	if seconds := (now - p.sweptAt) / second; seconds != 0 {
		p.sweptAt = now
		p.tracker.advance(seconds, now)
		p.arrivals.giveUpOld(now)
	}
	for _, o := range p.origins {
		o.advance(now)
	}
	return p.clients.advance(now)
}

// Counts says what became of the guesses so far.
func (p *Planner) Counts() Counts { return p.tracker.counts }
