package cache

import (
	"context"
	"time"

	"foretile/cache/internal/purge"
	"foretile/tile"
	"foretile/upstream"
)

// rewarmClient takes turns with seed jobs, which are the client 0, in an origin's queue.
const rewarmClient = 1

// rewarming is the read path as rewarming uses it. It implements rewarm.Cache.
type rewarming struct{ *Cache }

func (c rewarming) PurgedSince(set *tile.Set, at tile.Coord, since int64) bool {
	return c.rules.Check(set, at, since) != purge.Untouched
}

func (c rewarming) Outdated(src *upstream.Source, at tile.Coord) bool {
	t := c.memory.Get(src.Key(at))
	return t != nil && t.FreshUntil > t.FetchStarted && !c.isFresh(src, at, t)
}

func (c rewarming) Renew(ctx context.Context, src *upstream.Source, at tile.Coord) bool {
	load := func() found {
		return c.load(ctx, Request{Source: src, Coord: at, Client: rewarmClient}, upstream.Seed, time.Now().UnixNano(), nil)
	}
	got := load()
	if got.joined && got.err == nil && c.Outdated(src, at) { // that flight began before a soft purge, or took the stale tile
		got = load()
	}
	return got.err == nil && got.fetched && !got.joined && got.notStored == ""
}

// fetchContext returns the context for a fetch that is being sent. That runs to its end, since the origin
// does the work anyway, unless it would hold up the shutdown for the sake of rewarming alone.
func (c *Cache) fetchContext(ctx context.Context, turn *upstream.Turn) (_ context.Context, release func()) {
	ctx = context.WithoutCancel(ctx)
	onlyRewarms := func() bool {
		client, priority := turn.Owner()
		return client == rewarmClient && priority == upstream.Seed
	}
	if !onlyRewarms() {
		return ctx, func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(c.lifetime, func() {
		if onlyRewarms() {
			cancel()
		}
	})
	return ctx, func() {
		stop()
		cancel()
	}
}
