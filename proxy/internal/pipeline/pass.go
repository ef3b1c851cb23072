package pipeline

import (
	"net/http"
	"strings"

	"foretile/internal/percent"
	"foretile/proxy/internal/auth"
	"foretile/proxy/internal/dropin"
	"foretile/proxy/internal/protocol"
)

// writePassThrough leaves a request to the origin, without the layer key.
func (p *Pipeline) writePassThrough(x *response) {
	r, scope := x.r.Clone(x.r.Context()), x.route.Scope
	r.URL.Path, r.URL.RawPath, r.URL.RawQuery = percent.Decode(x.route.Path), x.route.Path, x.route.Query
	if _, isLayerKey := auth.Bearer(x.authorization); isLayerKey && scope.GuardsSite() {
		r.Header.Del("Authorization")
	}
	p.relayFor(scope).Serve(x, r, dropin.Caller{
		BaseURL: x.baseURL(), Address: x.clientAddress().String(), Key: x.route.Key, AcceptsGzip: x.acceptsGzip(), SetCORS: x.setCORS,
		Client: x.client, Undiscovered: x.route.UnknownLayer && !scope.Complete(), Bypass: x.route.Bypass,
		// A refused shared fetch is private too: its own answer is the one that the client needs.
		Private: x.route.Private || x.isPrivate(scope) || x.route.Kind == protocol.Tile,
	})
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
	header.Del("CDN-Cache-Control") // which a CDN would obey in its place
}
