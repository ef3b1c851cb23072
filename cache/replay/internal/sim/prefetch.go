package sim

import (
	"slices"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/predict"
	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

// maxSets bounds the layers and variants that are predicted. Later ones are only cached.
const maxSets = 1 << 12

// prefetch drives a Planner as the server's prefetcher does.
type prefetch struct {
	*Engine
	planner *predict.Planner
	budget  *predict.Origin
	sets    map[tile.SetID]*set
	// While busy is set, the planner needs its next tick at the time due.
	busy bool
	due  int64
}

// A set is one layer's variant. A trace names no grid, and no size for a tile that nobody asked for,
// so each level is taken to double the last, and such a tile has the recent mean size.
type set struct {
	tile.Set
	meanBytes float64
}

func newPrefetch(e *Engine) (*prefetch, error) {
	o := e.options
	planner, err := predict.NewPlanner(predict.Options{Model: o.Prefetch, Budget: o.Budget, Capacity: o.Size, NewPolicy: o.newPolicy, Protect: e.protect})
	if err != nil {
		return nil, err
	}
	return &prefetch{Engine: e, planner: planner, budget: planner.NewOrigin(), sets: map[tile.SetID]*set{}}, nil
}

func (e *Engine) protect(key tile.Key, p evict.Protection) {
	if h, ok := e.cache.Find(key); ok {
		e.cache.Protect(h, p)
	}
}

var everyTile = tile.WebMercator.Limits(tile.World, 0, tile.MaxZoom)

// everyWideTile is for a grid with two tiles at its top level, as most grids in degrees have.
var everyWideTile = func() tile.Limits {
	limits := slices.Clone(everyTile)
	for z := range limits {
		limits[z].EndX *= 2
	}
	return limits
}()

func (p *prefetch) request(r trace.Request, hit, prefetched bool) {
	s := p.sets[r.Key.Set]
	if s == nil {
		if len(p.sets) == maxSets {
			return
		}
		s = &set{tile.Set{ID: r.Key.Set, Grid: tile.WebMercator, Limits: everyTile}, float64(r.Bytes)}
		p.sets[r.Key.Set] = s
	}
	if !s.Limits.Contains(r.Key.Coord) {
		s.Limits = everyWideTile
	}
	request := predict.Request{Source: predict.Source{Set: &s.Set, Origin: p.budget}, Coord: r.Key.Coord, Client: r.Client, Time: p.now}
	if hit {
		p.planner.Served(&request, predict.Stored{Bytes: max(int64(r.Bytes), 1), Lifetime: p.options.TTL}, prefetched)
	} else {
		s.meanBytes += (float64(r.Bytes) - s.meanBytes) / 64
		p.planner.Missed(&request)
	}
	if !p.busy {
		p.busy, p.due = true, p.now+int64(predict.Tick)
	}
}

func (p *prefetch) tick() {
	open := p.planner.Advance(p.now)
	p.issue()
	p.busy, p.due = open || p.budget.Waiting(), p.now+int64(predict.Tick)
}

func (p *prefetch) fetched(f *flight) {
	p.budget.Answered(p.options.OriginLatency, p.now)
	if p.sets[f.key.Set] != nil {
		cause := predict.Unasked
		if f.guess.Set == nil {
			cause = predict.Demanded
		}
		p.budget.Loaded(f.key, predict.Stored{Bytes: f.bytes, Lifetime: p.options.TTL}, cause, p.now)
	}
	if f.guess.Set != nil {
		f.guess.Done(predict.Fetched, p.now)
	}
}

func (p *prefetch) issue() {
	for range p.budget.FreeSlots(len(p.origin.sent)+len(p.origin.queued), p.options.OriginRequests) {
		guess, ok := p.budget.Next(p.now, p.absent)
		if !ok {
			return
		}
		f := p.origin.newFlight(guess.Set.Key(guess.Coord))
		f.guess, f.bytes = guess, int64(p.sets[f.key.Set].meanBytes)
		p.send(f)
	}
}

func (p *prefetch) absent(g predict.Guess) bool {
	key := g.Set.Key(g.Coord)
	_, fresh := p.fresh(key)
	if fresh {
		g.Keep()
	}
	return !fresh && p.origin.flights[key] == nil
}
