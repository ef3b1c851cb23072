package pipeline

import (
	"context"
	"errors"
	"net/http"

	"foretile/internal/bypass"
	"foretile/proxy/internal/protocol"
	"foretile/upstream"
)

// maxTargetLength bounds the path and query of a request.
const maxTargetLength = 8 << 10

// undiscoveredMessage goes with a 503. After a 404, GDAL would write a hole and a cache in front would keep the answer.
const undiscoveredMessage = "the origin's layers have not been discovered yet, so it is not known which exist"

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
	case r.Kind == protocol.PassThrough, r.FromSite && (!reading || r.Private || x.hasOriginCredentials(r.Scope)):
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
		x.refuse(http.StatusServiceUnavailable, undiscoveredMessage)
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

// decideFailure is for a request whose tiles the cache could not give.
func (p *Pipeline) decideFailure(x *exchange, err error) {
	switch failure, failed := errors.AsType[*upstream.Error](err); {
	case !failed: // the client has left, or we are shutting down
		x.refuse(http.StatusServiceUnavailable, "the request was cancelled")
	case x.passesThroughAfter(failure):
		p.decidePassThrough(x, bypass.Refused)
	default:
		p.fail(x, failure)
	}
}

func (p *Pipeline) fail(x *exchange, failure *upstream.Error) {
	x.action, x.failure = sendFailure, failure
	p.counters.countNotStored(failure.Reason)
}
