package pipeline

import (
	"context"

	"foretile/cache"
	"foretile/upstream"
)

func (x *exchange) request() cache.Request {
	return cache.Request{Source: x.route.Source, Coord: x.route.Coord, Viewer: x.viewer, Client: x.client, NoDiskWait: x.shared, Pipes: x.pipes}
}

func (p *Pipeline) findTile(ctx context.Context, x *exchange) {
	switch {
	case x.dryRun != nil:
		p.inspectTile(ctx, x)
	case x.mayWait:
		p.awaitTile(ctx, x)
	default:
		var found bool
		if x.result, found = p.cache.Find(x.request(), x.arrived.UnixNano(), x.spare); found {
			x.action = sendTile
		}
	}
}

func (p *Pipeline) awaitTile(ctx context.Context, x *exchange) {
	admitted, err := p.awaitWithinLimit(ctx, x)
	if !admitted {
		return
	}
	if err != nil {
		p.decideFailure(x, err)
		return
	}
	x.action = sendTile
	if upstream.IsStaleCopy(x.result.Tile) { // the origin is a foretile that sent it as stale, and our own followers must know too
		x.result.Outcome = cache.Stale
	}
	p.counters.countNotStored(x.result.NotStored)
}
