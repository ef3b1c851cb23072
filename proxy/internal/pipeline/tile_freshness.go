package pipeline

import (
	"math"
	"slices"
	"strconv"
	"time"

	"foretile/cache"
	"foretile/proxy/internal/cdn"
	"foretile/tile"
	"foretile/upstream"
)

func (x *exchange) secondsLeft(now int64) int64 {
	return (x.result.FreshUntil - now) / int64(time.Second)
}

// appendFreshness adds Age, Cache-Control and, behind a CDN, the tags by which the tile is purged there.
func (x *exchange) appendFreshness(b []byte, now int64) []byte {
	t, src := x.result.Tile, x.route.Source
	held := max(now-t.FetchStarted, 0) / int64(time.Second)
	b = x.appendVersion(appendNumberLine(b, "Age: ", int64(t.Age)+held), int64(t.Age)+held, now)
	if x.result.NotStored != "" || t.Has(tile.ClientNoStore) || x.isOlderThanAsked() {
		return append(b, "Cache-Control: private, no-store\r\n"...)
	}
	prefix, sharedMaxAge := "Cache-Control: public, max-age=", int64(0)
	switch tagger := x.settings.tagger; {
	case x.route.Auth != nil || slices.ContainsFunc(src.Parts, func(part upstream.Part) bool { return part.Auth != nil }):
		prefix = "Cache-Control: private, max-age="
	case tagger == nil:
	case x.isUnsafeForCDN():
		return append(b, "Cache-Control: private, no-cache\r\n"...)
	default:
		b, sharedMaxAge = tagger.AppendTileTags(b, src, x.route.Coord), x.sharedMaxAge(held, now)
	}
	maxAge := max(min(int64(src.Settings.BrowserTTL/time.Second), x.secondsLeft(now)), 0)
	// Browsers subtract Age from max-age, so without this they would keep no tile that
	// is older than browser_ttl. Whole minutes err on the short side.
	if maxAge > 0 {
		maxAge += int64(t.Age) + held - held%60
	}
	if t.Has(tile.LimitsClients) && !src.Settings.HasBrowserTTL() {
		maxAge = min(maxAge, int64(t.ClientMaxAge))
	}
	b = strconv.AppendInt(append(b, prefix...), maxAge, 10)
	if sharedMaxAge > 0 {
		b = strconv.AppendInt(append(b, ", s-maxage="...), sharedMaxAge, 10)
	}
	if src.MustRevalidate(t) {
		b = append(b, ", must-revalidate"...)
	}
	return append(b, "\r\n"...)
}

// isUnsafeForCDN reports a tile whose purge may have reached the CDN already, so that nothing would remove
// it there. A stale tile need not be checked, since it gets no lifetime.
func (x *exchange) isUnsafeForCDN() bool {
	tagger, r := x.settings.tagger, &x.route
	if x.result.Outcome == cache.Miss && r.Layer != nil && tagger.WasReplaced(r.Layer) {
		return true
	}
	return x.result.Outcome != cache.Stale && !tagger.MayKeepTile(r.Source, r.Coord, x.result.Tile)
}

// sharedMaxAge returns the s-maxage of a tile that we have held for so many seconds, or 0 for none.
func (x *exchange) sharedMaxAge(held, now int64) int64 {
	t, freshFor := x.result.Tile, x.secondsLeft(now)
	// Not for a client that asks for the version: it drops the tile when that expires here, and would get the same one from the CDN again.
	if freshFor > 0 && !x.route.AsksVersion && cdn.OutlivesTile(x.route.Source, x.route.Coord, t) {
		freshFor = math.MaxInt64
	}
	keep := x.settings.tagger.Lifetime(freshFor)
	if keep == 0 {
		return 0
	}
	// The CDN subtracts Age too. It is rounded down as for browsers, where a minute hardly counts.
	if keep >= 10*60 {
		held -= held % 60
	}
	return keep + int64(t.Age) + held
}
