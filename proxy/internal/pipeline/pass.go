package pipeline

import (
	"net/http"
	"strings"

	"foretile/proxy/internal/auth"
	"foretile/proxy/internal/dropin"
	"foretile/proxy/internal/protocol"
)

// passThrough leaves a request to the origin, without the layer key.
func (p *Pipeline) passThrough(x *response) {
	r := x.r
	if x.settings.siteGuarded {
		r = r.Clone(r.Context())
		r.URL.RawQuery = x.route.Query
		if _, isLayerKey := auth.Bearer(x.authorization); isLayerKey {
			r.Header.Del("Authorization")
		}
		x.ResponseWriter = privateWriter{x.ResponseWriter}
	}
	p.relay.Serve(x, r, dropin.Caller{
		BaseURL: x.baseURL(), Address: x.clientAddress().String(), Key: x.route.Key, AcceptsGzip: x.acceptsGzip(), SetCORS: x.setCORS,
		// A refused shared fetch is private too: its own answer is the one that the client needs.
		Private: x.route.Private || x.private || x.route.Kind == protocol.Tile,
	})
}

// privateWriter keeps a guarded origin's answers out of shared caches further on.
type privateWriter struct{ http.ResponseWriter }

func (w privateWriter) WriteHeader(status int) {
	directives := []string{"private"}
	for directive := range strings.SplitSeq(strings.Join(w.Header().Values("Cache-Control"), ","), ",") {
		directive = strings.ToLower(strings.TrimSpace(directive))
		if directive != "" && directive != "public" && directive != "private" && !strings.HasPrefix(directive, "s-maxage") {
			directives = append(directives, directive)
		}
	}
	w.Header().Set("Cache-Control", strings.Join(directives, ", "))
	w.ResponseWriter.WriteHeader(status)
}

func (w privateWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
