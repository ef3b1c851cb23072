package pipeline

import (
	"context"
	"errors"
	"time"

	"foretile/cache"
	"foretile/tile"
	"foretile/upstream"
)

// errTooManyMisses ends the gathering of a map's tiles.
var errTooManyMisses = errors.New("the client is over limits.per_client.misses")

// takeMiss counts a request once, though it may pass through after its fetch has failed.
func (x *exchange) takeMiss() bool {
	x.isCountedMiss = x.isCountedMiss || x.take(x.client, x.settings.limits.misses)
	return x.isCountedMiss
}

func (x *exchange) refundMiss() {
	if x.isCountedMiss {
		x.isCountedMiss = false
		x.addUse(x.client, x.settings.limits.misses, -1)
	}
}

// awaitWithinLimit is Cache.Await, but reports false if it has refused the request.
//
// Whether Redis has the tile is known only afterwards. So the miss is taken first and
// given back, and a client that has none left still gets what is there.
func (p *Pipeline) awaitWithinLimit(ctx context.Context, x *exchange) (admitted bool, err error) {
	isNewMiss := x.isLimitedBy(x.settings.limits.misses) && !x.isCountedMiss
	if isNewMiss {
		if x.result, admitted = p.cache.Find(x.request(), time.Now().UnixNano(), nil); admitted {
			return true, nil
		}
		if !x.takeMiss() && !p.isCached(ctx, x.route.Source, x.route.Coord) {
			return false, nil
		}
	}
	x.result, err = p.cache.Await(ctx, x.request())
	if isNewMiss && err == nil && x.result.Outcome == cache.Hit {
		x.refundMiss()
	}
	return true, err
}

func (p *Pipeline) isCached(ctx context.Context, source *upstream.Source, at tile.Coord) bool {
	return p.cache.Inspect(ctx, source, at).Result.Outcome != cache.Miss
}

// admitMapMisses lets a map fetch all its tiles if the client has one miss left, since a large
// map could otherwise never be drawn. The client then waits the longer for its next.
func (p *Pipeline) admitMapMisses(ctx context.Context, x *exchange, notLocal []cache.Request) error {
	if !x.isLimitedBy(x.settings.limits.misses) {
		return nil
	}
	misses := 0
	for _, request := range notLocal {
		if p.isCached(ctx, request.Source, request.Coord) {
			continue
		}
		if !x.takeMiss() {
			return errTooManyMisses
		}
		misses++
	}
	x.addUse(x.client, x.settings.limits.misses, max(misses-1, 0))
	return nil
}

// admitRelayed counts a request for the relay as a miss, unless it is for a document that is cached and fresh.
func (x *exchange) admitRelayed() bool {
	if !x.isLimitedBy(x.settings.limits.misses) {
		return true
	}
	resource := x.route.Scope.Site().Resource(x.route.Path, x.route.Query, x.isReading())
	staysHere := resource == nil || !x.bypassesDocuments() && resource.Peek().FreshFor > 0
	return staysHere || x.takeMiss()
}
