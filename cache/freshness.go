package cache

import (
	"time"

	"foretile/cache/internal/purge"
	"foretile/tile"
	"foretile/upstream"
)

// freshness returns when a stored tile stops being fresh, and whether it may be served at all.
// A ttl, negative_ttl or stale that was shortened since the fetch applies at once.
func (c *Cache) freshness(src *upstream.Source, at tile.Coord, t *tile.Tile, now int64) (freshUntil int64, keep bool) {
	if t == nil {
		return 0, false
	}
	freshUntil = t.FreshUntil
	if limit, limited := src.MaxFreshness(at.Z, t.Status); limited {
		freshUntil = min(freshUntil, t.FetchStarted+int64(limit))
	}
	if now >= t.KeepUntil || now-freshUntil >= int64(src.Settings.Stale) {
		return 0, false
	}
	switch c.verdict(src, at, t) {
	case purge.Purged:
		return 0, false
	case purge.SoftPurged, purge.Unverified:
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
	return keep && !c.mustRevalidate(src, at, result.Tile) && servesWhileRefreshing(src, result.Tile, now)
}

// mustRevalidate reports a tile that, once stale, is not served until the origin has confirmed it.
func (c *Cache) mustRevalidate(src *upstream.Source, at tile.Coord, t *tile.Tile) bool {
	return src.MustRevalidate(t) || c.verdict(src, at, t) == purge.Unverified
}

// servesWhileRefreshing reports whether a stale tile may be sent before the origin has been asked.
func servesWhileRefreshing(src *upstream.Source, t *tile.Tile, now int64) bool {
	if t.Has(tile.LimitsStale) && !src.Settings.HasStale() {
		return now < t.FreshUntil+int64(t.StaleWhileRevalidate)*int64(time.Second)
	}
	return t.FreshUntil > t.FetchStarted // not if it was never fresh: no-cache, max-age=0 or ttl 0
}

// standIn returns t if it may be sent in place of a tile that the origin has failed to give, or else nil.
func (c *Cache) standIn(src *upstream.Source, at tile.Coord, t *tile.Tile) *tile.Tile {
	now := time.Now().UnixNano()
	freshUntil, keep := c.freshness(src, at, t, now)
	if !keep || freshUntil <= now && c.mustRevalidate(src, at, t) {
		return nil
	}
	return t
}

func (c *Cache) verdict(src *upstream.Source, at tile.Coord, t *tile.Tile) purge.Verdict {
	// The version is read first: a rule that arrives during Check leaves the tile with an old one.
	version, passed := c.rules.Version(), t.PurgeChecked.Load()
	if passed == version {
		return purge.Untouched
	}
	if passed == 0 { // it may have come from the disk, with no flight
		c.rewarmer.Note(src)
	}
	verdict := c.rules.CheckAgain(&src.Set, at, t.FetchStarted, passed)
	for _, part := range src.Parts {
		set := src.Set
		set.Layer = part.Layer
		verdict = max(verdict, c.rules.CheckAgain(&set, at, t.FetchStarted, passed))
	}
	if verdict == purge.Untouched {
		t.PurgeChecked.Store(version)
	}
	return verdict
}
