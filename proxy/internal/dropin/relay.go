package dropin

import (
	"cmp"
	"net/http"
	"time"

	"foretile/config"
	"foretile/internal/budget"
	"foretile/internal/bypass"
	"foretile/internal/wait"
	"foretile/proxy/internal/documents"
	"foretile/upstream"
)

// Relay stands in for one site.
type Relay struct {
	site         *upstream.Site
	writeTimeout time.Duration
	passing      *wait.Gate
	documents    *documents.Store
	budget       *budget.Budget
}

// New returns a relay. Its settings need a restart to change.
func New(site *upstream.Site, cfg *config.Config, store *documents.Store, room *budget.Budget) *Relay {
	return &Relay{site, cfg.Limits.WriteTimeout, wait.NewGate(cfg.Upstream.MaxPassThrough), store, room}
}

// Caller is what the proxy has worked out about a request's sender.
type Caller struct {
	// BaseURL is how the client reaches the site's root at the proxy, with no trailing slash.
	BaseURL string
	// Address is the client's, behind trusted proxies the forwarded one.
	Address string
	// Client tells callers apart, for their shares of the memory budget.
	Client uint64
	// Undiscovered says that the URL may name a layer that discovery has yet to find.
	Undiscovered bool
	// Private says that the request carries credentials, so no cache may be used.
	Private bool
	// Bypass says why the request passes through, unless it turns out to be for a cached document.
	Bypass bypass.Reason
	// Key is the layer key that was taken out of the query, for URLs in documents.
	Key         string
	AcceptsGzip bool
	// SetCORS adds the proxy's CORS headers, for an answer that is not the origin's own.
	SetCORS func()
	// Watch wraps the transport of a request that passes through, to purge what it changes.
	Watch func(http.RoundTripper) http.RoundTripper
	// Decided, if set, is told the answer's X-Cache before that is sent, and for BYPASS the reason. It is not told of a refusal.
	Decided func(xCache string, reason bypass.Reason)
}

// exchange is one request.
type exchange struct {
	*Relay
	w        *deadlineWriter
	r        *http.Request
	from     Caller
	resource *upstream.Resource
	// hold is the room in the memory budget for an answer that is read whole, to be rewritten.
	hold budget.Releaser
}

// Serve answers with a rewritten document or by passing the request through.
func (relay *Relay) Serve(w http.ResponseWriter, r *http.Request, from Caller) {
	timed := &deadlineWriter{ResponseWriter: w, control: http.NewResponseController(w), timeout: relay.writeTimeout}
	x := &exchange{Relay: relay, w: timed, r: r, from: from}
	defer x.w.finish()
	x.resource = relay.site.Resource(r.URL.EscapedPath(), r.URL.RawQuery, r.Method == http.MethodGet || r.Method == http.MethodHead)
	if x.resource == nil {
		x.refuse(http.StatusNotFound, "not found: this is not one of the origin's paths")
		return
	}
	if !from.Private {
		document, reason := x.resource.Shared(r.Context(), from.Client)
		if document != nil {
			x.sendShared(document)
			return
		}
		x.from.Bypass = cmp.Or(reason, from.Bypass)
	}
	x.passThrough()
}

func (x *exchange) report(xCache string, reason bypass.Reason) {
	if x.from.Decided != nil {
		x.from.Decided(xCache, reason)
	}
}

func (x *exchange) refuseForNow(message string) {
	x.w.Header().Set("Retry-After", "1")
	x.refuse(http.StatusServiceUnavailable, message)
}

// refuse answers with an error of our own.
func (x *exchange) refuse(status int, message string) {
	x.from.SetCORS()
	x.w.Header().Set("Cache-Control", "no-store")
	http.Error(x.w, message, status)
}
