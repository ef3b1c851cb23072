package fetch

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"foretile/config"
	"foretile/tile"
)

// readCacheRules returns what an answer's headers say about keeping it.
func readCacheRules(header http.Header, settings *config.LayerSettings) Answer {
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
		return Answer{NotStored: Private}
	case strings.Contains(strings.Join(header.Values("Vary"), ","), "*"):
		return Answer{NotStored: Varies}
	case has("no-store"):
		// Stock GeoServer says no-store on good tiles; elsewhere it marks an error image.
		if settings.IgnoreNoStore || header.Get("Geowebcache-Cache-Result") != "" {
			return Answer{}
		}
		return Answer{NotStored: NoStore}
	case has("no-cache") && directives["no-cache"] == "":
		return Answer{MaxAge: new(time.Duration)}
	}

	lifetime, found := parseSeconds(directives["s-maxage"])
	if !found {
		lifetime, found = parseSeconds(directives["max-age"])
	}
	if !found {
		lifetime, found = untilExpires(header)
	}
	if !found {
		return Answer{}
	}
	age, _ := parseSeconds(header.Get("Age"))
	return Answer{MaxAge: new(max(lifetime-age, 0))}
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
