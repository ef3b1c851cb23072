package cache

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"time"

	"foretile/cache/internal/purge"
	"foretile/internal/budget"
	"foretile/internal/stats"
	"foretile/tile"
	"foretile/upstream"
)

// Internal returns what only foretile's own packages need of a cache. Its methods may change in any release.
func (c *Cache) Internal() internalAPI { return internalAPI{c} }

type internalAPI struct{ c *Cache }

// Budget is the room for bodies in progress, which the cache shares with those who send its tiles.
func (in internalAPI) Budget() *budget.Budget { return in.c.budget }

// Report fills in the tiers, transfers, prefetch and purge members of /api/stats.
func (in internalAPI) Report(s *stats.Snapshot) {
	c := in.c
	s.Tiers = []stats.Tier{c.memory.Stats()}
	if c.disk != nil {
		s.Tiers = append(s.Tiers, c.disk.Stats())
	}
	if c.redis != nil {
		s.Tiers = append(s.Tiers, c.redis.Stats()...)
	}
	s.Transfers = c.budget.Stats()
	s.Purge = c.rules.Stats()
	s.Purge.Rewarmed = c.rewarmer.Rewarmed()
	s.Prefetch = stats.Prefetch{Model: "none"}
	if c.prefetcher != nil {
		s.Prefetch = c.prefetcher.Stats()
	}
}

// Score returns the popularity of a tile, if it is in memory.
func (in internalAPI) Score(key tile.Key) (float64, bool) { return in.c.memory.Score(key) }

// Peek returns a stored tile, fresh or stale, or nil. It may wait for Redis, but asks no origin and counts no request.
func (in internalAPI) Peek(src *upstream.Source, at tile.Coord) *tile.Tile {
	c := in.c
	ctx, claim := c.budget.NewClaim(context.Background(), 0)
	defer claim.Release()
	return c.usable(src, at, c.bestCopy(ctx, src, at, c.inMemory(src, at)).tile)
}

// IsPurged reports whether any purge, hard or soft, covers a tile. That can be so even
// for a tile that Await has just returned, if the purge came while it was being fetched.
func (in internalAPI) IsPurged(src *upstream.Source, at tile.Coord, t *tile.Tile) bool {
	return in.c.verdict(src, at, t) != purge.Untouched
}

// OwnChanges is Cache.Changes for a layer's full name. For a group, it leaves out the changes of the group's parts.
func (in internalAPI) OwnChanges(layer string, since int64) Changes {
	return in.c.rules.Changes(layer, since)
}

// AnnounceReplaced lists the whole of a layer among its changes, but purges nothing. It is for a layer whose tiles have got new keys.
func (in internalAPI) AnnounceReplaced(ctx context.Context, layer string) {
	in.c.rules.AnnounceReplaced(ctx, layer)
}

// SpreadTime is how long after a change the proxies that share our Redis can be expected to know of it. It is 0 without Redis.
func (in internalAPI) SpreadTime() time.Duration { return in.c.rules.SpreadTime() }

// VersionOf returns a version such that a result reflects every change up to it. asked is
// a time from before the tile was looked up, in Unix nanoseconds.
func (in internalAPI) VersionOf(result *Result, asked int64) int64 {
	until := result.Tile.FetchStarted
	if result.Outcome != Stale {
		until = max(until, in.c.rules.CompleteUntil(asked))
	}
	return until / int64(time.Microsecond)
}

// SetPosition records how far a watcher or the CDN's purger has got, in up to 1 MiB of its own format.
// owner is any text that tells it from others. SetPosition does not wait: the disk and Redis get the position
// within about a second, but never before they have the purges that were made ahead of it.
func (in internalAPI) SetPosition(owner string, position []byte) {
	in.c.rules.SetPosition(positionName(owner), position)
}

// Position returns an owner's latest position, whether this proxy set it or one that shares its Redis, or nil.
func (in internalAPI) Position(ctx context.Context, owner string) []byte {
	return in.c.rules.Position(ctx, positionName(owner))
}

func positionName(owner string) string {
	digest := sha256.Sum256([]byte(owner))
	return hex.EncodeToString(digest[:12])
}
