package pipeline

import (
	"context"
	"errors"
	"net/http"
	"time"

	"foretile/cache"
	"foretile/config"
	"foretile/proxy/internal/limit"
	"foretile/tile"
	"foretile/upstream"
)

// clientRates is limits.per_client. docs/operate/rate-limits.md says what counts against each.
type clientRates struct{ requests, misses limit.Rate }

func newClientRates(limits config.PerClient) clientRates {
	return clientRates{limit.NewRate(limit.Requests, limits.Requests, limits.Burst), limit.NewRate(limit.Misses, limits.Misses, limits.Burst)}
}

// errTooManyMisses ends the gathering of a map's tiles.
var errTooManyMisses = errors.New("the client is over limits.per_client.misses")

func (x *exchange) isLimitedBy(rate limit.Rate) bool {
	return rate.IsSet() && !x.isExempt && !x.isPreview
}

// take uses one of a client's allowance, or refuses the request.
func (p *Pipeline) take(x *exchange, client uint64, rate limit.Rate, now time.Time) bool {
	if !x.isLimitedBy(rate) {
		return true
	}
	wait := p.limits.Take(client, rate, now)
	if wait > 0 {
		x.action, x.overLimit, x.retrySeconds = sendLimited, rate.Kind(), int32((wait+time.Second-1)/time.Second)
	}
	return wait == 0
}

func (p *Pipeline) addUse(x *exchange, client uint64, rate limit.Rate, count int) {
	if x.isLimitedBy(rate) {
		p.limits.Add(client, rate, count)
	}
}

// takeRequest counts a request once, though it may be admitted again in order to pass through.
func (p *Pipeline) takeRequest(x *exchange) bool {
	x.isCounted = x.isCounted || p.take(x, x.client, x.settings.rates.requests, x.arrived)
	return x.isCounted
}

// returnRequest is for a request that the fast path hands on, since it will be decided again from the start.
func (p *Pipeline) returnRequest(x *exchange) {
	if x.isCounted {
		p.addUse(x, x.client, x.settings.rates.requests, -1)
	}
}

// takeCheck limits the credentials that take work to check. Until they are checked, only their address is
// known. It has a second allowance for them, so that its anonymous requests cannot keep a token's holder out.
func (p *Pipeline) takeCheck(x *exchange) bool {
	return p.take(x, ^x.address, x.settings.rates.requests, x.arrived)
}

func (p *Pipeline) returnCheck(x *exchange) { p.addUse(x, ^x.address, x.settings.rates.requests, -1) }

// takeMiss counts a request once, though it may pass through after its fetch has failed.
func (p *Pipeline) takeMiss(x *exchange) bool {
	x.isCountedMiss = x.isCountedMiss || p.take(x, x.client, x.settings.rates.misses, time.Now())
	return x.isCountedMiss
}

// awaitWithinLimit is Cache.Await, but reports false if it has refused the request.
//
// Whether Redis has the tile is known only afterwards. So the miss is taken first and
// given back, and a client that has none left still gets what is there.
func (p *Pipeline) awaitWithinLimit(ctx context.Context, x *exchange) (admitted bool, err error) {
	isNewMiss := x.isLimitedBy(x.settings.rates.misses) && !x.isCountedMiss
	if isNewMiss {
		if x.result, admitted = p.cache.Find(x.request(), time.Now().UnixNano(), nil); admitted {
			return true, nil
		}
		if !p.takeMiss(x) && !p.isCached(ctx, x.route.Source, x.route.Coord) {
			return false, nil
		}
	}
	x.result, err = p.cache.Await(ctx, x.request())
	if isNewMiss && x.isCountedMiss && err == nil && x.result.Outcome == cache.Hit {
		x.isCountedMiss = false
		p.addUse(x, x.client, x.settings.rates.misses, -1)
	}
	return true, err
}

func (p *Pipeline) isCached(ctx context.Context, source *upstream.Source, at tile.Coord) bool {
	return p.cache.Inspect(ctx, source, at).Result.Outcome != cache.Miss
}

// admitMapMisses lets a map fetch all its tiles if the client has one miss left, since a large
// map could otherwise never be drawn. The client then waits the longer for its next.
func (p *Pipeline) admitMapMisses(ctx context.Context, x *exchange, notLocal []cache.Request) error {
	if !x.isLimitedBy(x.settings.rates.misses) {
		return nil
	}
	misses := 0
	for _, request := range notLocal {
		if p.isCached(ctx, request.Source, request.Coord) {
			continue
		}
		if !p.takeMiss(x) {
			return errTooManyMisses
		}
		misses++
	}
	p.addUse(x, x.client, x.settings.rates.misses, max(misses-1, 0))
	return nil
}

// admitRelayed counts a request for the relay as a miss, unless it is for a document that is cached and fresh.
func (p *Pipeline) admitRelayed(x *exchange) bool {
	if x.dryRun != nil || !x.isLimitedBy(x.settings.rates.misses) {
		return true
	}
	resource := x.route.Scope.Site().Resource(x.route.Path, x.route.Query, x.isReading())
	staysHere := resource == nil || !x.needsOwnAnswer() && resource.Peek().FreshFor > 0
	return staysHere || p.takeMiss(x)
}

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
