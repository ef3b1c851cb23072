package pipeline

import (
	"net/http"
	"strings"
	"sync"

	"github.com/go-chi/chi/v5"

	"foretile/config"
	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/proxy/catalog"
	"foretile/tile"
	"foretile/upstream"
)

type routeKind uint8

const (
	refusedRoute routeKind = iota
	tileRoute
	tileJSONRoute
	capabilitiesRoute
	changesRoute
	passThrough
)

// route is what a request's path and query mean. Both paths through the proxy get it from resolve.
type route struct {
	kind    routeKind
	source  *upstream.Source // tileRoute
	coord   tile.Coord
	about   *catalog.Layer  // tileJSONRoute and changesRoute
	refusal catalog.Refusal // refusedRoute
	// layer and rule are what to check before answering, even with a refusal.
	layer string
	rule  *config.Auth
	// path and query are as sent, less the layer key.
	path, query, key string
	// fromSite marks one of the origin's own URLs, and private one with a credential in its query.
	fromSite, private bool
	// wmts asks for failures as OGC exception reports.
	wmts bool
}

const (
	layerTilePattern   = "/{layer}/{z}/{x}/{y}"
	defaultTilePattern = "/{z}/{x}/{y}"
	wmtsTilePattern    = "/{layer}/{set}/{z}/{x}/{y}"
	changesPattern     = "/{layer}/changes"
	topPattern         = "/{name}" // /tile, /WMTSCapabilities.xml and /{layer}.json
)

// newRoutes returns a mux that only matches: the hit loop has no http.Request to give a handler.
func newRoutes() *chi.Mux {
	mux := chi.NewMux()
	for _, pattern := range []string{layerTilePattern, defaultTilePattern, wmtsTilePattern, changesPattern, topPattern} {
		mux.Get(pattern, http.NotFound)
	}
	return mux
}

var routeContexts = sync.Pool{New: func() any { return chi.NewRouteContext() }}

// resolve prefers a path that the origin advertises, then our own routes for known layers, then pass-through.
func (p *Proxy) resolve(s *settings, target, method string) route {
	var r route
	r.path, r.query, _ = strings.Cut(target, "?")
	if p.site == nil {
		p.resolveOwn(&r)
		return r
	}
	if s.siteGuarded {
		r.takeKey()
	}
	match := p.site.Match(r.path, r.query)
	switch match.Kind {
	case catalog.Outside:
		p.resolveOwn(&r)
		return r
	case catalog.Unadvertised:
		own := r
		if ours := method == http.MethodGet || method == http.MethodHead || method == http.MethodOptions; ours && p.resolveOwn(&own) {
			return own
		}
		r.kind = passThrough
	case catalog.Advertised:
		r.kind = passThrough
	case catalog.Tile:
		r.kind, r.source, r.coord, r.wmts = tileRoute, match.Source, match.Coord, match.WMTS
	case catalog.Refused:
		r.kind, r.refusal = refusedRoute, match.Refusal
	}
	if match.Source != nil {
		r.layer, r.rule = match.Source.Layer, match.Source.Settings.Auth
	}
	r.fromSite, r.private = true, query.Parse(r.query).Has(s.Credentials.Params...)
	return r
}

// resolveOwn reads r's path as one of our routes, and reports whether it is one, for a known layer.
func (p *Proxy) resolveOwn(r *route) bool {
	found := routeContexts.Get().(*chi.Context)
	defer routeContexts.Put(found)
	found.Reset()
	pattern := p.routes.Find(found, http.MethodGet, r.path)
	values := found.URLParams.Values
	switch pattern {
	case layerTilePattern:
		return p.resolveXYZ(r, p.layerIn(values[0]), values[1], values[2], values[3])
	case defaultTilePattern:
		if p.site != nil && !isNumber(values[0]) {
			break
		}
		if layer := p.layerIn(values[0]); layer != nil && !isNumber(values[0]) {
			return r.refuse(http.StatusBadRequest, "a tile's address is /{layer}/{z}/{x}/{y}")
		}
		return p.resolveXYZ(r, p.catalog.Default(), values[0], values[1], values[2])
	case wmtsTilePattern:
		if layer := p.layerIn(values[0]); layer != nil && isMatrixSet(layer, values[1]) {
			return resolveWMTSPath(r, layer, values[2], values[3], values[4])
		}
	case changesPattern:
		if layer := p.layerIn(values[0]); layer != nil {
			r.kind = changesRoute
			return r.concern(layer)
		}
	case topPattern:
		return p.resolveTop(r, values[0])
	}
	return p.resolveSlashedName(r)
}

func (p *Proxy) resolveTop(r *route, name string) bool {
	switch {
	case strings.EqualFold(name, "tile"), strings.EqualFold(name, "tile.aspx"):
		return p.resolveKVP(r)
	case strings.EqualFold(name, "WMTSCapabilities.xml"):
		return r.capabilities()
	}
	if name, isJSON := strings.CutSuffix(name, ".json"); isJSON {
		if layer := p.layerIn(name); layer != nil && layer.XYZ != nil {
			r.kind = tileJSONRoute
			return r.concern(layer)
		}
		return r.noSuchLayer()
	}
	return r.notFound()
}

// resolveSlashedName serves a layer whose name holds a slash that the client did not escape.
func (p *Proxy) resolveSlashedName(r *route) bool {
	segments := strings.Split(r.path, "/")
	if n := len(segments); n > 5 {
		if layer := p.layerIn(strings.Join(segments[1:n-3], "/")); layer != nil {
			return p.resolveXYZ(r, layer, segments[n-3], segments[n-2], segments[n-1])
		}
	}
	return r.notFound()
}

func (p *Proxy) layerIn(segment string) *catalog.Layer {
	return p.catalog.Layer(percent.Decode(segment))
}

// concern ties the route to a layer and its auth. It returns true, as the route is ours.
func (r *route) concern(layer *catalog.Layer) bool {
	r.about, r.layer, r.rule = layer, layer.Name, layer.Settings.Auth
	if r.rule != nil {
		r.takeKey()
	}
	return true
}

func (r *route) capabilities() bool {
	r.kind = capabilitiesRoute
	r.takeKey()
	return true
}

func (r *route) takeKey() {
	q := query.Parse(r.query)
	if key, found := q.Lookup("key"); found {
		r.key, r.query = key, q.Without("key").Raw()
	}
}

// refuse returns true, as the route is ours.
func (r *route) refuse(status int, message string) bool {
	r.kind, r.refusal = refusedRoute, plainRefusal(status, message)
	return true
}

func (r *route) noSuchLayer() bool {
	r.refuse(http.StatusNotFound, "no such layer: /WMTSCapabilities.xml lists them")
	return false
}

func (r *route) notFound() bool {
	r.refuse(http.StatusNotFound, "not found: tiles are at /{layer}/{z}/{x}/{y}, and /WMTSCapabilities.xml lists the layers")
	return false
}
