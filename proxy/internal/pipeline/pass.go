package pipeline

import (
	"net/http"
	"strings"

	"foretile/proxy/internal/auth"
	"foretile/proxy/internal/dropin"
	"foretile/proxy/internal/protocol"
)

// writePassThrough leaves a request to the origin, without the layer key.
func (p *Pipeline) writePassThrough(x *response) {
	r := x.r
	if x.settings.siteGuarded {
		r = r.Clone(r.Context())
		r.URL.RawQuery = x.route.Query
		if _, isLayerKey := auth.Bearer(x.authorization); isLayerKey {
			r.Header.Del("Authorization")
		}
	}
	p.relay.Serve(x, r, dropin.Caller{
		BaseURL: x.baseURL(), Address: x.clientAddress().String(), Key: x.route.Key, AcceptsGzip: x.acceptsGzip(), SetCORS: x.setCORS,
		Client: x.client, Undiscovered: x.route.UnknownLayer && !p.catalog.Complete(),
		// A refused shared fetch is private too: its own answer is the one that the client needs.
		Private: x.route.Private || x.private || x.route.Kind == protocol.Tile,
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
