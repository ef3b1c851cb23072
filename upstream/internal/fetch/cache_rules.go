package fetch

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"foretile/tile"
)

// CacheRules is what an answer's headers say about keeping it, by RFC 9111, 5861 and 9213.
// docs/operate/freshness.md lists where we depart from those. A nil duration is one that they do not give.
type CacheRules struct {
	NotStored Reason
	// MaxAge is the tile's whole lifetime, of which Age had passed when it arrived.
	MaxAge *time.Duration
	Age    time.Duration
	// Shared says that MaxAge is s-maxage, after which a shared cache has to ask the origin first.
	Shared bool
	// These two count from the end of MaxAge. The first is set whenever the second is.
	StaleWhileRevalidate, StaleIfError *time.Duration
	MustRevalidate                     bool
	// ClientMaxAge and ClientNoStore are set where browsers are allowed less than we are.
	ClientMaxAge  *time.Duration
	ClientNoStore bool

	// ChoseDimension says that the origin picked a time or another dimension itself, and may pick another soon.
	ChoseDimension bool
	// SourceFailed marks the headers of MapProxy's error images, which say nothing about the tile that we hold.
	SourceFailed bool
	// StaleAtParent marks an old tile that a parent sends while it gets the new one, or cannot.
	StaleAtParent bool

	// stated says that there are directives, which replace a stored tile's when they come with a 304.
	stated bool
}

// ReadCacheRules reads what the headers of an answer, such as a tile or a style, say about keeping it.
func ReadCacheRules(header http.Header, ignoreNoStore bool) CacheRules {
	rules := CacheRules{Age: readAge(header), ChoseDimension: choseDimension(header)}
	forClients := parseCacheControl(header.Values("Cache-Control"))
	ours, targeted := parseTargeted(header.Values("Cdn-Cache-Control"))
	if !targeted {
		ours = forClients
	}
	switch {
	case ours.has("private"):
		rules.NotStored = Private
	case variesBy(header, "*"):
		rules.NotStored = Varies
	case ours.has("no-store") && ignoreNoStore, !targeted && !rules.ChoseDimension && isGeoServerDefault(header, ours):
		// As if the origin had said nothing.
	case ours.has("no-store"):
		rules.NotStored = NoStore
		rules.SourceFailed = header.Get("Cache-Control") == "no-cache, no-store" && header.Get("Expires") == "-1"
	default:
		rules.readShared(ours)
		if rules.MaxAge == nil && !targeted {
			rules.MaxAge = untilExpires(header)
		}
		if targeted || ours.has("s-maxage") {
			rules.readClients(forClients, header)
		}
	}
	return rules
}

// readShared takes the directives for a shared cache.
func (r *CacheRules) readShared(d directives) {
	r.stated = len(d) > 0
	r.MustRevalidate = d.has("must-revalidate") || d.has("proxy-revalidate")
	r.StaleWhileRevalidate, r.StaleIfError = d.seconds("stale-while-revalidate"), d.seconds("stale-if-error")
	switch {
	case d.hasBare("no-cache"):
		r.MaxAge, r.StaleWhileRevalidate = new(time.Duration), nil
	case d.has("s-maxage"):
		r.MaxAge, r.Shared = d.seconds("s-maxage"), true
	default:
		r.MaxAge = d.seconds("max-age")
	}
	if r.StaleWhileRevalidate == nil && r.StaleIfError != nil { // stale only after an error, then
		r.StaleWhileRevalidate = new(time.Duration)
	}
}

// readClients takes the directives for browsers, from an answer that has others for us.
func (r *CacheRules) readClients(d directives, header http.Header) {
	r.ClientNoStore = d.has("no-store") || d.has("private")
	maxAge := d.seconds("max-age")
	if d.hasBare("no-cache") {
		maxAge = new(time.Duration)
	} else if maxAge == nil {
		maxAge = untilExpires(header)
	}
	if maxAge != nil && (r.MaxAge == nil || *maxAge < *r.MaxAge) {
		r.ClientMaxAge = maxAge
	}
}

// Mark notes on a tile what has to be known of the rules for as long as it is kept.
func (r *CacheRules) Mark(t *tile.Tile) {
	t.Age = uint32(r.Age / time.Second)
	if r.MustRevalidate {
		t.Flags |= tile.MustRevalidate
	}
	if r.ClientNoStore {
		t.Flags |= tile.ClientNoStore
	}
	if r.StaleWhileRevalidate != nil {
		t.Flags |= tile.LimitsStale
		t.StaleWhileRevalidate = uint32(*r.StaleWhileRevalidate / time.Second)
	}
	if r.ClientMaxAge != nil {
		t.Flags |= tile.LimitsClients
		t.ClientMaxAge = uint32(*r.ClientMaxAge / time.Second)
	}
}

// inherit fills in what a 304 leaves unsaid from the tile that it confirms.
func (r *CacheRules) inherit(old *tile.Tile) {
	if r.stated {
		return
	}
	if r.MaxAge == nil && old.Has(tile.OriginLifetime) {
		r.MaxAge = new(time.Duration(old.FreshUntil-old.FetchStarted) + time.Duration(old.Age)*time.Second)
	}
	r.MustRevalidate, r.ClientNoStore = old.Has(tile.MustRevalidate), old.Has(tile.ClientNoStore)
	if old.Has(tile.LimitsStale) {
		r.StaleWhileRevalidate = new(time.Duration(old.StaleWhileRevalidate) * time.Second)
		r.StaleIfError = new(time.Duration(old.KeepUntil - old.FreshUntil))
	}
	if old.Has(tile.LimitsClients) {
		r.ClientMaxAge = new(time.Duration(old.ClientMaxAge) * time.Second)
	}
}

// isGeoServerDefault knows what GeoServer says of every good tile until a layer is given a client
// expiry: no-store, or in older versions just no-cache.
func isGeoServerDefault(header http.Header, d directives) bool {
	return header.Get("Geowebcache-Cache-Result") != "" && (d.has("no-store") || len(d) == 1 && d.hasBare("no-cache"))
}

// choseDimension looks for the two warnings of the WMS standard, and GeoServer's "No nearest value found".
func choseDimension(header http.Header) bool {
	warnings := strings.ToLower(strings.Join(header.Values("Warning"), ","))
	return strings.Contains(warnings, "default value used") || strings.Contains(warnings, "nearest value")
}

func variesBy(header http.Header, field string) bool {
	fields := strings.Split(strings.Join(header.Values("Vary"), ","), ",")
	return slices.ContainsFunc(fields, func(listed string) bool { return strings.EqualFold(strings.TrimSpace(listed), field) })
}

// readAge takes the first of several values, and ignores one that is not a whole number.
func readAge(header http.Header) time.Duration {
	first, _, _ := strings.Cut(header.Get("Age"), ",")
	return parseSeconds(strings.TrimSpace(first))
}

// parseSeconds returns 0 for anything but digits. A number that is out of range is merely very long.
func parseSeconds(text string) time.Duration {
	seconds, _ := strconv.ParseUint(text, 10, 64)
	return time.Duration(min(seconds, uint64(tile.MaxLifetime/time.Second))) * time.Second
}

func untilExpires(header http.Header) *time.Duration {
	if len(header.Values("Expires")) == 0 {
		return nil
	}
	expires, err := http.ParseTime(header.Get("Expires"))
	if err != nil { // such as 0 or -1, which mean "already"
		return new(time.Duration)
	}
	date, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		date = time.Now()
	}
	return new(max(expires.Sub(date), 0))
}
