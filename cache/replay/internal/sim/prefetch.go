package sim

import (
	"foretile/cache/internal/evict"
	"foretile/cache/internal/predict"
	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

// prefetch drives a Planner as the server's prefetcher does.
type prefetch struct {
	*Engine
	planner *predict.Planner
	budget  *predict.Origin
	// While busy is set, the planner needs its next tick at the time due.
	busy bool
	due  int64
}

func newPrefetch(e *Engine) (*prefetch, error) {
	o := e.options
	planner, err := predict.NewPlanner(predict.Options{
		Model: o.Prefetch, Budget: o.Budget, Capacity: o.Size, NewPolicy: o.newPolicy, Protect: e.protect, Cached: e.cached,
	})
	if err != nil {
		return nil, err
	}
	return &prefetch{Engine: e, planner: planner, budget: planner.NewOrigin()}, nil
}

func (e *Engine) protect(key tile.Key, p evict.Protection) {
	if h, ok := e.cache.Find(key); ok {
		e.cache.Protect(h, p)
	}
}

func (e *Engine) cached(s predict.Source, at tile.Coord) bool {
	_, fresh := e.fresh(s.Set.Key(at))
	return fresh
}

func (p *prefetch) request(s *set, r trace.Request, hit, prefetched bool) {
	request := predict.Request{Source: s.Source, Coord: r.Key.Coord, Client: r.Client, Time: p.now}
	if hit {
		p.planner.Served(&request, predict.Stored{Bytes: max(int64(r.Bytes), 1), Lifetime: p.options.TTL}, prefetched)
	} else {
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

func (p *prefetch) fetched(f *flight, meanBytes int64) {
	p.budget.Answered(p.options.OriginLatency, p.now)
	if f.set.Origin != nil {
		cause := predict.Unasked
		if f.guess.Set == nil {
			cause = predict.Demanded
		}
		f.set.Loaded(f.at, predict.Stored{Bytes: meanBytes, Lifetime: p.options.TTL}, cause, p.now)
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
		f := p.origin.newFlight(p.sets[guess.Set.ID], guess.Coord)
		f.guess = guess
		p.send(f)
	}
}

func (p *prefetch) absent(g predict.Guess) bool {
	fresh := p.cached(g.Source, g.Coord)
	if fresh {
		g.Keep()
	}
	return !fresh && p.origin.flights[g.BlockKey(g.Coord)] == nil
}
