package pipeline

import (
	"encoding/binary"
	"encoding/hex"
	"net/http"
	"strconv"
	"time"

	"foretile/cache"
)

// reply is a tile on its way to one client. Both paths render it here, so they cannot differ.
type reply struct {
	settings *settings
	headers  *requestHeaders
	route    *route
	result   cache.Result
	now      int64
}

// render appends the answer's header lines to b. It allocates only to inflate.
func (r *reply) render(b []byte) (status int, lines, body []byte) {
	t := r.result.Tile
	status, body = int(t.Status), t.Body
	inflated := t.Gzipped && !r.headers.acceptsGzip()
	if status == http.StatusOK {
		b = append(b, "Etag: "...)
		start := len(b)
		b = appendETag(b, t.Digest, inflated)
		if r.headers.has(b[start:]) {
			status, body = http.StatusNotModified, nil
		}
		b = append(b, "\r\n"...)
	}
	if status == http.StatusOK {
		b = append(append(append(b, "Content-Type: "...), t.ContentType...), "\r\n"...)
		if inflated {
			body = inflate(body)
		} else if t.Gzipped {
			b = append(b, "Content-Encoding: gzip\r\n"...)
		}
	}
	if status == http.StatusOK || status == http.StatusNotFound {
		b = appendNumberLine(b, "Content-Length: ", int64(len(body)))
	}
	switch {
	case t.Gzipped && !r.settings.anyOrigin:
		b = append(b, "Vary: Accept-Encoding, Origin\r\n"...)
	case t.Gzipped:
		b = append(b, "Vary: Accept-Encoding\r\n"...)
	case !r.settings.anyOrigin:
		b = append(b, "Vary: Origin\r\n"...)
	}
	b = r.settings.appendCORS(b, r.headers.origin)
	return status, r.appendCacheStatus(r.appendFreshness(b)), body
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

func (r *reply) secondsLeft() int64 { return (r.result.FreshUntil - r.now) / int64(time.Second) }

func (r *reply) appendFreshness(b []byte) []byte {
	age := max(r.now-r.result.Tile.FetchStarted, 0) / int64(time.Second)
	b = appendNumberLine(b, "Age: ", age)
	scope := "Cache-Control: public, max-age="
	if r.route.rule != nil || hasGuardedPart(r.route.source) {
		scope = "Cache-Control: private, max-age="
	}
	if r.result.NotStored != "" {
		return append(b, "Cache-Control: private, no-store\r\n"...)
	}
	maxAge := max(min(int64(r.route.source.Settings.BrowserTTL/time.Second), r.secondsLeft()), 0)
	// Browsers subtract Age from max-age, so without this they would keep no tile that
	// is older than browser_ttl. Whole minutes err on the short side.
	if maxAge > 0 {
		maxAge += age - age%60
	}
	return appendNumberLine(b, scope, maxAge)
}

func (r *reply) appendCacheStatus(b []byte) []byte {
	b = append(append(b, "X-Cache: "...), r.result.Outcome.String()...)
	if r.result.Outcome != cache.Miss {
		b = strconv.AppendInt(append(b, "\r\nCache-Status: foretile; hit; ttl="...), r.secondsLeft(), 10)
	} else {
		b = append(b, "\r\nCache-Status: foretile; fwd=uri-miss"...)
		if r.result.NotStored == "" {
			b = append(b, "; stored"...)
		}
		if r.result.Collapsed {
			b = append(b, "; collapsed"...)
		}
	}
	switch {
	case r.result.Prefetched:
		b = append(b, "; detail=prefetched"...)
	case r.result.From != cache.FromOrigin:
		b = append(append(b, "; detail="...), r.result.From.String()...)
	case r.result.NotStored != "":
		b = append(append(b, "; detail="...), r.result.NotStored...)
	}
	return append(b, "\r\n"...)
}

func appendNumberLine(b []byte, prefix string, n int64) []byte {
	return append(strconv.AppendInt(append(b, prefix...), n, 10), "\r\n"...)
}
