package pipeline

import (
	"context"
	"encoding/hex"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"time"

	"foretile/cache"
	"foretile/internal/budget"
	"foretile/internal/bypass"
	"foretile/internal/explain"
	"foretile/proxy/internal/assemble"
	"foretile/upstream"
)

// drawnMap is the answer to a GetMap. It has no body and no hold if the client has the map already.
type drawnMap struct {
	assemble.Summary
	etag []byte
	body []byte
	hold budget.Releaser
	// overtaken says that one of its layers changed while it was being made. It is set only behind a CDN.
	overtaken bool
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
		p.decideUnusable(x, fault)
	case err != nil:
		p.decideFailure(x, err)
	default:
		drawn.overtaken = p.versionForCDN(x) != before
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
	if !x.holds(drawn.etag) {
		drawn.body, drawn.hold, err = tiles.Draw(ctx)
	}
	return drawn, err
}

// decideUnusable is for a map whose tiles turn out not to be pictures of their grid's size.
func (p *Pipeline) decideUnusable(x *exchange, fault *assemble.Fault) {
	if x.route.FromSite {
		x.route.Bypass, x.route.Cause = fault.Reason, fault.Cause
		p.decidePassThrough(x, fault.Reason)
	} else {
		x.action, x.route.Refusal = sendRefusal, x.route.WMS.Exception(http.StatusBadGateway, "", fault.Cause)
	}
}

func (x *response) writeMap() {
	x.setCORS()
	header, drawn, now := x.Header(), x.drawn, time.Now()
	header.Set("Etag", string(drawn.etag))
	header.Set("Cache-Control", x.offerMap(now))
	header.Set("X-Cache", drawn.Outcome.String())
	header.Set("Cache-Status", drawn.cacheStatus(now))
	if drawn.body == nil {
		x.send(http.StatusNotModified, nil)
		return
	}
	defer drawn.hold.Release()
	header.Set("Content-Type", string(x.route.Map.Format))
	header.Set("Content-Length", strconv.Itoa(len(drawn.body)))
	x.send(http.StatusOK, drawn.body)
}

// offerMap returns a map's Cache-Control, and sets its tags if a CDN may keep it.
func (x *response) offerMap(now time.Time) string {
	if x.drawn.NoStore {
		return "private, no-store"
	}
	maxAge := "max-age=" + wholeSeconds(x.drawn.MaxAge(now))
	directives := "public, " + maxAge
	switch tagger := x.settings.tagger; {
	case slices.ContainsFunc(layersShown(x.route.Map), func(layer upstream.Part) bool { return layer.Auth != nil }):
		directives = "private, " + maxAge
	case tagger == nil:
	case x.drawn.overtaken: // the CDN may have had that purge already
		return "private, no-cache"
	default:
		if !tagger.SetMapTags(x.Header(), x.route.Map) {
			return "private, no-cache"
		}
		freshFor, _ := x.drawn.TTL(now)
		if keep := tagger.Lifetime(int64(freshFor / time.Second)); keep > 0 {
			directives += ", s-maxage=" + strconv.FormatInt(keep, 10)
		}
	}
	if x.drawn.MustRevalidate {
		directives += ", must-revalidate"
	}
	return directives
}

func (d *drawnMap) cacheStatus(now time.Time) string {
	switch ttl, hasTiles := d.TTL(now); {
	case d.NotStored != "":
		return "foretile; fwd=uri-miss; detail=" + string(d.NotStored)
	case d.Outcome == cache.Miss:
		return "foretile; fwd=uri-miss; stored; detail=assembled"
	case hasTiles:
		return "foretile; hit; ttl=" + wholeSeconds(ttl) + "; detail=assembled"
	}
	return "foretile; hit; detail=assembled"
}

func wholeSeconds(d time.Duration) string { return strconv.FormatInt(int64(d/time.Second), 10) }

// inspectMap is decideMap for a dry run. It decodes no tile, but sees from their headers if they are of no use.
func (p *Pipeline) inspectMap(ctx context.Context, x *exchange) {
	m := x.route.Map
	x.action, x.drawn = sendMap, &drawnMap{Summary: assemble.NewSummary(m)}
	for i := range m.Layers {
		layer := &m.Layers[i]
		for at := range layer.Tiles() {
			found := p.cache.Inspect(ctx, layer.Source, at)
			x.drawn.Add(layer.Source, &found.Result)
			if x.wouldRetryAlone(&found) {
				x.dryRun.tile = &found
				p.decidePassThrough(x, bypass.Refused)
				return
			}
			if found.Result.Outcome == cache.Miss {
				continue
			}
			x.dryRun.cachedTiles++
			if fault := layer.Check(at, found.Result.Tile); fault != nil {
				p.decideUnusable(x, fault)
				return
			}
		}
	}
}

func describeMap(a *explain.Answer, m *assemble.Map) {
	first := &m.Layers[0]
	a.Host, a.Grid, a.Format = first.Source.Host(), first.Source.Grid.Name, string(first.Source.Format)
	a.Variant = hex.EncodeToString(first.Source.ID[:4])
	a.Map = &explain.MapTiles{Level: first.Level, Tiles: m.TileCount(), Resampled: !first.LinesUp()}
}
