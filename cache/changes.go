package cache

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"time"

	"foretile/cache/internal/purge"
	"foretile/upstream"
)

// Changes is the answer of /{layer}/changes, which docs/edits/changes.md describes.
type Changes = purge.Changes

// Change is one of its boxes.
type Change = purge.Change

// Changes lists what was purged of a layer after a version. For a negative one it gives only the present version.
func (c *Cache) Changes(layer string, since int64) Changes { return c.rules.Changes(layer, since) }

// ChangesOf is Changes, but for a group it also lists what was purged of its parts.
func (c *Cache) ChangesOf(layer *upstream.Layer, since int64) Changes {
	var parts []string
	for _, part := range layer.Default.Parts {
		parts = append(parts, part.Layer)
	}
	return c.rules.Changes(layer.FullName(), since, parts...)
}

// AnnounceReplaced lists the whole of a layer among its changes, but purges nothing. It is for a layer whose tiles have got new keys.
func (c *Cache) AnnounceReplaced(ctx context.Context, layer string) {
	c.rules.AnnounceReplaced(ctx, layer)
}

// NextChange returns a channel that is closed when any layer may next have changed, by a purge
// here or at another proxy. Take it before calling Changes, so that none falls in between.
func (c *Cache) NextChange() <-chan struct{} { return c.rules.NextChange() }

// SpreadTime is how long after a change the proxies that share our Redis can be expected to know of it. It is 0 without Redis.
func (c *Cache) SpreadTime() time.Duration { return c.rules.SpreadTime() }

// VersionOf returns a version such that a result reflects every change up to it. asked is
// a time from before the tile was looked up, in Unix nanoseconds.
func (c *Cache) VersionOf(result *Result, asked int64) int64 {
	until := result.Tile.FetchStarted
	if result.Outcome != Stale {
		until = max(until, c.rules.CompleteUntil(asked))
	}
	return until / int64(time.Microsecond)
}

// SetPosition records how far something that makes or follows purges has got, in up to 1 MiB of its own format.
// owner is any text that tells it from others. It does not wait: the disk and Redis get the position within
// about a second, but never before they have the purges that were made ahead of it.
func (c *Cache) SetPosition(owner string, position []byte) {
	c.rules.SetPosition(positionName(owner), position)
}

// Position returns an owner's latest position, whether this proxy set it or one that shares its Redis, or nil.
func (c *Cache) Position(ctx context.Context, owner string) []byte {
	return c.rules.Position(ctx, positionName(owner))
}

func positionName(owner string) string {
	digest := sha256.Sum256([]byte(owner))
	return hex.EncodeToString(digest[:12])
}
