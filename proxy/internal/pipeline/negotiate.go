package pipeline

import (
	"context"

	"foretile/internal/acceptheader"
	"foretile/internal/bypass"
)

// negotiateTile is findTile for one of the origin's own URLs, whose answer may depend on Accept.
// Until the origin is known to vary, every client first gets the tile for */*, which says whether it does.
func (p *Pipeline) negotiateTile(ctx context.Context, x *exchange) {
	if x.dryRun != nil {
		p.inspectNegotiated(ctx, x)
		return
	}
	plain := x.route.Source
	if x.mayWait && plain.MayVary() {
		p.learnVary(x)
	}
	if !plain.Varies() {
		p.findTile(ctx, x)
		if x.action != sendTile || !plain.NoteVary(x.result.Tile) {
			return
		}
	}
	x.variesByAccept = true
	switch source := plain.ForAccept(x.parsedAccept()); {
	case source == nil:
		x.result.Release()
		x.action = undecided
		p.decidePassThrough(x, bypass.Accept)
	case source != plain || x.action != sendTile:
		x.result.Release()
		x.action, x.route.Source = undecided, source
		p.findTile(ctx, x)
	}
}

// learnVary learns that the origin varies from a tile that an earlier run, or another proxy, stored
// for this client's Accept. The tile for */* may never have been fetched, and the origin may be down.
func (p *Pipeline) learnVary(x *exchange) {
	plain := x.route.Source
	if source := plain.ForAccept(x.parsedAccept()); source != nil && source != plain {
		if stored := p.cache.Internal().Peek(source, x.route.Coord); stored != nil {
			plain.NoteVary(stored)
		}
	}
}

// parsedAccept allocates once for as long as a connection repeats its headers.
func (from *sender) parsedAccept() acceptheader.Value {
	if !from.acceptIsParsed {
		from.accept, from.acceptIsParsed = string(acceptheader.Parse(from.accept)), true
	}
	return acceptheader.Value(from.accept)
}
