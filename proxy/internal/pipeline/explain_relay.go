package pipeline

import (
	"cmp"
	"net/http"
	"time"

	"foretile/cache"
	"foretile/internal/bypass"
	"foretile/internal/explain"
	"foretile/internal/query"
)

// explainRelayed says what the relay would make of a request: a refusal, a cached document or a bypass.
func explainRelayed(a *explain.Answer, x *exchange) {
	r, reason := &x.route, x.bypass
	resource := r.Scope.Site().Resource(r.Path, r.Query, x.isReading())
	if resource == nil {
		a.Kind, a.Status, a.Cause = explain.Refused, http.StatusNotFound, "this is not one of the origin's paths"
		return
	}
	if !x.bypassesDocuments() {
		standing := resource.Peek()
		if standing.Cached {
			explainDocument(a, standing.Held, standing.Fetched, standing.FreshFor)
			return
		}
		reason = cmp.Or(standing.Bypass, reason)
	}
	explainBypass(a, x, reason)
}

// explainDocument calls a stale document a miss, since the origin is asked before it is served.
func explainDocument(a *explain.Answer, isHeld bool, fetched time.Time, freshFor time.Duration) {
	a.Kind, a.Cache = explain.Document, cache.Miss.String()
	if !isHeld {
		a.Notes = append(a.Notes, "It is kept only if the origin's answer proves to be one that all clients may share.")
		return
	}
	a.Freshness = &explain.Freshness{State: string(cache.CopyStale)}
	if !fetched.IsZero() { // the time is unknown for a document that an earlier run discovered
		a.Freshness.Age = int64(time.Since(fetched) / time.Second)
	}
	if freshFor > 0 {
		a.Cache, a.Freshness.State, a.Freshness.TTL = cache.Hit.String(), string(cache.CopyFresh), int64(freshFor/time.Second)
	}
	a.Tiers = []string{cache.FromMemory.String()}
	a.Copies = []explain.Copy{{Tier: a.Tiers[0], Freshness: *a.Freshness, Status: http.StatusOK}}
}

func explainBypass(a *explain.Answer, x *exchange, reason bypass.Reason) {
	a.Kind, a.Cache = explain.Bypass, bypassed.xCache()
	a.Reason, a.Cause, a.Advice = string(reason), reason.Cause(), reason.Advice()
	switch {
	case reason == bypass.Credentials:
		a.Detail = x.credentialName()
	case reason == bypass.Refused && x.dryRun.tile != nil:
		a.Detail = "at the last fetch, " + x.dryRun.tile.Unstored.Failure.Message
	case reason == x.route.Bypass:
		a.Detail = x.route.Cause
	}
	if reason == bypass.UnknownLayer {
		a.Notes = append(a.Notes, discoveryNote)
	}
}

// credentialName names the entry of credentials that makes a request private.
func (x *exchange) credentialName() string {
	cfg := x.route.Scope.Config()
	for _, name := range cfg.Credentials.Params {
		if query.Has(x.route.Query, name) {
			return "the parameter " + name
		}
	}
	return x.credentialFor(cfg)
}
