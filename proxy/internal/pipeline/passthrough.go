package pipeline

import (
	"cmp"
	"net/http"
	"strings"

	"foretile/internal/bypass"
	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/proxy/internal/auth"
	"foretile/proxy/internal/dropin"
	"foretile/proxy/internal/protocol"
	"foretile/upstream"
)

// bypassReason says why a request for one of the origin's URLs does not go to the cache.
func (x *exchange) bypassReason() bypass.Reason {
	switch r := &x.route; {
	case !x.isReading():
		return bypass.Method
	case r.Private || x.hasOriginCredentials(r.Scope):
		return bypass.Credentials
	case !r.Scope.Complete():
		return bypass.Undiscovered
	}
	return cmp.Or(x.route.Bypass, bypass.NotATile)
}

// decidePassThrough asks for credentials that are good for every guarded layer of the
// origin, since a request that passes through could reach any of them.
func (p *Pipeline) decidePassThrough(x *exchange, reason bypass.Reason) {
	if p.admit(x, x.route.Scope.Site().Guarded()...) && x.admitRelayed() {
		x.action, x.bypass = passThrough, reason
	}
}

// passesThroughAfter reports whether a failed fetch is tried again as the client's own request. The fetch
// had none of the client's headers, and the origin may have refused it for that.
func (x *exchange) passesThroughAfter(failure *upstream.Error) bool {
	return failure.Personal && x.route.FromSite
}

// writePassThrough leaves a request to the origin, without the layer key.
func (p *Pipeline) writePassThrough(x *response) {
	r, scope := x.r.Clone(x.r.Context()), x.route.Scope
	r.URL.Path, r.URL.RawPath, r.URL.RawQuery = percent.Decode(x.route.Path), x.route.Path, x.route.Query
	if scope.GuardsSite() {
		removeLayerKeys(r.Header)
	}
	p.relayFor(scope).Serve(x, r, dropin.Caller{
		BaseURL: x.baseURL(), Address: x.clientAddress().String(), Key: x.route.Key, AcceptsGzip: x.acceptsGzip(), SetCORS: x.setCORS,
		Client: x.client, Undiscovered: x.route.UnknownLayer && !scope.Complete(), Bypass: x.bypass,
		Private: x.bypassesDocuments(), Decided: x.noteRelayed,
		Watch: func(next http.RoundTripper) http.RoundTripper { return p.relayed.Watch(scope, x.client, next) },
	})
}

// removeLayerKeys takes keys and tokens out of a request's headers. The Referer has one if the page was opened with ?key=.
func removeLayerKeys(header http.Header) {
	for _, authorization := range header.Values("Authorization") {
		if _, isLayerKey := auth.Bearer(authorization); isLayerKey {
			header.Del("Authorization")
		}
	}
	for i, referer := range header["Referer"] {
		if page, params, _ := strings.Cut(referer, "?"); query.Has(params, "key") {
			header["Referer"][i] = strings.TrimSuffix(page+"?"+query.Parse(params).Without("key").Raw(), "?")
		}
	}
}

// noteRelayed is told how the relay is about to answer.
func (x *response) noteRelayed(xCache string, reason bypass.Reason) {
	x.relayed, x.bypass = xCache, reason
	if xCache != "BYPASS" {
		x.settings.tagger.SetAssetTag(x.Header(), x.route.Scope)
	}
}

// bypassesDocuments reports a request that no cached document may answer: one with the origin's credentials, or one for a tile or map.
func (x *exchange) bypassesDocuments() bool {
	return x.route.Private || x.hasOriginCredentials(x.route.Scope) || x.route.Kind == protocol.Tile || x.route.Kind == protocol.Map
}

// markPrivate keeps a guarded origin's answer out of shared caches further on.
func markPrivate(header http.Header) {
	directives := []string{"private"}
	for directive := range strings.SplitSeq(strings.Join(header.Values("Cache-Control"), ","), ",") {
		directive = strings.ToLower(strings.TrimSpace(directive))
		if directive != "" && directive != "public" && directive != "private" && !strings.HasPrefix(directive, "s-maxage") {
			directives = append(directives, directive)
		}
	}
	header.Set("Cache-Control", strings.Join(directives, ", "))
	// A CDN would obey these in its place. Varnish ignores private if there is any Surrogate-Control.
	for _, name := range []string{"CDN-Cache-Control", "Cloudflare-CDN-Cache-Control", "Surrogate-Control"} {
		header.Del(name)
	}
}
