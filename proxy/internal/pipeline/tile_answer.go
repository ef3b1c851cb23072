package pipeline

import (
	"encoding/binary"
	"encoding/hex"
	"net/http"
	"strconv"

	"foretile/cache"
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
		if x.hasETag(b[start:]) {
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
