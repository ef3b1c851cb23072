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

// response writes the answer to one request through an http.ResponseWriter.
type response struct {
	http.ResponseWriter
	exchange
	r *http.Request
	// mount is the path at which another program has mounted the proxy, if it has.
	mount string
	// status and bytes are what was sent, for the counters and the access log.
	status int
	bytes  int64
	// recorded says that the request has been counted and logged, as a stream is when it opens.
	recorded bool
}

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

// write carries out a decision.
func (p *Pipeline) write(x *response) {
	// Deferred, because a pass-through that breaks off ends in a panic.
	defer p.recordOnce(x)
	switch x.action {
	case sendTile:
		defer x.takeHold().Release()
		status, lines, body := x.renderTile(make([]byte, 0, 512), time.Now().UnixNano())
		x.setLines(lines)
		x.send(status, body)
	case sendLimited:
		x.writeLimited()
	case sendMap:
		x.writeMap()
	case sendFailure:
		x.writeFailure()
	case sendRefusal:
		x.writeRefusal()
	case sendPreflight:
		x.writePreflight()
	case sendDocument:
		p.writeDocument(x)
	case passThrough:
		p.writePassThrough(x)
	}
}

func (p *Pipeline) recordOnce(x *response) {
	if !x.recorded {
		x.recorded = true
		p.record(&x.exchange, x.status, x.bytes)
	}
}

func (x *response) writeRefusal() {
	x.setCORS()
	header, refusal := x.Header(), x.route.Refusal
	switch refusal.Status {
	case http.StatusUnauthorized:
		header.Set("WWW-Authenticate", `Bearer realm="foretile"`)
	case http.StatusMethodNotAllowed:
		header.Set("Allow", allowedMethods)
	case http.StatusServiceUnavailable:
		if x.route.UnknownLayer {
			header.Set("Retry-After", "1")
		}
	}
	header.Set("Content-Type", refusal.ContentType)
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	x.versionMissingTile()
	x.send(refusal.Status, []byte(refusal.Body))
}

// send writes a whole answer, giving the client limits.write_timeout to take it.
func (x *response) send(status int, body []byte) {
	_ = http.NewResponseController(x.ResponseWriter).SetWriteDeadline(time.Now().Add(x.settings.Limits.WriteTimeout))
	x.WriteHeader(status)
	if len(body) > 0 {
		_, _ = x.Write(body) // a client that has left needs no answer
		if x.method == http.MethodHead {
			x.bytes = 0
		}
	}
}

func (x *response) WriteHeader(status int) {
	x.status = status
	if x.action == passThrough && x.route.Scope.GuardsSite() {
		markPrivate(x.Header())
	}
	x.ResponseWriter.WriteHeader(status)
}

func (x *response) Write(p []byte) (int, error) {
	if x.status == 0 {
		x.WriteHeader(http.StatusOK)
	}
	n, err := x.ResponseWriter.Write(p)
	x.bytes += int64(n)
	return n, err
}

func (x *response) Unwrap() http.ResponseWriter { return x.ResponseWriter }
