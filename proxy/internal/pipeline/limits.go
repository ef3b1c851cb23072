package pipeline

import (
	"context"
	"errors"
	"net/http"
	"time"

	"foretile/cache"
	"foretile/config"
	"foretile/proxy/internal/auth"
	"foretile/proxy/internal/limit"
	"foretile/tile"
	"foretile/upstream"
)

// clientLimits is limits.per_client. docs/operate/rate-limits.md says what counts against each rate.
type clientLimits struct {
	requests, misses limit.Rate
	used             *limit.Table
}

// newClientLimits carries on with the old table unless a rate has changed. The table holds waiting times, which a higher rate must not inherit.
func newClientLimits(cfg config.PerClient, old clientLimits) clientLimits {
	requests, misses := limit.NewRate(limit.Requests, cfg.Requests, cfg.Burst), limit.NewRate(limit.Misses, cfg.Misses, cfg.Burst)
	if old.used != nil && old.requests == requests && old.misses == misses {
		return old
	}
	return clientLimits{requests, misses, limit.NewTable(time.Now())}
}

// errTooManyMisses ends the gathering of a map's tiles.
var errTooManyMisses = errors.New("the client is over limits.per_client.misses")

func (x *exchange) isLimitedBy(rate limit.Rate) bool {
	return rate.IsSet() && !x.isExempt && !x.isPreview && x.dryRun == nil
}

// take uses one of a client's allowance, or makes the answer a 429.
func (x *exchange) take(client uint64, rate limit.Rate) bool {
	if !x.isLimitedBy(rate) {
		return true
	}
	now := x.arrived
	if x.mayWait { // it may have waited, and would then seem to be behind the client's later requests
		now = time.Now()
	}
	wait := x.settings.limits.used.Take(client, rate, now)
	if wait > 0 {
		x.action, x.overLimit, x.retrySeconds = sendLimited, rate.Kind(), int32((wait+time.Second-1)/time.Second)
	}
	return wait == 0
}

// addUse counts more of what take has allowed, or gives some back if count is negative.
func (x *exchange) addUse(client uint64, rate limit.Rate, count int) {
	if count != 0 && x.isLimitedBy(rate) {
		x.settings.limits.used.Add(client, rate, count)
	}
}

// takeRequest counts a request once, though it may be admitted again in order to pass through.
func (x *exchange) takeRequest() bool {
	x.isCounted = x.isCounted || x.take(x.client, x.settings.limits.requests)
	return x.isCounted
}

// takeMiss counts a request once, though it may pass through after its fetch has failed.
func (x *exchange) takeMiss() bool {
	x.isCountedMiss = x.isCountedMiss || x.take(x.client, x.settings.limits.misses)
	return x.isCountedMiss
}

func (x *exchange) refundMiss() {
	if x.isCountedMiss {
		x.isCountedMiss = false
		x.addUse(x.client, x.settings.limits.misses, -1)
	}
}

// refund is for a request that the fast path hands on, since it will be decided again from the start.
func (x *exchange) refund() {
	if x.isCounted {
		x.addUse(x.client, x.settings.limits.requests, -1)
	}
	x.refundMiss()
}

// checkWithinLimit runs a check that takes work: a signature, or questions to auth.url. questions is how many of those
// to expect. The decision is Unknown if the answer is now a 429, or if the fast path has to hand the request on.
//
// Until credentials are checked, only their address is known. The address has a second allowance
// for checks, so that its anonymous requests cannot keep the holder of a new token out.
func (x *exchange) checkWithinLimit(questions int, check func(auth.Effort) auth.Result) auth.Result {
	account, rate := ^x.address, x.settings.limits.requests
	if !x.take(account, rate) {
		return auth.Result{}
	}
	if !x.mayWait {
		result := check(auth.Verify)
		if result.Decision == auth.Allowed {
			return result
		}
		x.addUse(account, rate, -1) // the fast path sends no refusal, so the check will be made again
		return auth.Result{}
	}
	// The questions are counted ahead, or many requests at once could each ask about thousands of layers.
	expected := max(questions, 1)
	x.addUse(account, rate, expected-1)
	result := check(auth.Ask)
	x.addUse(account, rate, max(result.Questions, 1)-expected)
	return result
}

// awaitWithinLimit is Cache.Await, but reports false if it has refused the request.
//
// Whether Redis has the tile is known only afterwards. So the miss is taken first and
// given back, and a client that has none left still gets what is there.
func (p *Pipeline) awaitWithinLimit(ctx context.Context, x *exchange) (admitted bool, err error) {
	isNewMiss := x.isLimitedBy(x.settings.limits.misses) && !x.isCountedMiss
	if isNewMiss {
		if x.result, admitted = p.cache.Find(x.request(), time.Now().UnixNano(), nil); admitted {
			return true, nil
		}
		if !x.takeMiss() && !p.isCached(ctx, x.route.Source, x.route.Coord) {
			return false, nil
		}
	}
	x.result, err = p.cache.Await(ctx, x.request())
	if isNewMiss && err == nil && x.result.Outcome == cache.Hit {
		x.refundMiss()
	}
	return true, err
}

func (p *Pipeline) isCached(ctx context.Context, source *upstream.Source, at tile.Coord) bool {
	return p.cache.Inspect(ctx, source, at).Result.Outcome != cache.Miss
}

// admitMapMisses lets a map fetch all its tiles if the client has one miss left, since a large
// map could otherwise never be drawn. The client then waits the longer for its next.
func (p *Pipeline) admitMapMisses(ctx context.Context, x *exchange, notLocal []cache.Request) error {
	if !x.isLimitedBy(x.settings.limits.misses) {
		return nil
	}
	misses := 0
	for _, request := range notLocal {
		if p.isCached(ctx, request.Source, request.Coord) {
			continue
		}
		if !x.takeMiss() {
			return errTooManyMisses
		}
		misses++
	}
	x.addUse(x.client, x.settings.limits.misses, max(misses-1, 0))
	return nil
}

// admitRelayed counts a request for the relay as a miss, unless it is for a document that is cached and fresh.
func (x *exchange) admitRelayed() bool {
	if !x.isLimitedBy(x.settings.limits.misses) {
		return true
	}
	resource := x.route.Scope.Site().Resource(x.route.Path, x.route.Query, x.isReading())
	staysHere := resource == nil || !x.needsOwnAnswer() && resource.Peek().FreshFor > 0
	return staysHere || x.takeMiss()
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
