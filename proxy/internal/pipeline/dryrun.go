package pipeline

import (
	"context"

	"foretile/cache"
	"foretile/internal/bypass"
	"foretile/proxy/internal/assemble"
	"foretile/proxy/internal/auth"
	"foretile/tile"
	"foretile/upstream"
)

// dryRun collects what decide finds for a request that is only being explained. The functions
// here stand in for those of its steps that would fetch, count or remember something.
type dryRun struct {
	// guarded has the layers whose auth was checked, and needsService says that auth.url or jwks_url would have been asked.
	guarded      []upstream.Part
	needsService bool
	tile         *cache.Inspection
	// cachedTiles counts those of a map that would need no fetch.
	cachedTiles int
}

// inspectAuth goes on as if the answer were yes, where another server would have to be asked.
func (p *Pipeline) inspectAuth(x *exchange, layers []upstream.Part) auth.Decision {
	for _, layer := range layers {
		if layer.Auth != nil {
			x.dryRun.guarded = append(x.dryRun.guarded, layer)
		}
	}
	access := p.auth.Check(x.credentials(), auth.Verify, layers...).Decision
	if access == auth.Unknown {
		x.dryRun.needsService, access = true, auth.Allowed
	}
	return access
}

func (p *Pipeline) inspectTile(ctx context.Context, x *exchange) {
	found := p.cache.Inspect(ctx, x.route.Source, x.route.Coord)
	x.dryRun.tile, x.action = &found, sendTile
	if x.wouldPassThrough(&found) {
		p.decidePassThrough(x, bypass.Refused)
	}
}

// wouldPassThrough expects a tile that the origin refused last time to be refused again.
func (x *exchange) wouldPassThrough(found *cache.Inspection) bool {
	last := found.Unstored
	return found.Result.Outcome == cache.Miss && last != nil && last.Failure != nil && x.passesThroughAfter(last.Failure)
}

// inspectNegotiated is negotiateTile. It too sees from stored tiles that the origin varies, but does not record that in the source.
func (p *Pipeline) inspectNegotiated(ctx context.Context, x *exchange) {
	plain := x.route.Source
	chosen := plain.PeekForAccept(x.parsedAccept())
	storedVaries := func(source *upstream.Source) bool {
		if source == nil {
			return false
		}
		copies := p.cache.Inspect(ctx, source, x.route.Coord).Copies
		return len(copies) > 0 && copies[0].Tile.Has(tile.VariesByAccept)
	}
	x.variesByAccept = plain.Varies() || chosen != plain && (storedVaries(plain) || plain.MayVary() && storedVaries(chosen))
	switch {
	case !x.variesByAccept:
		p.inspectTile(ctx, x)
	case chosen == nil:
		p.decidePassThrough(x, bypass.Accept)
	default:
		x.route.Source = chosen
		p.inspectTile(ctx, x)
	}
}

// inspectMap is decideMap for a dry run. It decodes no tile, but sees from their headers if they are of no use.
func (p *Pipeline) inspectMap(ctx context.Context, x *exchange) {
	m := x.route.Map
	x.action, x.drawn = sendMap, &drawnMap{Summary: assemble.NewSummary(m)}
	for i := range m.Layers {
		layer := &m.Layers[i]
		for at := range layer.Tiles() {
			found := p.cache.Inspect(ctx, layer.Source, at)
			x.drawn.Add(layer.Source, &found.Result)
			if x.wouldPassThrough(&found) {
				x.dryRun.tile = &found
				p.decidePassThrough(x, bypass.Refused)
				return
			}
			if found.Result.Outcome == cache.Miss {
				continue
			}
			x.dryRun.cachedTiles++
			if fault := layer.Check(at, found.Result.Tile); fault != nil {
				p.decideUnusableTiles(x, fault)
				return
			}
		}
	}
}
