package pipeline

import (
	"errors"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"foretile/internal/percent"
	"foretile/proxy/internal/fastpath"
	"foretile/proxy/internal/protocol"
	"foretile/tile"
	"foretile/upstream"
)

// ServeHTTP is the way in for net/http, and for the HTTP/2 requests that Respond does not answer.
func (p *Pipeline) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := p.newResponse(w, r)
	if handed, ok := errors.AsType[notATile](fastpath.Failure(r.Context())); ok {
		x.decision, x.arrived = handed.decided.decision, handed.decided.arrived
	} else {
		p.decide(r.Context(), &x.exchange)
	}
	p.write(x)
}

// ServePreview answers with a tile of layer.Default. The request needs the layer's credentials, and is counted and logged, like any client's.
func (p *Pipeline) ServePreview(w http.ResponseWriter, r *http.Request, layer *upstream.Layer, at tile.Coord) {
	x := p.newResponse(w, r)
	x.isPreview, x.client = true, x.address
	x.route = protocol.DefaultTile(&p.catalog.Scope, layer, at, r.URL.Path)
	p.decideRoute(r.Context(), &x.exchange)
	p.write(x)
}

func (p *Pipeline) newResponse(w http.ResponseWriter, r *http.Request) *response {
	x := &response{ResponseWriter: w, r: r, exchange: exchange{
		sender: &sender{settings: p.settings.Load()}, method: r.Method, target: r.RequestURI, arrived: time.Now(), mayWait: true,
	}}
	// The target as sent is not the path to route if it is an absolute URL, or after http.StripPrefix.
	if sent, _, _ := strings.Cut(x.target, "?"); percent.Decode(sent) != r.URL.Path || sent == "" {
		if !strings.HasPrefix(r.URL.Path, "/") && strings.HasPrefix(sent, "/") { // the prefix had a slash at its end
			r = r.Clone(r.Context())
			r.URL.RawPath = "/" + r.URL.EscapedPath()
			r.URL.Path = "/" + r.URL.Path
		}
		x.r, x.target = r, r.URL.RequestURI()
		if mount, stripped := strings.CutSuffix(sent, r.URL.EscapedPath()); stripped && safePrefix.MatchString(mount) {
			x.mount = mount
		}
	}
	if peer, err := netip.ParseAddrPort(r.RemoteAddr); err == nil {
		x.peer = peer.Addr().Unmap()
	}
	p.readHeaders(&x.exchange, r)
	return x
}

// readHeaders gives an exchange all that it takes from a request's headers.
func (p *Pipeline) readHeaders(x *exchange, r *http.Request) {
	x.isPreflight = r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != ""
	for name, values := range r.Header {
		for _, value := range values {
			x.add(name, value)
		}
	}
	p.identify(x.sender)
}
