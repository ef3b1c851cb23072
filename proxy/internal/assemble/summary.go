package assemble

import (
	"cmp"
	"math"
	"time"

	"foretile/cache"
	"foretile/tile"
	"foretile/upstream"
)

// Summary combines the results for a map's tiles, for the headers of its answer. The map is no fresher than its stalest tile,
// and a client may keep it no longer than it may keep any of them.
type Summary struct {
	// Outcome is Miss if any tile missed, else Stale if any is stale.
	Outcome cache.Outcome
	// NotStored is set if some tile was not kept.
	NotStored upstream.Reason
	// NoStore and MustRevalidate are the directives of Cache-Control.
	NoStore, MustRevalidate bool

	// These are in Unix nanoseconds. keepUntil is the end that the origin has set for clients' copies.
	freshUntil, keepUntil int64
	browserTTL            time.Duration
}

// NewSummary returns the summary of a map with no tiles yet.
func NewSummary(m *Map) Summary {
	s := Summary{freshUntil: math.MaxInt64, keepUntil: math.MaxInt64, browserTTL: math.MaxInt64}
	for i := range m.Layers {
		s.browserTTL = min(s.browserTTL, m.Layers[i].Source.Settings.BrowserTTL)
	}
	return s
}

// Add counts one of the map's tiles.
func (s *Summary) Add(source *upstream.Source, result *cache.Result) {
	s.Outcome = max(s.Outcome, result.Outcome)
	s.NotStored = cmp.Or(s.NotStored, result.NotStored)
	t := result.Tile
	if t == nil { // a miss that was only looked for
		return
	}
	s.freshUntil = min(s.freshUntil, result.FreshUntil)
	s.NoStore = s.NoStore || result.NotStored != "" || t.Has(tile.ClientNoStore)
	s.MustRevalidate = s.MustRevalidate || source.MustRevalidate(t)
	if t.Has(tile.LimitsClients) && !source.Settings.HasBrowserTTL() {
		s.keepUntil = min(s.keepUntil, t.FetchStarted+(int64(t.ClientMaxAge)-int64(t.Age))*int64(time.Second))
	}
}

// TTL is how much longer all the tiles stay fresh, which is negative if one is stale. It reports false for a map with no tiles.
func (s *Summary) TTL(now time.Time) (time.Duration, bool) {
	return time.Duration(s.freshUntil - now.UnixNano()), s.freshUntil != math.MaxInt64
}

// MaxAge is how long a client may keep the map.
func (s *Summary) MaxAge(now time.Time) time.Duration {
	return max(min(s.browserTTL, time.Duration(min(s.freshUntil, s.keepUntil)-now.UnixNano())), 0)
}
