package export

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"foretile/internal/wait"
	"foretile/tile"
	"foretile/upstream"
)

const (
	// One failed tile ends an export, so a tile gets more attempts than a seed job gives it. The pauses between them double.
	maxAttempts = 5
	firstPause  = 200 * time.Millisecond
	maxPause    = 2 * time.Second
	// maxOutage is how long an export waits for an origin that worked and has gone away.
	maxOutage = time.Minute
)

// origin fetches an export's missing tiles, at its pace and with retries.
type origin struct {
	cache   Cache
	source  *upstream.Source
	limiter *rate.Limiter

	fetching atomic.Int64
	// alone is held for a probe, and for any fetch while others are using the origin.
	alone *semaphore.Weighted

	good atomic.Pointer[tile.Coord] // the last tile that the origin gave
}

func newOrigin(cache Cache, job *job) *origin {
	limiter := rate.NewLimiter(cmp.Or(rate.Limit(job.rate), rate.Inf), 1)
	return &origin{cache: cache, source: job.Source, limiter: limiter, alone: semaphore.NewWeighted(1)}
}

// load is Cache.Load with retries. It gives up on a tile that keeps failing while the origin gives another, and
// on an origin that has never worked for this export or has been away for maxOutage. It waits out a Retry-After.
func (o *origin) load(ctx context.Context, at tile.Coord) (tiles map[tile.Coord]*tile.Tile, fetched bool, err error) {
	var failingSince time.Time
	attempts, originWorks := 0, false
	for pause := firstPause; ; pause = min(2*pause, maxPause) {
		if tiles, fetched, err = o.attempt(ctx, at); err == nil || ctx.Err() != nil {
			return tiles, fetched, err
		}
		sent := true
		if failure, ok := errors.AsType[*upstream.Error](err); ok {
			sent, err = failure.Sent(), errors.New(failure.Detail())
			if !sent && failure.Reason == upstream.RetryAfter && wait.For(ctx, max(time.Until(failure.RetryAt), firstPause)) {
				continue
			}
		}
		if sent {
			attempts++
		}
		failingSince = cmp.Or(failingSince, time.Now())
		outOfTime := time.Since(failingSince) > maxOutage
		switch {
		case !sent && outOfTime:
			return nil, false, err
		case !sent, attempts < maxAttempts: // try again
		case outOfTime, o.good.Load() == nil:
			return nil, false, err
		case originWorks: // the probe worked and the tile has failed since, so the fault is the tile's
			return nil, false, err
		default:
			originWorks = o.probe(ctx)
		}
		if !wait.For(ctx, pause) {
			return nil, false, context.Cause(ctx)
		}
	}
}

func (o *origin) attempt(ctx context.Context, at tile.Coord) (map[tile.Coord]*tile.Tile, bool, error) {
	if err := o.limiter.Wait(ctx); err != nil {
		return nil, false, err
	}
	// The origin's queue already puts us last, but an origin also slows down with every fetch in progress.
	if int64(o.source.Load().Active) > o.fetching.Load() {
		if err := o.alone.Acquire(ctx, 1); err != nil {
			return nil, false, err
		}
		defer o.alone.Release(1)
	}
	o.fetching.Add(1)
	defer o.fetching.Add(-1)
	tiles, fetched, err := o.cache.Load(ctx, o.source, at)
	if err == nil && fetched {
		o.good.Store(&at)
	}
	return tiles, fetched, err
}

// probe reports whether the origin still gives the last tile that it gave. It goes round the cache, which may have that.
func (o *origin) probe(ctx context.Context) bool {
	if o.limiter.Wait(ctx) != nil || o.alone.Acquire(ctx, 1) != nil {
		return false
	}
	defer o.alone.Release(1)
	turn := o.source.NewTurn(0, upstream.Seed)
	if turn.Wait(ctx) != nil {
		return false
	}
	defer turn.Release()
	block, err := o.source.Fetch(ctx, upstream.Request{Tiles: o.source.Block(*o.good.Load())}, turn)
	return err == nil && block.NotStored == ""
}
