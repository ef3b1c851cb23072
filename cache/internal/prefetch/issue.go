package prefetch

import (
	"time"

	"foretile/cache/internal/predict"
	"foretile/upstream"
)

const (
	// maxSlotWait is how long a guess may queue at the origin, if clients took the free slot first.
	maxSlotWait = 500 * time.Millisecond
	// maxLookups bounds the reads of lower tiers that are in progress.
	maxLookups = 16
)

func sourceFor(s predict.Source) *upstream.Source {
	src, _ := s.Ref.(*upstream.Source)
	return src
}

// issue fetches as many guesses as a host has room for, and looks for others in the lower tiers.
// Each has a goroutine of its own.
func (p *Prefetcher) issue(h *host, now int64) {
	load := h.source.Load()
	for range h.budget.FreeSlots(load.Active+load.Queued, load.Max) {
		if load.Failing {
			break
		}
		guess, ok := h.budget.Next(now, p.worthFetching)
		if !ok {
			break
		}
		go p.fetch(guess)
	}
	for p.options.LowerTiers && p.lookups < maxLookups {
		guess, ok := h.budget.NextLookup(now, p.absent)
		if !ok {
			break
		}
		p.lookups++
		p.workers.Go(func() { p.lookUp(guess) })
	}
}

func (p *Prefetcher) absent(g predict.Guess) bool {
	return !p.options.Cache.Fresh(sourceFor(g.Source), g.Coord)
}

func (p *Prefetcher) worthFetching(g predict.Guess) bool {
	if !p.absent(g) {
		g.Keep()
		return false
	}
	return p.levels.of(sourceFor(g.Source), g.Coord).allowGuess()
}

func (p *Prefetcher) fetch(g predict.Guess) {
	done := p.options.Cache.Prefetch(sourceFor(g.Source), g.Coord, maxSlotWait)
	if done.Promoted {
		p.lookUpOthers(g)
	}
	now := time.Now().UnixNano()
	p.mu.Lock()
	defer p.mu.Unlock()
	switch level := p.levels.of(sourceFor(g.Source), g.Coord); {
	case done.Promoted:
		g.Done(predict.Promoted, now)
	case !done.Fetched:
		level.notSent()
		g.Done(predict.Dropped, now)
	case !done.Usable:
		level.failed()
		g.Done(predict.Failed, now)
	case done.Renewed:
		g.Done(predict.Renewed, now)
	default:
		g.Done(predict.Fetched, now)
	}
}

func (p *Prefetcher) lookUp(g predict.Guess) {
	if p.promote(g) {
		p.lookUpOthers(g)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lookups--
}

// lookUpOthers is for when a lower tier had a guess's own tile. The rest of its block was stored with that.
func (p *Prefetcher) lookUpOthers(g predict.Guess) {
	for _, other := range g.Others {
		p.promote(other)
	}
}

func (p *Prefetcher) promote(g predict.Guess) (found bool) {
	if !p.options.Cache.Promote(sourceFor(g.Source), g.Coord) {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.promoted++
	g.Keep()
	return true
}
