package pipeline

import (
	"context"
	"errors"
	"net/http"
	"time"

	"foretile/cache"
	"foretile/internal/budget"
	"foretile/internal/bypass"
	"foretile/internal/splice"
	"foretile/proxy/internal/limit"
	"foretile/proxy/internal/protocol"
	"foretile/upstream"
)

// maxTargetLength bounds the path and query of a request.
const maxTargetLength = 8 << 10

// undiscovered goes with a 503. After a 404, GDAL would write a hole and a cache in front would keep the answer.
const undiscovered = "the origin's layers have not been discovered yet, so it is not known which exist"

// exchange is one request, whichever way it came in, and what has been decided about it.
type exchange struct {
	*sender
	method, target string
	arrived        time.Time
	isPreflight    bool
	// isPreview marks the dashboard's requests, which neither referers nor limits.per_client apply to.
	isPreview bool
	// isCounted and isCountedMiss say which of its client's allowances the request has used.
	isCounted, isCountedMiss bool
	// mayWait is false on the fast path, which must not wait for the network.
	mayWait bool
	// shared says that other requests wait behind this one, so it must not wait for the disk or for room either.
	shared bool
	spare  *[]byte      // see cache.Find
	pipes  *splice.Pool // nil unless the body may be sent from a pipe
	dryRun *dryRun      // nil unless the request is only being explained

	decision
}

// decision is how a request is to be answered.
type decision struct {
	action action
	// variesByAccept says that the tile was chosen by the request's Accept.
	variesByAccept bool
	overLimit      limit.Kind // sendLimited
	retrySeconds   int32      // sendLimited
	// client tells senders apart for limits and for fairness: by the name of their key, the subject of their token, or else their address.
	client  uint64
	keyName string

	route   protocol.Route
	result  cache.Result    // sendTile and sendFailure
	failure *upstream.Error // sendFailure
	version int64           // sendTile, if the route AsksVersion
	bypass  bypass.Reason   // passThrough
	drawn   *drawnMap       // sendMap
	// relayed is the X-Cache with which the relay answered a passThrough, which may be for a cached document. It is "" for a refusal.
	relayed string
	// plain is the tile's body inflated, if the client needs that, and plainHold its room.
	plain     []byte
	plainHold budget.Releaser
}

type action uint8

const (
	// undecided means that the answer needs the network, and mayWait is false. Nothing has been done or counted.
	undecided action = iota
	sendTile
	// inflateTile is a sendTile of a shared exchange that has yet to be inflated.
	inflateTile
	sendMap
	sendFailure
	sendRefusal // the route's
	sendLimited
	sendDocument
	sendPreflight
	passThrough
)

// decide takes a request through every step: size, route, method, auth, the client's rate and cache.
func (p *Pipeline) decide(ctx context.Context, x *exchange) {
	x.client = x.address
	switch {
	case len(x.target) > maxTargetLength:
		x.refuse(http.StatusRequestURITooLong, "the URL is over 8 KiB")
	case x.looped:
		x.refuse(http.StatusLoopDetected, "this request came from this proxy: the origin's URL leads back here")
	case p.findRoute(ctx, x):
		p.decideRoute(ctx, x)
	}
	// These may not have come as far as admit. A preflight is free, since it lacks the credentials that say whose it is.
	if x.action == sendRefusal || x.action == sendPreflight && !x.isPreflight {
		x.takeRequest()
	}
}

// findRoute sets x.route. In drop-in mode, a URL that is not a known tile may become one once
// discovery has run, so it waits for that, or reports false if it may not wait.
func (p *Pipeline) findRoute(ctx context.Context, x *exchange) bool {
	known := p.catalog.Version()
	p.router.Route(&x.route, x.method, x.target)
	if x.route.Kind == protocol.Tile || x.route.Kind == protocol.Map || x.route.Kind == protocol.Script {
		return true
	}
	site := p.scopeAsked(&x.route).Site()
	if site == nil || x.dryRun != nil {
		return true
	}
	if !x.mayWait {
		return false
	}
	site.Await(ctx, x.route.Path, x.route.Query)
	if p.catalog.Version() != known {
		p.router.Route(&x.route, x.method, x.target)
	}
	return true
}

// decideRoute is the rest of decide, for a request whose route is known.
func (p *Pipeline) decideRoute(ctx context.Context, x *exchange) {
	r := &x.route
	reading := x.isReading()
	switch {
	// A preflight has no credentials, so it could never pass a guarded site's auth.
	case x.isPreflight && (r.Kind != protocol.PassThrough || r.Scope.GuardsSite()):
		x.action = sendPreflight
	case r.Kind == protocol.PassThrough, r.FromSite && (!reading || r.Private || x.isPrivate(r.Scope)):
		p.decidePassThrough(x, x.bypassReason())
	case x.method == http.MethodOptions && r.Kind != protocol.Refused:
		x.action = sendPreflight
	case !reading && r.Kind != protocol.Refused:
		x.refuse(http.StatusMethodNotAllowed, "only GET, HEAD and OPTIONS are allowed here")
	default:
		p.decideRead(ctx, x)
	}
}

func (p *Pipeline) decideRead(ctx context.Context, x *exchange) {
	r := &x.route
	if !p.admitRead(x) {
		return
	}
	switch {
	case r.Kind != protocol.Tile && r.Layer != nil && r.Layer.Unready() != nil:
		x.refuse(http.StatusServiceUnavailable, r.Layer.Unready().Message)
	case r.Kind == protocol.Refused && r.UnknownLayer && !p.scopeAsked(r).Complete():
		x.refuse(http.StatusServiceUnavailable, undiscovered)
	case r.Kind == protocol.Refused:
		x.action = sendRefusal
	case r.Kind == protocol.Map:
		p.decideMap(ctx, x)
	case r.Kind != protocol.Tile:
		x.action = sendDocument
	case r.FromSite:
		p.negotiateTile(ctx, x)
	default:
		p.findTile(ctx, x)
	}
	if x.action != sendTile || x.dryRun != nil {
		return
	}
	p.noteVersion(x)
	if x.result.Tile.Gzipped && !x.acceptsGzip() {
		p.inflate(ctx, x)
	}
}

func (x *exchange) isReading() bool {
	return x.method == http.MethodGet || x.method == http.MethodHead
}

func (x *exchange) request() cache.Request {
	return cache.Request{Source: x.route.Source, Coord: x.route.Coord, Viewer: x.viewer, Client: x.client, NoDiskWait: x.shared, Pipes: x.pipes}
}

func (p *Pipeline) findTile(ctx context.Context, x *exchange) {
	switch {
	case x.dryRun != nil:
		p.inspectTile(ctx, x)
	case x.mayWait:
		p.awaitTile(ctx, x)
	default:
		var found bool
		if x.result, found = p.cache.Find(x.request(), x.arrived.UnixNano(), x.spare); found {
			x.action = sendTile
		}
	}
}

func (p *Pipeline) awaitTile(ctx context.Context, x *exchange) {
	admitted, err := p.awaitWithinLimit(ctx, x)
	if !admitted {
		return
	}
	if err != nil {
		p.decideFailure(x, err)
		return
	}
	x.action = sendTile
	if upstream.IsStaleCopy(x.result.Tile) { // which a proxy that follows us has to be told in turn
		x.result.Outcome = cache.Stale
	}
	p.counters.countNotStored(x.result.NotStored)
}

// decideFailure is for a request whose tiles the cache could not give.
func (p *Pipeline) decideFailure(x *exchange, err error) {
	switch failure, failed := errors.AsType[*upstream.Error](err); {
	case !failed: // the client has left, or we are shutting down
		x.refuse(http.StatusServiceUnavailable, "the request was cancelled")
	case x.retriesAlone(failure):
		p.decidePassThrough(x, bypass.Refused)
	default:
		p.fail(x, failure)
	}
}

func (p *Pipeline) fail(x *exchange, failure *upstream.Error) {
	x.action, x.failure = sendFailure, failure
	p.counters.countNotStored(failure.Reason)
}

func (x *exchange) refuse(status int, message string) {
	x.action, x.route.Refusal = sendRefusal, protocol.Plain(status, message)
}
