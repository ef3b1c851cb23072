package upstream

import (
	"net/http"
	"time"

	"foretile/internal/freshness"
	"foretile/tile"
)

// presentLifetime takes the place of freshness.DefaultLifetime for a tile that shows the present.
const presentLifetime = time.Minute

// staleCopyLifetime marks a tile for IsStaleCopy. No other tile has it, since a negative lifetime is otherwise at least a second.
const staleCopyLifetime = -time.Nanosecond

// IsStaleCopy reports whether a tile came from a parent proxy that served it as STALE. Such a tile may lack changes from before its fetch.
func IsStaleCopy(t *tile.Tile) bool { return t.FreshUntil-t.FetchStarted == int64(staleCopyLifetime) }

// setLifetime dates a tile of a block, and notes on it what else the origin has asked.
func (s *Source) setLifetime(t *tile.Tile, z uint8, block *Fetched, request *Request) {
	rules, settings := block.rules, s.Settings
	if t.Status == http.StatusOK { // a program's own MaxAge is not for the tiles that it leaves out
		rules.MaxAge = block.MaxAge
	}
	ttl, hasTTL := settings.TTLAt(z)
	if hasTTL {
		rules.ClientMaxAge = nil
	}
	var lifetime time.Duration
	stale := settings.Stale // how long the tile is kept after its lifetime
	askFirst := false       // whether the origin must be asked before a stale tile is served
	empty := t.Status != http.StatusOK
	switch {
	case rules.StaleAtParent: // no later purge will come for it, so it must not be kept as fresh, whatever the ttl
		lifetime = staleCopyLifetime
		if empty {
			stale = 0
		}
	case block.placeholder, empty && (settings.HasNegativeTTL() || rules.MaxAge == nil):
		lifetime, stale = settings.NegativeTTL, 0
	case empty: // and so never served stale
		lifetime, stale = *rules.MaxAge-rules.Age, 0
		if hasTTL {
			lifetime = min(lifetime, ttl)
		}
	case hasTTL && ttl == 0:
		rules.StaleWhileRevalidate = new(time.Duration)
	case hasTTL:
		lifetime = ttl
	case rules.MaxAge != nil: // what is left is negative if the tile arrived stale
		lifetime = max(*rules.MaxAge, 0) - rules.Age
		t.Flags |= tile.OriginLifetime
		askFirst = rules.Shared
	case s.showsPresent || rules.ChoseDimension: // yesterday's weather must not be the first answer of the day
		lifetime, askFirst = presentLifetime, true
	case block.Status == http.StatusNotModified && !IsStaleCopy(request.Stale):
		lifetime = time.Duration(request.Stale.FreshUntil - request.Stale.FetchStarted)
	default:
		lifetime = freshness.DefaultLifetime
	}
	if askFirst && rules.StaleWhileRevalidate == nil {
		rules.StaleWhileRevalidate = new(time.Duration)
	}
	if rules.StaleIfError != nil && !settings.HasStale() {
		stale = min(stale, max(*rules.StaleIfError, *rules.StaleWhileRevalidate))
	}
	lifetime = min(lifetime, tile.MaxLifetime)
	t.FetchStarted = request.Started.UnixNano()
	t.FreshUntil = t.FetchStarted + int64(lifetime)
	t.KeepUntil = t.FreshUntil + int64(min(stale, tile.MaxLifetime-lifetime))
	rules.Mark(t)
}

// MaxFreshness returns the longest that the layer's present settings let a tile with a given
// status be fresh at level z. It reports false if they leave that to the origin.
func (s *Source) MaxFreshness(z uint8, status uint16) (time.Duration, bool) {
	ttl, hasTTL := s.Settings.TTLAt(z)
	switch {
	case status == http.StatusOK:
		return ttl, hasTTL
	case s.Settings.HasNegativeTTL():
		return s.Settings.NegativeTTL, true
	}
	return max(ttl, s.Settings.NegativeTTL), hasTTL
}

// MustRevalidate reports whether the origin forbids serving a tile stale, and the layer does not override that.
func (s *Source) MustRevalidate(t *tile.Tile) bool {
	return t.Has(tile.MustRevalidate) && !s.Settings.HasStale()
}
