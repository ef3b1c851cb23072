package prefetch

import (
	"time"

	"foretile/cache/internal/events"
	"foretile/cache/internal/predict"
	"foretile/internal/wait"
	"foretile/upstream"
)

// tileOverhead is about what the memory tier spends on a tile besides its body.
const tileOverhead = 400

// Observe tells the planner what happened on the read path.
func (p *Prefetcher) Observe(batch []events.Event) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return
	}
	var request predict.Request
	for i := range batch {
		e := &batch[i]
		if last, _ := p.last.Ref.(*upstream.Source); last != e.Source {
			p.last = p.sourceOf(e.Source)
		}
		request.Source, request.Coord, request.Client, request.Time = p.last, e.Coord, e.Client, e.Time
		switch e.Kind {
		case events.Served:
			p.planner.Served(&request, storedAs(e), e.MaybePrefetched)
		case events.Missed:
			p.planner.Missed(&request)
		case events.Loaded:
			p.loaded(e)
		case events.Failed:
			p.last.Loaded(e.Coord, predict.Stored{}, predict.Unasked, e.Time)
			p.hostOf(e.Source).budget.Failed()
		}
	}
	p.unsaved = true
	if !p.ticking {
		p.ticking = true
		wait.Wake(p.wake)
	}
}

func (p *Prefetcher) loaded(e *events.Event) {
	stored := storedAs(e)
	if p.options.Cache.Fresh(e.Source, e.Coord) {
		p.levels.of(e.Source, e.Coord).succeeded()
	} else {
		stored = predict.Stored{}
	}
	cause := predict.Unasked
	if e.Took > 0 {
		p.hostOf(e.Source).budget.Answered(e.Took, e.Time)
		if e.Priority <= upstream.Refresh {
			cause = predict.Demanded
			if e.Invalidated {
				cause = predict.AfterPurge
			}
		}
	}
	p.last.Loaded(e.Coord, stored, cause, e.Time)
}

// storedAs describes an event's tile, or the mean tile of the block that the origin gave.
func storedAs(e *events.Event) predict.Stored {
	bytes := int64(cap(e.Tile.Body))
	if e.BlockBytes > 0 && e.Source.BlockSize() > 1 {
		bytes = e.BlockBytes / int64(len(e.Source.Block(e.Coord)))
	}
	// The allocator rounds a body up, by about a sixteenth.
	return predict.Stored{Bytes: bytes + bytes/16 + tileOverhead, Lifetime: time.Duration(e.Tile.FreshUntil - e.Tile.FetchStarted)}
}
