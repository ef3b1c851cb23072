// Package dropin answers the requests for a map server's own URLs that are not cached tiles.
// It serves the server's documents with our address in them, and passes all else through.
package dropin

import (
	"net/http"
	"time"

	"foretile/config"
	"foretile/internal/wait"
	"foretile/upstream"
)

// rewritesAtOnce bounds the copies of shared documents. Each is held until its client has taken it.
const rewritesAtOnce = 64

// Relay stands in for one site.
type Relay struct {
	site             *upstream.Site
	writeTimeout     time.Duration
	passing, sending *wait.Gate
}

// New returns a relay. Its settings need a restart to change.
func New(site *upstream.Site, cfg *config.Config) *Relay {
	return &Relay{site, cfg.Limits.WriteTimeout, wait.NewGate(cfg.Upstream.MaxPassThrough), wait.NewGate(rewritesAtOnce)}
}

// Caller is what the proxy has worked out about a request's sender.
type Caller struct {
	// BaseURL is how the client reaches the proxy's root, with no trailing slash.
	BaseURL string
	// Address is the client's, behind trusted proxies the forwarded one.
	Address string
	// Private says that the request carries credentials, so no cache may be used.
	Private bool
	// Key is the layer key that was taken out of the query, for URLs in documents.
	Key         string
	AcceptsGzip bool
	// SetCORS adds the proxy's CORS headers, for an answer that is not the origin's own.
	SetCORS func()
}

// exchange is one request.
type exchange struct {
	*Relay
	w        *deadlineWriter
	r        *http.Request
	from     Caller
	resource *upstream.Resource
}

// Serve answers with a rewritten document or by passing the request through.
func (relay *Relay) Serve(w http.ResponseWriter, r *http.Request, from Caller) {
	x := &exchange{Relay: relay, w: &deadlineWriter{ResponseWriter: w, control: http.NewResponseController(w), timeout: relay.writeTimeout}, r: r, from: from}
	defer x.w.finish()
	x.resource = relay.site.Resource(r.URL.EscapedPath(), r.URL.RawQuery, r.Method == http.MethodGet || r.Method == http.MethodHead)
	if x.resource == nil {
		x.refuse(http.StatusNotFound, "not found: this is not one of the origin's paths")
		return
	}
	if !from.Private {
		if document := x.resource.Shared(r.Context()); document != nil {
			x.sendShared(document)
			return
		}
	}
	x.passThrough()
}

// enter reports whether there was room at a gate. If not, it has answered the request.
func (x *exchange) enter(gate *wait.Gate) bool {
	if gate.Enter(x.r.Context()) {
		return true
	}
	x.w.Header().Set("Retry-After", "1")
	x.refuse(http.StatusServiceUnavailable, "too many requests other than for tiles are in progress")
	return false
}

// refuse answers with an error of our own.
func (x *exchange) refuse(status int, message string) {
	x.from.SetCORS()
	x.w.Header().Set("Cache-Control", "no-store")
	http.Error(x.w, message, status)
}
