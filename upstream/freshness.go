package upstream

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"foretile/config"
	"foretile/tile"
)

const defaultLifetime = 24 * time.Hour

// cacheRules is what an answer's headers say about keeping it.
type cacheRules struct {
	forbidden   Reason
	lifetime    time.Duration
	hasLifetime bool
}

func readCacheRules(header http.Header, settings *config.Layer) cacheRules {
	directives := map[string]string{}
	for _, line := range header.Values("Cache-Control") {
		for directive := range strings.SplitSeq(strings.ToLower(line), ",") {
			name, value, _ := strings.Cut(strings.TrimSpace(directive), "=")
			directives[name] = strings.Trim(value, `" `)
		}
	}
	has := func(name string) bool { _, found := directives[name]; return found }
	switch {
	case has("private"):
		return cacheRules{forbidden: Private}
	case strings.Contains(strings.Join(header.Values("Vary"), ","), "*"):
		return cacheRules{forbidden: Varies}
	case has("no-store"):
		// Stock GeoServer says no-store on good tiles; elsewhere it marks an error image.
		if settings.IgnoreNoStore || header.Get("Geowebcache-Cache-Result") != "" {
			return cacheRules{}
		}
		return cacheRules{forbidden: NoStore}
	case has("no-cache") && directives["no-cache"] == "":
		return cacheRules{hasLifetime: true}
	}

	lifetime, found := parseSeconds(directives["s-maxage"])
	if !found {
		lifetime, found = parseSeconds(directives["max-age"])
	}
	if !found {
		lifetime, found = untilExpires(header)
	}
	age, _ := parseSeconds(header.Get("Age"))
	return cacheRules{lifetime: max(lifetime-age, 0), hasLifetime: found}
}

func parseSeconds(text string) (time.Duration, bool) {
	if text == "" {
		return 0, false
	}
	seconds, err := strconv.ParseInt(text, 10, 64)
	if err != nil && seconds == 0 { // out of range is merely very long
		return 0, false
	}
	return time.Duration(min(max(seconds, 0), int64(tile.MaxLifetime/time.Second))) * time.Second, true
}

func untilExpires(header http.Header) (time.Duration, bool) {
	text := header.Get("Expires")
	if text == "" {
		return 0, false
	}
	expires, err := http.ParseTime(text)
	if err != nil { // such as 0 or -1, which mean "already"
		return 0, true
	}
	date, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		date = time.Now()
	}
	return max(expires.Sub(date), 0), true
}

// stamp sets how long a tile is fresh and how long it may be kept. A brief one
// stands for a missing tile, and is never served stale.
func (r cacheRules) stamp(t *tile.Tile, settings *config.Layer, z uint8, brief bool) {
	lifetime, stale := defaultLifetime, settings.Stale
	if ttl, configured := settings.TTLAt(z); configured {
		lifetime = ttl
	} else if r.hasLifetime {
		lifetime = r.lifetime
	}
	if brief {
		lifetime, stale = settings.NegativeTTL, 0
	}
	lifetime = min(lifetime, tile.MaxLifetime)
	t.FreshUntil = t.FetchStarted + int64(lifetime)
	t.KeepUntil = t.FreshUntil + int64(min(stale, tile.MaxLifetime-lifetime))
}
