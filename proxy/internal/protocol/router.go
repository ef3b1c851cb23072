package protocol

import (
	"cmp"
	"net/http"
	"strings"
	"sync/atomic"

	"foretile/config"
	"foretile/upstream"
)

// A urlFamily is the URLs of one protocol, such as XYZ or WMTS.
type urlFamily interface {
	// match fills in a route from its Path and Query, and reports whether the URL certainly belongs to
	// this family. If not, the route is what to answer should no other family match.
	match(r *Route) bool
}

// Router reads a request's target with each protocol in turn.
type Router struct {
	// NoteFor, if set before the first use, is called when the route to a tile is remembered, and its result is kept in
	// Route.LayerNote. That saves each later request a lookup by the layer's name, which is slow among thousands.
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
	// A plain /{layer}/{z}/{x}/{y} is quicker to parse than to look up in the memo. That is not for drop-in mode,
	// where the origin's own paths come first.
	if rt.catalog.Site() == nil && !strings.Contains(target, "?") && !strings.Contains(target, "%") && strings.Count(target, "/") <= 4 {
		*r = Route{Scope: &rt.catalog.Scope, Path: target}
		if (xyz{}).match(r) && r.Kind == Tile {
			return
		}
	}
	rt.recall(r, s, target)
}

// resolve reads a target without the memo. In drop-in mode a URL could be the origin's or ours, and this is the order of preference:
//
//  1. a path that the origin's documents advertise;
//  2. one of our own routes, for a layer that exists, unless we would refuse what is a tile at the origin;
//  3. any other path below the origin's URL.
//
// ownMethod is true for the methods that our own routes answer: GET, HEAD and OPTIONS. With any other, 3 comes before 2.
func (rt *Router) resolve(target string, ownMethod bool) *Route {
	r := new(Route)
	r.Path, r.Query, _ = strings.Cut(target, "?")
	r.Query, r.Version, r.AsksVersion = takeVersion(r.Query)
	r.Scope, r.Path = rt.enterScope(r.Path)
	if r.Scope.GuardsSite() { // any of the origin's URLs may then carry a layer's key
		r.takeKey()
	}
	if r.Scope.Site() != nil {
		isAdvertised := dropIn{}.match(r)
		if isAdvertised || r.FromSite && !ownMethod {
			return r
		}
	}
	ours := new(Route)
	for _, family := range ownFamilies(r) {
		*ours = Route{Scope: r.Scope, Path: r.Path, Query: r.Query, Key: r.Key, Version: r.Version, AsksVersion: r.AsksVersion}
		if !family.match(ours) {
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
	layerFamilies = []urlFamily{wmts{}, terrain{}, xyz{}}
	apiFamilies   = []urlFamily{ogcapi{}}
	wmsFamilies   = []urlFamily{wms{}}
)

// ownFamilies returns the families of our own to try, for a path that the origin does not advertise.
func ownFamilies(r *Route) []urlFamily {
	if isOwnWMS(r) {
		return wmsFamilies
	}
	if !isAPIPath(r.Path) || r.FromSite && ownsAPI(r.Scope.Site()) {
		return layerFamilies
	}
	return apiFamilies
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
