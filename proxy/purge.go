package proxy

import (
	"context"
	"fmt"
	"time"

	"foretile/cache"
	"foretile/tile"
)

// Purge is POST /api/purge, for a program that knows when its data has changed.
func (p *Proxy) Purge(ctx context.Context, request cache.PurgeRequest) (cache.PurgeAnswer, error) {
	layer := p.catalog.AwaitLayer(ctx, request.Layer)
	if layer == nil {
		return cache.PurgeAnswer{}, fmt.Errorf("there is no layer %q", request.Layer)
	}
	return p.purge(ctx, request, layer.Grids)
}

func (p *Proxy) purge(ctx context.Context, request cache.PurgeRequest, grids []*tile.Grid) (cache.PurgeAnswer, error) {
	began := time.Now()
	answer, err := p.cache.Purge(ctx, request, grids)
	if err != nil {
		return answer, err
	}
	var warning string
	answer.CDN, warning = p.cdn.Report(ctx, began)
	if warning != "" {
		answer.Warnings = append(answer.Warnings, warning)
	}
	return answer, nil
}
