package pipeline

import (
	"context"
	"errors"
	"net/http"

	"foretile/cache"
	"foretile/internal/budget"
	"foretile/proxy/internal/assemble"
	"foretile/upstream"
)

// drawnMap is the answer to a GetMap. It has no body and no hold if the client has the map already.
type drawnMap struct {
	assemble.Summary
	etag []byte
	body []byte
	hold budget.Releaser
	// layerChanged says that one of its layers changed while it was being made. It is set only behind a CDN.
	layerChanged bool
}

// layersShown returns every layer whose auth applies to a map.
func layersShown(m *assemble.Map) (layers []upstream.Part) {
	for i := range m.Layers {
		source := m.Layers[i].Source
		layers = append(append(layers, upstream.Part{Layer: source.Layer, Auth: source.Settings.Auth}), source.Parts...)
	}
	return layers
}

// decideMap leaves a request on the fast path undecided, since drawing takes too long for that.
func (p *Pipeline) decideMap(ctx context.Context, x *exchange) {
	switch {
	case x.dryRun != nil:
		p.inspectMap(ctx, x)
	case x.mayWait:
		p.awaitMap(ctx, x)
	}
}

func (p *Pipeline) awaitMap(ctx context.Context, x *exchange) {
	before := p.versionForCDN(x)
	drawn, err := p.drawMap(ctx, x)
	switch fault, isFault := errors.AsType[*assemble.Fault](err); {
	case errors.Is(err, errTooManyMisses): // it has been refused
	case isFault:
		p.decideUnusableTiles(x, fault)
	case err != nil:
		p.decideFailure(x, err)
	default:
		drawn.layerChanged = p.versionForCDN(x) != before
		x.action, x.drawn = sendMap, drawn
		p.counters.countNotStored(drawn.NotStored)
	}
}

// versionForCDN returns the latest version of a map's layers, or 0 if there is no CDN.
func (p *Pipeline) versionForCDN(x *exchange) (version int64) {
	if x.settings.tagger == nil {
		return 0
	}
	for _, shown := range layersShown(x.route.Map) {
		version = max(version, p.cache.Internal().OwnChanges(shown.Layer, -1).Version)
	}
	return version
}

func (p *Pipeline) drawMap(ctx context.Context, x *exchange) (*drawnMap, error) {
	mayAwait := func(notLocal []cache.Request) error { return p.admitMapMisses(ctx, x, notLocal) }
	tiles, err := p.assembler.Gather(ctx, x.route.Map, x.client, x.viewer, mayAwait)
	if err != nil {
		return nil, err
	}
	defer tiles.Release()
	drawn := &drawnMap{Summary: tiles.Summary(), etag: appendETag(nil, tiles.Digest(), false)}
	if !x.hasETag(drawn.etag) {
		drawn.body, drawn.hold, err = tiles.Draw(ctx)
	}
	return drawn, err
}

// decideUnusableTiles is for a map whose tiles turn out not to be pictures of their grid's size.
func (p *Pipeline) decideUnusableTiles(x *exchange, fault *assemble.Fault) {
	if x.route.FromSite {
		x.route.Bypass, x.route.Cause = fault.Reason, fault.Cause
		p.decidePassThrough(x, fault.Reason)
	} else {
		x.action, x.route.Refusal = sendRefusal, x.route.WMS.Exception(http.StatusBadGateway, "", fault.Cause)
	}
}
