package protocol

import (
	"net/http"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/upstream"
)

// xyz is /{layer}/{z}/{x}/{y} and what goes with it: /{z}/{x}/{y} for the default layer,
// /tile?L=&X=&Y=, /{layer}.json and /{layer}/changes.
type xyz struct{ catalog *upstream.Catalog }

var (
	noSuchLayer = Plain(http.StatusNotFound, "no such layer: /WMTSCapabilities.xml lists them")
	notFound    = Plain(http.StatusNotFound, "not found: tiles are at /{layer}/{z}/{x}/{y}, and /WMTSCapabilities.xml lists the layers")
)

// Match is certain only of a layer that exists.
func (p xyz) Match(path, rawQuery string) (Route, bool) {
	r := Route{Path: path, Query: rawQuery}
	named := func(segment string) *upstream.Layer { return p.catalog.Layer(percent.Decode(segment)) }
	switch s, count := split(path); {
	case count == 4:
		return r.xyzTile(named(s[0]), s[1], s[2], s[3])
	case count == 3 && !isNumber(s[0]) && p.catalog.Site() != nil: // it may be anything of the origin's
	case count == 3 && !isNumber(s[0]) && named(s[0]) != nil:
		return r.refuse(Plain(http.StatusBadRequest, "a tile's address is /{layer}/{z}/{x}/{y}")), true
	case count == 3:
		return r.xyzTile(p.catalog.Default(), s[0], s[1], s[2])
	case count == 2 && s[1] == "changes":
		if layer := named(s[0]); layer != nil {
			r.Kind = Changes
			r.setLayer(layer)
			return r, true
		}
	case count == 1 && isTilePage(s[0]):
		return p.matchKVP(r)
	case count == 1 && strings.HasSuffix(s[0], ".json"):
		layer := named(strings.TrimSuffix(s[0], ".json"))
		if layer == nil || !layer.HasXYZ() {
			return r.refuse(noSuchLayer), false
		}
		r.Kind = TileJSON
		r.setLayer(layer)
		return r, true
	case strings.Count(path, "/") > 4: // a layer's name may hold a slash that the client did not escape
		all := strings.Split(path, "/")
		name, last := strings.Join(all[1:len(all)-3], "/"), all[len(all)-3:]
		if layer := named(name); layer != nil {
			return r.xyzTile(layer, last[0], last[1], last[2])
		}
	}
	return r.refuse(notFound), false
}

func isTilePage(name string) bool {
	return strings.EqualFold(name, "tile") || strings.EqualFold(name, "tile.aspx")
}

func (p xyz) matchKVP(r Route) (Route, bool) {
	layer := p.catalog.Default()
	if name, named := query.Parse(r.Query).Lookup("layer"); named {
		layer = p.catalog.Layer(name)
	}
	if layer == nil {
		return r.refuse(noSuchLayer), false
	}
	r.setLayer(layer)
	q := query.Parse(r.Query) // again, since it may have lost the key
	fault := r.locate(address{q.Get("l"), q.Get("x"), q.Get("y"), upstream.Variant{Query: q.Without("l", "x", "y", "layer").Raw()}})
	return r.explain(fault, "L (the zoom level), X and Y are whole numbers"), true
}

func (r *Route) xyzTile(layer *upstream.Layer, z, x, last string) (Route, bool) {
	if layer == nil {
		return r.refuse(noSuchLayer), false
	}
	r.setLayer(layer)
	fault := r.locate(r.pathAddress(z, x, last))
	return r.explain(fault, "z, x and y are whole numbers, and y may end in @2x and a format such as .png"), true
}

// explain turns a fault into a plain refusal. form says what a well-formed address is.
func (r *Route) explain(fault addressFault, form string) Route {
	switch fault {
	case malformed:
		return r.refuse(Plain(http.StatusBadRequest, "malformed tile address: "+form))
	case noMercator:
		return r.refuse(Plain(http.StatusNotFound, "this layer has no web-mercator grid: use the origin's own WMTS URLs"))
	case noVariant:
		message := "this layer has no such format or scale"
		if r.Layer.Extension != "" {
			message += ": its tiles end in ." + r.Layer.Extension
		}
		return r.refuse(Plain(http.StatusNotFound, message))
	case outOfRange:
		return r.refuse(Plain(http.StatusNotFound, outsideLimits))
	}
	return *r
}
