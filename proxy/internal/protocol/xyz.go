package protocol

import (
	"net/http"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/upstream"
)

// xyz is /{layer}/{z}/{x}/{y} and what goes with it: /{z}/{x}/{y} for the default layer,
// /tile?L=&X=&Y=, /{layer}.json, /{layer}/changes and /foretile.js.
type xyz struct{}

var (
	noSuchLayer = Plain(http.StatusNotFound, "no such layer: /WMTSCapabilities.xml lists them")
	noTileJSON  = Plain(http.StatusNotFound, "TileJSON is only for layers in web mercator: use /WMTSCapabilities.xml, /ogcapi or the origin's own URLs")
	notFound    = Plain(http.StatusNotFound, "not found: tiles are at /{layer}/{z}/{x}/{y}, and /WMTSCapabilities.xml lists the layers")
)

// match reports true only for /foretile.js, and for a URL that names a layer which exists.
func (p xyz) match(r *Route) bool {
	named := func(segment string) *upstream.Layer { return r.Scope.Layer(percent.Decode(segment)) }
	r.refuse(notFound)
	switch segments, count := split(r.Path); {
	case count == 4:
		return r.matchTile(named(segments[0]), segments[1], segments[2], segments[3])
	case count == 3 && !isNumber(segments[0]) && r.Scope.Site() != nil: // it may be anything of the origin's
	case count == 3 && !isNumber(segments[0]) && named(segments[0]) != nil:
		r.refuse(Plain(http.StatusBadRequest, "a tile's address is /{layer}/{z}/{x}/{y}"))
		return true
	case count == 3:
		return r.matchTile(r.Scope.Default(), segments[0], segments[1], segments[2])
	case count == 2 && segments[1] == "changes":
		return r.matchDocument(Changes, named(segments[0]))
	case count == 1 && segments[0] == "foretile.js":
		r.Kind = Script
		return true
	case count == 1 && isKVPEndpoint(segments[0]):
		return p.matchKVP(r)
	case count == 1 && strings.HasSuffix(segments[0], ".json"):
		return r.matchTileJSON(named(strings.TrimSuffix(segments[0], ".json")))
	case strings.Count(r.Path, "/") > 4: // a layer's name may hold a slash that the client did not escape
		all := strings.Split(r.Path, "/")
		layer, last := named(strings.Join(all[1:len(all)-3], "/")), all[len(all)-3:]
		r.UnknownLayer = layer == nil && isNumber(last[0]) && isNumber(last[1])
		return layer != nil && r.matchTile(layer, last[0], last[1], last[2])
	}
	return false
}

// isKVPEndpoint reports a path that takes the address of a tile as key-value pairs, in its query.
func isKVPEndpoint(name string) bool {
	return strings.EqualFold(name, "tile") || strings.EqualFold(name, "tile.aspx")
}

// matchDocument makes r the route to one of a layer's documents, and reports false if layer is nil.
func (r *Route) matchDocument(kind Kind, layer *upstream.Layer) bool {
	r.UnknownLayer = layer == nil
	if layer != nil {
		r.Kind = kind
		r.setLayer(layer)
	}
	return layer != nil
}

// matchTileJSON reports false if there is no such document, since the origin may have one at that path.
func (r *Route) matchTileJSON(layer *upstream.Layer) bool {
	if layer != nil && !layer.HasXYZ() {
		r.setLayer(layer) // so that its auth is checked before the refusal is sent
		r.refuse(noTileJSON)
		return false
	}
	r.refuse(noSuchLayer)
	return r.matchDocument(TileJSON, layer)
}

func (p xyz) matchKVP(r *Route) bool {
	layer := r.Scope.Default()
	if name, named := query.Parse(r.Query).Lookup("layer"); named {
		layer = r.Scope.Layer(name)
	}
	if layer == nil {
		r.refuse(noSuchLayer)
		r.UnknownLayer = true
		return false
	}
	r.setLayer(layer)
	q := query.Parse(r.Query) // again, since setLayer may have taken the key out of it
	variant := upstream.Variant{Query: q.Without("l", "x", "y", "layer").Raw()}
	r.locateXYZ(address{q.Get("l"), q.Get("x"), q.Get("y"), variant}, "L (the zoom level), X and Y are whole numbers")
	return true
}

func (r *Route) matchTile(layer *upstream.Layer, z, x, last string) bool {
	if layer == nil {
		r.refuse(noSuchLayer)
		r.UnknownLayer = isNumber(z) && isNumber(x)
		return false
	}
	r.setLayer(layer)
	r.locateXYZ(r.pathAddress(z, x, last), "z, x and y are whole numbers, and y may end in @2x and a format such as .png")
	return true
}

func (r *Route) locateXYZ(a address, form string) {
	if status, message := r.locatePlain(a, form); status != http.StatusOK {
		r.refuse(Plain(status, message))
	}
}
