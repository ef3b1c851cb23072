package protocol

import (
	"cmp"
	"net/http"
	"strings"
	"sync/atomic"

	"foretile/config"
	"foretile/upstream"
)

// A Protocol is one family of URLs.
type Protocol interface {
	// Match fills in a route from its Path and Query, and reports whether the URL is certainly
	// its own. If not, the route is what to answer should no other protocol want it.
	Match(r *Route) bool
}

// Router reads a request's target with each protocol in turn.
type Router struct {
	// NoteFor, if set before the first use, is asked about a layer when a route to one of its tiles is remembered.
	// That saves each later request a lookup by the layer's name, which is slow among thousands.
	NoteFor func(layer string) any

	catalog  *upstream.Catalog
	settings atomic.Pointer[settings]
	memo     atomic.Pointer[memo]
}

// settings is what routes depend on, besides the catalog.
type settings struct {
	memorySize   int64
	publicPrefix string
}

// NewRouter returns a router, which needs a Reload before its first use.
func NewRouter(catalog *upstream.Catalog) *Router {
	return &Router{catalog: catalog}
}

// Reload applies new settings.
func (rt *Router) Reload(cfg *config.Config) {
	rt.settings.Store(&settings{memorySize: cfg.Cache.Memory.Size, publicPrefix: publicPrefix(cfg.PublicURL)})
}

// Route reads a request's target into r. The route of a tile that is often asked for costs no
// allocation, and may point into target. Routes are passed by pointer because copies of them
// would double the stack of every connection.
func (rt *Router) Route(r *Route, method, target string) {
	s := rt.settings.Load()
	if method != http.MethodGet && method != http.MethodHead && method != http.MethodOptions {
		*r = *rt.resolvePublic(s, target, false)
		return
	}
	// The commonest URL is quicker to read than to look up. With a site, the origin's own paths would win over it.
	if rt.catalog.Site() == nil && !strings.Contains(target, "?") && !strings.Contains(target, "%") && strings.Count(target, "/") <= 4 {
		*r = Route{Scope: &rt.catalog.Scope, Path: target}
		if (xyz{}).Match(r) && r.Kind == Tile {
			return
		}
	}
	rt.recall(r, s, target)
}

// resolve prefers a path that the origin advertises, then our own routes for known layers, then the origin's other
// paths. A tile of the origin's also wins over our refusal. ownMethod says that our own routes answer the request's method.
func (rt *Router) resolve(target string, ownMethod bool) *Route {
	r := new(Route)
	r.Path, r.Query, _ = strings.Cut(target, "?")
	r.Query, r.Version, r.AsksVersion = takeVersion(r.Query)
	r.Scope, r.Path = rt.enterScope(r.Path)
	if r.Scope.GuardsSite() { // any of the origin's URLs may then carry a layer's key
		r.takeKey()
	}
	if r.Scope.Site() != nil && (dropIn{}.Match(r) || r.FromSite && !ownMethod) {
		return r
	}
	ours := new(Route)
	for _, protocol := range ownProtocols(r) {
		*ours = Route{Scope: r.Scope, Path: r.Path, Query: r.Query, Key: r.Key, Version: r.Version, AsksVersion: r.AsksVersion}
		if !protocol.Match(ours) {
			continue
		}
		if ours.Kind == Refused && r.Kind == Tile {
			return r
		}
		return ours
	}
	if r.FromSite {
		r.UnknownLayer = r.Kind == PassThrough && ours.UnknownLayer
		return r
	}
	return ours
}

var (
	layerProtocols = []Protocol{wmts{}, terrain{}, xyz{}}
	apiProtocols   = []Protocol{ogcapi{}}
	wmsProtocols   = []Protocol{wms{}}
)

// ownProtocols returns those to try for a route that the origin does not advertise.
func ownProtocols(r *Route) []Protocol {
	if isOwnWMS(r) {
		return wmsProtocols
	}
	if !isAPIPath(r.Path) || r.FromSite && ownsAPI(r.Scope.Site()) {
		return layerProtocols
	}
	return apiProtocols
}

// ownsAPI reports whether a path below /ogcapi that lies under the origin's is meant for the origin.
// It is if the origin's URL has a path, since that path must then start with /ogcapi.
func ownsAPI(site *upstream.Site) bool { return site.Match("/", "").Kind == upstream.Outside }

// enterScope returns the scope that a path is in, and the rest of the path.
func (rt *Router) enterScope(path string) (*upstream.Scope, string) {
	first, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	if scope := rt.catalog.Named(first); scope != nil && strings.HasPrefix(path, "/") {
		return scope, cmp.Or(path[1+len(first):], "/")
	}
	return &rt.catalog.Scope, path
}

// split returns a path's first five segments, and how many it has in all. The count is 0 if it ends in a slash.
func split(path string) (segments [5]string, count int) {
	rest, more := strings.CutPrefix(path, "/")
	for ; more; count++ {
		var segment string
		segment, rest, more = strings.Cut(rest, "/")
		if count < len(segments) {
			segments[count] = segment
		}
	}
	if strings.HasSuffix(path, "/") {
		return segments, 0
	}
	return segments, count
}
