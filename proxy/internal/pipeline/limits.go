package pipeline

import (
	"time"

	"foretile/config"
	"foretile/proxy/internal/auth"
	"foretile/proxy/internal/limit"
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
