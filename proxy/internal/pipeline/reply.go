package pipeline

import (
	"encoding/binary"
	"encoding/hex"
	"math"
	"net/http"
	"slices"
	"strconv"
	"time"

	"foretile/cache"
	"foretile/proxy/internal/cdn"
	"foretile/tile"
	"foretile/upstream"
)

// renderTile appends the header lines of a tile's answer to b. Both ways in use it, so their
// answers cannot differ. It does not allocate.
func (x *exchange) renderTile(b []byte, now int64) (status int, lines, body []byte) {
	t := x.result.Tile
	status, body = int(t.Status), t.Body
	if status == http.StatusNotFound && x.route.NoTileIs204 {
		status, body = http.StatusNoContent, nil
	}
	inflated := t.Gzipped && !x.acceptsGzip()
	if status == http.StatusOK {
		b = append(b, "Etag: "...)
		start := len(b)
		b = appendETag(b, t.Digest, inflated)
		if x.holds(b[start:]) {
			status, body = http.StatusNotModified, nil
		}
		b = append(b, "\r\n"...)
	}
	if status == http.StatusOK {
		b = append(append(append(b, "Content-Type: "...), t.ContentType...), "\r\n"...)
		if inflated {
			body = x.plain
		} else if t.Gzipped {
			b = append(b, "Content-Encoding: gzip\r\n"...)
		}
	}
	if status == http.StatusNotFound && len(body) > 0 {
		status, b, body = x.renderOutOfRange(b)
	}
	if status != http.StatusNoContent && status != http.StatusNotModified {
		b = appendNumberLine(b, "Content-Length: ", int64(len(body)))
	}
	b = x.appendVary(b)
	b = x.settings.appendCORS(b, x.origin)
	return status, x.appendCacheStatus(x.appendFreshness(b, now), status, now), body
}

// renderOutOfRange is for a 404 that holds the origin's TileOutOfRange report. Only clients of the origin's WMTS expect that.
func (x *exchange) renderOutOfRange(b []byte) (status int, lines, body []byte) {
	if !x.route.FromSite || !x.route.WMTS {
		return http.StatusNotFound, b, nil
	}
	b = append(append(append(b, "Content-Type: "...), x.result.Tile.ContentType...), "\r\n"...)
	b = append(b, "Content-Security-Policy: sandbox; default-src 'none'\r\n"...) // it may repeat a client's text
	return http.StatusBadRequest, b, x.result.Tile.Body
}

func (x *exchange) appendVary(b []byte) []byte {
	start, before := len(b), "Vary: "
	if x.variesByAccept {
		b, before = append(append(b, before...), "Accept"...), ", "
	}
	if x.result.Tile.Gzipped {
		b, before = append(append(b, before...), "Accept-Encoding"...), ", "
	}
	if !x.settings.anyOrigin {
		b = append(append(b, before...), "Origin"...)
	}
	if len(b) > start {
		b = append(b, "\r\n"...)
	}
	return b
}

func appendETag(b []byte, digest uint64, inflated bool) []byte {
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], digest)
	b = hex.AppendEncode(append(b, '"'), raw[:])
	if inflated {
		b = append(b, "-plain"...)
	}
	return append(b, '"')
}

func (x *exchange) secondsLeft(now int64) int64 {
	return (x.result.FreshUntil - now) / int64(time.Second)
}

func (x *exchange) appendFreshness(b []byte, now int64) []byte {
	t, src := x.result.Tile, x.route.Source
	held := max(now-t.FetchStarted, 0) / int64(time.Second)
	b = x.appendVersion(appendNumberLine(b, "Age: ", int64(t.Age)+held), int64(t.Age)+held, now)
	if x.result.NotStored != "" || t.Has(tile.ClientNoStore) || x.isBehind() {
		return append(b, "Cache-Control: private, no-store\r\n"...)
	}
	scope, sharedMaxAge := "Cache-Control: public, max-age=", int64(0)
	switch tagger := x.settings.tagger; {
	case x.route.Auth != nil || slices.ContainsFunc(src.Parts, func(part upstream.Part) bool { return part.Auth != nil }):
		scope = "Cache-Control: private, max-age="
	case tagger == nil:
	case x.isOvertaken():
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
	b = strconv.AppendInt(append(b, scope...), maxAge, 10)
	if sharedMaxAge > 0 {
		b = strconv.AppendInt(append(b, ", s-maxage="...), sharedMaxAge, 10)
	}
	if src.MustRevalidate(t) {
		b = append(b, ", must-revalidate"...)
	}
	return append(b, "\r\n"...)
}

// isOvertaken reports a tile that the CDN must not keep, since no purge would take it out. A stale one gets no lifetime anyway.
func (x *exchange) isOvertaken() bool {
	tagger, r := x.settings.tagger, &x.route
	if x.result.Outcome == cache.Miss && r.Layer != nil && tagger.WasReplaced(r.Layer) {
		return true
	}
	return x.result.Outcome != cache.Stale && !tagger.MayKeepTile(r.Source, r.Coord, x.result.Tile)
}

// sharedMaxAge returns the s-maxage of a tile that we have held for so many seconds, or 0 for none.
func (x *exchange) sharedMaxAge(held, now int64) int64 {
	t, freshFor := x.result.Tile, x.secondsLeft(now)
	// A client that asks for the version drops the tile when we do, and would get the same one from the CDN again.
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

// appendForward starts the Cache-Status of a request that waited for the origin.
func (x *exchange) appendForward(b []byte, originStatus int) []byte {
	if x.result.Revalidated {
		b = append(b, "foretile; fwd=stale"...)
	} else {
		b = append(b, "foretile; fwd=uri-miss"...)
	}
	if originStatus != 0 {
		b = strconv.AppendInt(append(b, "; fwd-status="...), int64(originStatus), 10)
	}
	return b
}

func (x *exchange) appendCacheStatus(b []byte, status int, now int64) []byte {
	b = append(append(append(b, "X-Cache: "...), x.result.Outcome.String()...), "\r\nCache-Status: "...)
	originStatus := int(x.result.OriginStatus)
	switch {
	case x.result.Revalidated:
		b = x.appendForward(b, originStatus)
	case x.result.Outcome != cache.Miss:
		b = append(b, "foretile; hit"...)
	case originStatus == status: // which goes without saying
		b = x.appendForward(b, 0)
	default:
		b = x.appendForward(b, originStatus)
	}
	if x.result.Outcome != cache.Miss {
		b = strconv.AppendInt(append(b, "; ttl="...), x.secondsLeft(now), 10)
	} else if x.result.NotStored == "" {
		b = append(b, "; stored"...)
	}
	if x.result.Collapsed {
		b = append(b, "; collapsed"...)
	}
	switch {
	case x.result.Prefetched:
		b = append(b, "; detail=prefetched"...)
	case x.result.From != cache.FromOrigin:
		b = append(append(b, "; detail="...), x.result.From.String()...)
	case x.result.NotStored != "":
		b = append(append(b, "; detail="...), x.result.NotStored...)
	}
	return append(b, "\r\n"...)
}

func appendNumberLine(b []byte, prefix string, n int64) []byte {
	return append(strconv.AppendInt(append(b, prefix...), n, 10), "\r\n"...)
}
