package cache

import (
	"context"
	"time"

	"foretile/cache/internal/purge"
	"foretile/tile"
	"foretile/upstream"
)

// rewarmClient is the client for which rewarming fetches. Seed jobs are client 0, so the two take turns in an origin's queue.
const rewarmClient = 1

// rewarming is the read path as rewarming uses it. It implements rewarm.Cache.
type rewarming struct{ *Cache }

func (c rewarming) PurgedSince(set *tile.Set, at tile.Coord, since int64) bool {
	return c.rules.Check(set, at, since) != purge.Untouched
}

func (c rewarming) Outdated(src *upstream.Source, at tile.Coord) bool {
	t := c.memory.Get(src.Key(at))
	wasEverFresh := t != nil && t.FreshUntil > t.FetchStarted
	return wasEverFresh && !c.isFresh(src, at, t)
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
