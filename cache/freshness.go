package cache

import (
	"net/http"
	"time"

	"foretile/cache/internal/purge"
	"foretile/tile"
	"foretile/upstream"
)

// freshness returns when a stored tile stops being fresh, and whether it may be served at all.
// A ttl or stale that was shortened since the fetch applies at once.
func (c *Cache) freshness(src *upstream.Source, at tile.Coord, t *tile.Tile, now int64) (freshUntil int64, keep bool) {
	if t == nil {
		return 0, false
	}
	freshUntil = t.FreshUntil
	if ttl, configured := src.Settings.TTLAt(at.Z); configured && t.Status == http.StatusOK {
		freshUntil = t.FetchStarted + min(freshUntil-t.FetchStarted, int64(ttl))
	}
	if now >= t.KeepUntil || now-freshUntil >= int64(src.Settings.Stale) {
		return 0, false
	}
	switch c.verdict(src, at, t) {
	case purge.Purged:
		return 0, false
	case purge.SoftPurged:
		return min(freshUntil, now), true
	}
	return freshUntil, true
}

func (c *Cache) isFresh(src *upstream.Source, at tile.Coord, t *tile.Tile) bool {
	now := time.Now().UnixNano()
	freshUntil, _ := c.freshness(src, at, t, now)
	return freshUntil > now
}

// usable returns t, or nil if it has been purged or is past its stale time.
func (c *Cache) usable(src *upstream.Source, at tile.Coord, t *tile.Tile) *tile.Tile {
	if _, keep := c.freshness(src, at, t, time.Now().UnixNano()); !keep {
		return nil
	}
	return t
}

// servable completes a result whose tile may be sent without asking the origin first.
func (c *Cache) servable(src *upstream.Source, at tile.Coord, result *Result, now int64) bool {
	var keep bool
	if result.FreshUntil, keep = c.freshness(src, at, result.Tile, now); result.FreshUntil > now {
		return true
	}
	result.Outcome = Stale
	return keep && !mustRevalidate(result.Tile)
}

// A tile that was never fresh (no-cache, max-age=0 or ttl 0) is served stale only if the origin fails.
func mustRevalidate(t *tile.Tile) bool { return t.FreshUntil <= t.FetchStarted }

func (c *Cache) verdict(src *upstream.Source, at tile.Coord, t *tile.Tile) purge.Verdict {
	// The version is read first: a rule that arrives during Check leaves the tile with an old one.
	version := c.rules.Version()
	if t.PurgeChecked.Load() == version {
		return purge.Untouched
	}
	verdict := c.rules.Check(&src.Set, at, t.FetchStarted)
	for _, part := range src.Parts {
		set := src.Set
		set.Layer = part.Layer
		verdict = max(verdict, c.rules.Check(&set, at, t.FetchStarted))
	}
	if verdict == purge.Untouched {
		t.PurgeChecked.Store(version)
	}
	return verdict
}
