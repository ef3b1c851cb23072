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

// background is the read path as prefetching uses it: on no client's behalf.
type background struct{ *Cache }

// Fresh implements prefetch.Cache.
func (c background) Fresh(src *upstream.Source, at tile.Coord) bool {
	return c.isFresh(src, at, c.memory.Get(src.Key(at)))
}

// Prefetch implements prefetch.Cache.
func (c background) Prefetch(src *upstream.Source, at tile.Coord, maxWait time.Duration) prefetch.Result {
	old := Result{Tile: c.memory.Get(src.Key(at))}
	servable := c.servable(src, at, &old, time.Now().UnixNano())
	if servable && old.Outcome == Hit {
		return prefetch.Result{}
	}
	f, joined := c.join(Request{Source: src, Coord: at}, upstream.Prefetch)
	if f == nil {
		return prefetch.Result{}
	}
	if joined {
		c.leave(f)
		return prefetch.Result{}
	}
	leave := sync.OnceFunc(func() { c.leave(f) })
	defer leave()
	defer time.AfterFunc(maxWait, leave).Stop()
	got := f.whole()
	if got.joined { // the block was being fetched already, for another of its tiles
		return prefetch.Result{}
	}
	if !got.fetched {
		found := got.err == nil && got.from != FromMemory
		return prefetch.Result{Promoted: found, Usable: found}
	}
	usable := got.err == nil && got.notStored == "" && c.isFresh(src, at, got.tile)
	return prefetch.Result{Fetched: true, Usable: usable, Renewed: servable}
}

// Promote implements prefetch.Cache.
func (c background) Promote(src *upstream.Source, at tile.Coord) bool {
	ctx, claim := c.budget.NewClaim(context.Background(), 0)
	defer claim.Release()
	t := c.bestCopy(ctx, src, at, nil).tile
	// A flight may have stored the tile during the read.
	return c.isFresh(src, at, t) && !c.Fresh(src, at) && c.remember(src.Key(at), t, evict.Predicted)
}
