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

// servable reports whether a result's tile, which may be nil, can be sent without asking the origin first.
// It sets the result's FreshUntil, and its Outcome if the tile is not fresh.
func (c *Cache) servable(src *upstream.Source, at tile.Coord, result *Result, now int64) bool {
	var keep bool
	result.FreshUntil, keep = c.freshness(src, at, result.Tile, now)
	if result.FreshUntil > now {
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

// staleIfError returns t if it may be sent in place of a tile that the origin has failed to give, or else nil.
func (c *Cache) staleIfError(src *upstream.Source, at tile.Coord, t *tile.Tile) *tile.Tile {
	now := time.Now().UnixNano()
	freshUntil, keep := c.freshness(src, at, t, now)
	isStale := freshUntil <= now
	if !keep || (isStale && c.mustRevalidate(src, at, t)) {
		return nil
	}
	return t
}

// verdict checks a tile against the purge rules of its layer, and of a group's parts. A tile that passes remembers
// the rules' generation, so until the next purge its check is one comparison, and then is only against the newer rules.
func (c *Cache) verdict(src *upstream.Source, at tile.Coord, t *tile.Tile) purge.Verdict {
	// The generation is read first: a rule that arrives during the check leaves the tile with an old one, to be checked again.
	generation, checkedAt := c.rules.Generation(), t.PurgeChecked.Load()
	if checkedAt == generation {
		return purge.Untouched
	}
	if checkedAt == 0 { // its first check: it may have come from the disk, with no flight to note its source
		c.rewarmer.Note(src)
	}
	verdict := c.rules.CheckAgain(&src.Set, at, t.FetchStarted, checkedAt)
	for _, part := range src.Parts {
		set := src.Set
		set.Layer = part.Layer
		verdict = max(verdict, c.rules.CheckAgain(&set, at, t.FetchStarted, checkedAt))
	}
	if verdict == purge.Untouched {
		t.PurgeChecked.Store(generation)
	}
	return verdict
}
