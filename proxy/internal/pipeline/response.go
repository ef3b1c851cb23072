package pipeline

import (
	"net/http"
	"strings"
	"time"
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
	x.setMissingTileVersion()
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

// setLines sets the headers that the fast path would have sent as bytes.
func (x *response) setLines(lines []byte) {
	header, text := x.Header(), string(lines)
	values := make([]string, 0, strings.Count(text, "\n"))
	var exposed []string // the one header that may come twice
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(line, ": ")
		values = append(values, strings.TrimSuffix(value, "\r\n"))
		if name == "Access-Control-Expose-Headers" && exposed != nil {
			header[name] = append(exposed, values[len(values)-1])
			continue
		}
		header[http.CanonicalHeaderKey(name)] = values[len(values)-1 : len(values) : len(values)]
		if name == "Access-Control-Expose-Headers" {
			exposed = header[name]
		}
	}
}
