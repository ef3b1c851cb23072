package pipeline

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/klauspost/compress/gzip"

	"foretile/cache"
	"foretile/proxy/catalog"
	"foretile/proxy/wmts"
	"foretile/upstream"
)

// serveTile answers a tile request on the net/http path, waiting for the origin if it must.
func (p *Proxy) serveTile(x *exchange) {
	result, err := cache.Result{}, x.fetchFailure
	if err == nil {
		result, err = p.cache.Get(x.r.Context(), x.route.source, x.route.coord, p.clientID(x.settings, &x.headers))
	}
	if failure, ok := errors.AsType[*upstream.Error](err); ok {
		if failure.Personal && x.route.fromSite {
			p.passThrough(x)
			return
		}
		p.counters.notStored(string(failure.Reason))
		x.fail(failure)
		return
	}
	if err != nil { // the client has left, or we are shutting down
		x.refuse(plainRefusal(http.StatusServiceUnavailable, "the request was cancelled"))
		return
	}
	x.outcome = outcome(result.Outcome)
	p.counters.countIfNotStored(result)
	rep := reply{settings: x.settings, headers: &x.headers, route: &x.route, result: result, now: time.Now().UnixNano()}
	status, lines, body := rep.render(make([]byte, 0, 512))
	x.setLines(lines)
	x.send(status, body)
}

// fail never answers 204 or 404, which GDAL would write into its output as a hole.
func (x *exchange) fail(failure *upstream.Error) {
	x.outcome = failed
	status := http.StatusBadGateway
	switch failure.Reason {
	case upstream.Timeout:
		status = http.StatusGatewayTimeout
	case upstream.QueueFull:
		status = http.StatusServiceUnavailable
	}
	if !failure.Sent() {
		x.Header().Set("Retry-After", "1")
	}
	cacheStatus := "foretile; fwd=uri-miss"
	if failure.Status != 0 {
		cacheStatus += "; fwd-status=" + strconv.Itoa(failure.Status)
	}
	x.Header().Set("X-Cache", "MISS")
	x.Header().Set("Cache-Status", cacheStatus+"; detail="+string(failure.Reason))
	refusal := plainRefusal(status, failure.Error())
	if x.route.wmts {
		refusal = catalog.Refusal{Status: status, ContentType: wmts.ContentType, Body: wmts.Exception("NoApplicableCode", "", failure.Error())}
	}
	x.refuse(refusal)
}

// inflate cannot fail or run long: the body was inflated once, within the size limit, before it was stored.
func inflate(compressed []byte) []byte {
	reader, err := gzip.NewReader(bytes.NewReader(compressed))
	if err == nil {
		var plain []byte
		if plain, err = io.ReadAll(reader); err == nil {
			return plain
		}
	}
	panic("a stored gzip body does not inflate: " + err.Error())
}
