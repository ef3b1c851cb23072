package cache

import (
	"context"
	"sync"
	"time"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/prefetch"
	"foretile/tile"
	"foretile/upstream"
)

// prefetching is the read path as the prefetcher uses it. It implements prefetch.Cache.
type prefetching struct{ *Cache }

func (c prefetching) Fresh(src *upstream.Source, at tile.Coord) bool {
	return c.isFresh(src, at, c.memory.Get(src.Key(at)))
}

func (c prefetching) Prefetch(src *upstream.Source, at tile.Coord, maxWait time.Duration) prefetch.Result {
	old := Result{Tile: c.memory.Get(src.Key(at))}
	servable := c.servable(src, at, &old, time.Now().UnixNano())
	if servable && old.Outcome == Hit {
		return prefetch.Result{}
	}
	f, joined := c.join(Request{Source: src, Coord: at}, upstream.Prefetch, nil)
	if f == nil {
		return prefetch.Result{}
	}
	if joined {
		c.leave(f)
		return prefetch.Result{}
	}
	// Leaving drops the flight if it is still in the origin's queue and no client has joined it.
	leave := sync.OnceFunc(func() { c.leave(f) })
	defer leave()
	defer time.AfterFunc(maxWait, leave).Stop()
	got := f.awaitStored()
	if got.joined { // the block was being fetched already, for another of its tiles
		return prefetch.Result{}
	}
	if !got.fetched {
		promoted := got.err == nil && got.from != FromMemory
		return prefetch.Result{Promoted: promoted, Usable: promoted}
	}
	usable := got.err == nil && got.notStored == "" && c.isFresh(src, at, got.tile)
	return prefetch.Result{Fetched: true, Usable: usable, Renewed: servable}
}

func (c prefetching) Promote(src *upstream.Source, at tile.Coord) bool {
	ctx, claim := c.budget.NewClaim(context.Background(), 0)
	defer claim.Release()
	t := c.bestCopy(ctx, src, at, nil).tile
	if !c.isFresh(src, at, t) {
		return false
	}
	if c.Fresh(src, at) { // a flight has stored the tile during the read
		return false
	}
	return c.putInMemory(src.Key(at), t, evict.Predicted)
}
