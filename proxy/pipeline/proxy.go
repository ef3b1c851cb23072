// Package pipeline is the tile listener's HTTP: it works out which tile a request is
// for, checks that the client may have it, asks the cache and writes the answer.
package pipeline

import (
	"errors"
	"hash/maphash"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-chi/chi/v5"

	"foretile/cache"
	"foretile/config"
	"foretile/proxy/catalog"
	"foretile/proxy/fastpath"
	"foretile/proxy/internal/auth"
	"foretile/upstream"
)

// maxTargetLength bounds the path and query of a request.
const maxTargetLength = 8 << 10

// Options are a Proxy's parts.
type Options struct {
	Config   *config.Config
	Catalog  *catalog.Catalog
	Cache    *cache.Cache
	Upstream *upstream.Client
	Log      *slog.Logger
}

// Proxy is an http.Handler and a fastpath.Responder.
type Proxy struct {
	catalog *catalog.Catalog
	site    catalog.Site // nil outside drop-in mode
	cache   *cache.Cache
	via     string
	log     *slog.Logger

	settings atomic.Pointer[settings]
	routes   *chi.Mux
	memo     atomic.Pointer[memo]
	auth     *auth.Checker
	counters *counters
	access   accessLog
	salt     maphash.Seed
}

// settings is the config and what follows from it.
type settings struct {
	*config.Config
	anyOrigin bool
	// siteGuarded says that some discovered layer has auth.
	siteGuarded bool
}

// New returns a proxy. Close it after its last request.
func New(o Options) (*Proxy, error) {
	checker, err := auth.NewChecker(o.Upstream.NewTransport(), o.Log)
	if err != nil {
		return nil, err
	}
	p := &Proxy{
		catalog: o.Catalog, site: o.Catalog.Site(), cache: o.Cache, via: o.Upstream.Via(), log: o.Log,
		routes: newRoutes(), auth: checker, counters: newCounters(o.Catalog), salt: maphash.MakeSeed(),
	}
	p.access.log = o.Log
	if err := p.Reload(o.Config); err != nil {
		checker.Close()
		return nil, err
	}
	return p, nil
}

// Reload applies new settings and reopens the access log. On an error nothing changes.
func (p *Proxy) Reload(cfg *config.Config) error {
	if err := p.access.open(cfg.Log.Access); err != nil {
		return err
	}
	s := &settings{Config: cfg, siteGuarded: p.site != nil && cfg.Defaults.Auth != nil}
	for _, origin := range cfg.CORS.Origins {
		s.anyOrigin = s.anyOrigin || origin == "*"
	}
	for _, layer := range cfg.Layers {
		s.siteGuarded = s.siteGuarded || p.site != nil && layer.URL == "" && layer.Auth != nil
	}
	p.settings.Store(s)
	return nil
}

// Close flushes the access log.
func (p *Proxy) Close() { p.access.close() }

// exchange is one request on the net/http path.
type exchange struct {
	*recorder
	r        *http.Request
	settings *settings
	headers  requestHeaders
	route    route
	outcome  outcome
	// fetchFailure is set if the hit loop has already tried to fetch the tile.
	fetchFailure error
}

func (p *Proxy) newExchange(w http.ResponseWriter, r *http.Request) *exchange {
	x := &exchange{recorder: &recorder{ResponseWriter: w}, r: r, settings: p.settings.Load(), outcome: uncounted}
	x.headers = headersOf(r, x.settings)
	return x
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	started := time.Now()
	x := p.newExchange(w, r)
	if late, ok := errors.AsType[lateFailure](fastpath.Failure(r.Context())); ok {
		x.fetchFailure, started = late.error, late.arrived
	}
	target := r.RequestURI
	if !strings.HasPrefix(target, "/") { // the absolute form, whose host means nothing to us
		target = r.URL.RequestURI()
	}
	// Deferred, because a pass-through that breaks off ends in a panic.
	defer func() {
		p.record(x.settings, &x.headers, &x.route, served{r.Method, x.status, x.bytes, x.outcome, started})
	}()
	switch {
	case len(target) > maxTargetLength:
		x.refuse(plainRefusal(http.StatusRequestURITooLong, "the URL is over 8 KiB"))
	case strings.Contains(x.headers.via, p.via):
		x.refuse(plainRefusal(http.StatusLoopDetected, "this request came from this proxy: the origin's URL leads back here"))
	default:
		known := p.catalog.Version()
		x.route = p.resolve(x.settings, target, r.Method)
		if p.site != nil && x.route.kind != tileRoute {
			if p.site.Await(r.Context(), x.route.path, x.route.query); p.catalog.Version() != known {
				x.route = p.resolve(x.settings, target, r.Method)
			}
		}
		p.dispatch(x)
	}
}

func (p *Proxy) dispatch(x *exchange) {
	route, method := &x.route, x.r.Method
	reading := method == http.MethodGet || method == http.MethodHead
	switch {
	// A preflight has no credentials, so it could never pass a guarded site's auth.
	case isPreflight(x.r) && (route.kind != passThrough || x.settings.siteGuarded):
		x.preflight()
	case route.kind == passThrough, route.fromSite && (!reading || route.private || x.headers.private):
		p.passThrough(x)
	case method == http.MethodOptions && route.kind != refusedRoute:
		x.preflight()
	case !reading && route.kind != refusedRoute:
		x.Header().Set("Allow", allowedMethods)
		x.refuse(plainRefusal(http.StatusMethodNotAllowed, "only GET, HEAD and OPTIONS are allowed here"))
	case !p.admit(x, route.layer, route.rule), !p.admitToParts(x):
	case route.kind == refusedRoute:
		x.refuse(route.refusal)
	case route.kind == tileRoute:
		p.serveTile(x)
	case route.kind == tileJSONRoute:
		p.serveTileJSON(x)
	case route.kind == capabilitiesRoute:
		p.serveCapabilities(x)
	case route.kind == changesRoute:
		p.serveChanges(x)
	}
}

// refuse answers with an error of our own.
func (x *exchange) refuse(refusal catalog.Refusal) {
	if x.outcome == uncounted {
		x.outcome = refused
	}
	x.setCORS()
	header := x.Header()
	header.Set("Content-Type", refusal.ContentType)
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	x.send(refusal.Status, []byte(refusal.Body))
}

// send writes a whole answer, giving the client limits.write_timeout to take it.
func (x *exchange) send(status int, body []byte) {
	_ = http.NewResponseController(x.ResponseWriter).SetWriteDeadline(time.Now().Add(x.settings.Limits.WriteTimeout))
	x.WriteHeader(status)
	if len(body) > 0 {
		_, _ = x.Write(body) // a client that has left needs no answer
		if x.r.Method == http.MethodHead {
			x.bytes = 0
		}
	}
}

func plainRefusal(status int, message string) catalog.Refusal {
	return catalog.Refusal{Status: status, ContentType: "text/plain; charset=utf-8", Body: message + "\n"}
}

// recorder notes what was sent, for the counters and the access log.
type recorder struct {
	http.ResponseWriter
	status int
	bytes  int64
}

func (r *recorder) WriteHeader(status int) {
	r.status = status
	r.ResponseWriter.WriteHeader(status)
}

func (r *recorder) Write(p []byte) (int, error) {
	if r.status == 0 {
		r.WriteHeader(http.StatusOK)
	}
	n, err := r.ResponseWriter.Write(p)
	r.bytes += int64(n)
	return n, err
}

func (r *recorder) Unwrap() http.ResponseWriter { return r.ResponseWriter }
