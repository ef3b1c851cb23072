package pipeline

import (
	"cmp"
	"net/http"
	"strings"

	"foretile/internal/query"
	"foretile/proxy/catalog"
	"foretile/proxy/wmts"
	"foretile/tile"
)

// resolveKVP reads /tile, which takes L, X and Y, or else a WMTS request.
func (p *Proxy) resolveKVP(r *route) bool {
	q := query.Parse(r.query)
	if q.Has("service", "request") {
		return p.resolveWMTS(r)
	}
	layer := p.catalog.Default()
	if name, named := q.Lookup("layer"); named {
		layer = p.catalog.Layer(name)
	}
	if layer == nil {
		return r.noSuchLayer()
	}
	r.concern(layer)
	a := address{q.Get("l"), q.Get("x"), q.Get("y"), catalog.Variant{Query: query.Parse(r.query).Without("l", "x", "y", "layer").Raw()}}
	fault := r.locate(layer, a)
	if fault == malformed {
		return r.refuse(http.StatusBadRequest, "malformed tile address: L (the zoom level), X and Y are whole numbers")
	}
	return r.explain(layer, fault)
}

var getTileParams = []string{"service", "request", "version", "layer", "style", "format", "tilematrixset", "tilematrix", "tilerow", "tilecol"}

func (p *Proxy) resolveWMTS(r *route) bool {
	value := query.Parse(r.query).Get
	switch request := value("request"); {
	case !strings.EqualFold(cmp.Or(value("service"), "WMTS"), "WMTS"):
		return r.except("InvalidParameterValue", "SERVICE", "this is a WMTS service")
	case request == "":
		return r.except("MissingParameterValue", "REQUEST", "REQUEST is GetTile or GetCapabilities")
	case strings.EqualFold(request, "GetCapabilities"):
		return r.capabilities()
	case !strings.EqualFold(request, "GetTile"):
		r.except("OperationNotSupported", "REQUEST", "REQUEST is GetTile or GetCapabilities")
		r.refusal.Status = http.StatusNotImplemented
		return true
	}
	for _, name := range []string{"LAYER", "TILEMATRIXSET", "TILEMATRIX", "TILEROW", "TILECOL"} {
		if value(name) == "" {
			return r.except("MissingParameterValue", name, name+" is missing")
		}
	}
	layer := p.catalog.Layer(value("layer"))
	if layer == nil {
		return r.except("InvalidParameterValue", "LAYER", "no such layer")
	}
	r.concern(layer)
	extension, formatKnown := extensionFor(layer, value("format"))
	switch {
	case cmp.Or(value("version"), "1.0.0") != "1.0.0":
		return r.except("InvalidParameterValue", "VERSION", "the version is 1.0.0")
	case !strings.EqualFold(cmp.Or(value("style"), wmts.Style), wmts.Style):
		return r.except("InvalidParameterValue", "STYLE", "the only style is "+wmts.Style)
	case !isMatrixSet(layer, value("tilematrixset")):
		return r.except("InvalidParameterValue", "TILEMATRIXSET", "the only tile matrix set is "+wmts.SetName(layer.TileSize))
	case !formatKnown:
		return r.except("InvalidParameterValue", "FORMAT", "this layer has no such format")
	}
	variant := catalog.Variant{Extension: extension, Query: query.Parse(r.query).Without(getTileParams...).Raw()}
	return r.locateWMTS(layer, address{value("tilematrix"), value("tilecol"), value("tilerow"), variant})
}

func resolveWMTSPath(r *route, layer *catalog.Layer, z, x, last string) bool {
	r.concern(layer)
	return r.locateWMTS(layer, pathAddress(layer, z, x, last, r.query))
}

func isMatrixSet(layer *catalog.Layer, name string) bool {
	return strings.EqualFold(name, wmts.MatrixSet) || name == wmts.SetName(layer.TileSize)
}

// extensionFor turns a FORMAT into the suffix of a Variant.
func extensionFor(layer *catalog.Layer, format string) (string, bool) {
	if format == "" || strings.EqualFold(format, layer.Format) {
		return "", true
	}
	if strings.EqualFold(format, tile.VectorType) {
		return "pbf", true
	}
	extension := strings.ToLower(format[strings.LastIndexByte(format, '/')+1:])
	return extension, tile.TypeOfExtension(extension) != ""
}

func (r *route) locateWMTS(layer *catalog.Layer, a address) bool {
	r.wmts = true
	if z, ok := parseIndex(a.z); !ok || z > tile.MaxZoom {
		return r.except("InvalidParameterValue", "TILEMATRIX", "a tile matrix is a zoom level, such as 5")
	}
	switch r.locate(layer, a) {
	case malformed:
		if _, ok := parseIndex(a.x); !ok {
			return r.except("InvalidParameterValue", "TILECOL", "the column is a whole number")
		}
		return r.except("InvalidParameterValue", "TILEROW", "the row is a whole number")
	case noMercator:
		return r.except("InvalidParameterValue", "TILEMATRIXSET", "this layer has no web-mercator grid")
	case noVariant:
		return r.except("InvalidParameterValue", "FORMAT", "this layer has no such format")
	case outOfRange:
		return r.except("TileOutOfRange", outOfRangeLocator(layer, a), "the tile is outside this layer's limits")
	}
	return true
}

func outOfRangeLocator(layer *catalog.Layer, a address) string {
	z, _ := parseIndex(a.z)
	y, _ := parseIndex(a.y)
	switch limits := layer.Default.Limits; {
	case int(z) >= len(limits) || limits[z].Count() == 0:
		return "TILEMATRIX"
	case y < limits[z].MinY || y >= limits[z].EndY:
		return "TILEROW"
	}
	return "TILECOL"
}

// except refuses with an OGC exception report. It returns true, as the route is ours.
func (r *route) except(code, locator, text string) bool {
	r.kind = refusedRoute
	r.refusal = catalog.Refusal{Status: http.StatusBadRequest, ContentType: wmts.ContentType, Body: wmts.Exception(code, locator, text)}
	return true
}
