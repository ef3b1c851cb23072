package pipeline

import (
	"net/http"

	"foretile/proxy/internal/limit"
)

var limitedBodies = [...][]byte{
	limit.Requests: []byte("too many requests from this client: wait for Retry-After seconds\n"),
	limit.Misses:   []byte("too many requests from this client for what is not cached: wait for Retry-After seconds\n"),
}

// renderLimited is renderTile for a 429. The fast path sends it too, so that a flood of them costs less than hits.
func (x *exchange) renderLimited(b []byte) (status int, lines, body []byte) {
	body = limitedBodies[x.overLimit]
	b = append(b, "Content-Type: text/plain; charset=utf-8\r\nCache-Control: no-store\r\n"...)
	b = appendNumberLine(b, "Content-Length: ", int64(len(body)))
	b = appendNumberLine(b, "Retry-After: ", int64(x.retrySeconds))
	b = append(x.settings.appendCORS(b, x.origin), "Access-Control-Expose-Headers: Retry-After\r\n"...)
	return http.StatusTooManyRequests, b, body
}

func (x *response) writeLimited() {
	status, lines, body := x.renderLimited(nil)
	x.setLines(lines)
	x.send(status, body)
}

// noteLimited counts a 429, and now and then tells the operator.
func (p *Pipeline) noteLimited(x *exchange) {
	p.counters.limited[x.overLimit].Add(1)
	last := p.limitLogged.Load()
	if now := x.arrived.Unix(); now-last < 60 || !p.limitLogged.CompareAndSwap(last, now) {
		return
	}
	details := []any{"limit", [...]string{limit.Requests: "requests", limit.Misses: "misses"}[x.overLimit]}
	if x.keyName != "" {
		details = append(details, "key", x.keyName)
	}
	if x.client == x.address && (x.forwardedFor != "" || x.forwarded != "") && !x.settings.trusts(x.peer) {
		details = append(details, "hint", "the request came through a proxy that is not in trusted_proxies, so all its clients count as one")
	}
	p.log.Warn("a client is over limits.per_client, and gets 429; this is logged once a minute", details...)
}
