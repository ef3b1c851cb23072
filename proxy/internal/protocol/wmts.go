package protocol

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/tile"
	"foretile/upstream"
)

// wmts is the proxy's own WMTS: /WMTSCapabilities.xml, /tile?SERVICE=WMTS and /{layer}/{set}/{z}/{x}/{y}.
type wmts struct{}

// style is every layer's only style.
const style = "default"

var getTileParams = []string{"service", "request", "version", "layer", "style", "format", "tilematrixset", "tilematrix", "tilerow", "tilecol"}

func (p wmts) Match(r *Route) bool {
	switch s, count := split(r.Path); {
	case count == 1 && (strings.EqualFold(s[0], "WMTSCapabilities.xml") || isTilePage(s[0]) && asksForCapabilities(r.Query)):
		r.Kind = Capabilities
		r.takeKey()
		return true
	case count == 1 && isTilePage(s[0]) && query.Has(r.Query, "service", "request"):
		r.Refusal = p.getTile(r)
		return true
	case count == 5:
		if layer := r.Scope.Layer(percent.Decode(s[0])); layer != nil && isMatrixSet(layer, s[1]) {
			r.setLayer(layer)
			r.Refusal = r.locateWMTS(r.pathAddress(s[2], s[3], s[4]))
			return true
		}
	}
	return false
}

func asksForCapabilities(rawQuery string) bool {
	q := query.Parse(rawQuery)
	return q.Is("request", "GetCapabilities") && (q.Get("service") == "" || q.Is("service", "WMTS"))
}

// getTile makes r the route to a tile, or else returns why it is refused.
func (p wmts) getTile(r *Route) Refusal {
	q := query.Parse(r.Query)
	switch {
	case q.Get("service") != "" && !q.Is("service", "WMTS"):
		return invalid("SERVICE", "this is a WMTS service")
	case q.Get("request") == "":
		return Exception(http.StatusBadRequest, "MissingParameterValue", "REQUEST", "REQUEST is GetTile or GetCapabilities")
	case !q.Is("request", "GetTile"):
		return Exception(http.StatusNotImplemented, "OperationNotSupported", "REQUEST", "REQUEST is GetTile or GetCapabilities")
	}
	for _, name := range []string{"LAYER", "TILEMATRIXSET", "TILEMATRIX", "TILEROW", "TILECOL"} {
		if q.Get(name) == "" {
			return Exception(http.StatusBadRequest, "MissingParameterValue", name, name+" is missing")
		}
	}
	layer := r.Scope.Layer(q.Get("layer"))
	if layer == nil {
		r.UnknownLayer = true
		return invalid("LAYER", "no such layer")
	}
	r.setLayer(layer)
	extension, formatKnown := extensionFor(layer, q.Get("format"))
	switch {
	case cmp.Or(q.Get("version"), "1.0.0") != "1.0.0":
		return invalid("VERSION", "the version is 1.0.0")
	case q.Get("style") != "" && !q.Is("style", style):
		return invalid("STYLE", "the only style is "+style)
	case !isMatrixSet(layer, q.Get("tilematrixset")):
		return invalid("TILEMATRIXSET", "the only tile matrix set is "+matrixSetOf(layer))
	case !formatKnown:
		return invalid("FORMAT", "this layer has no such format")
	}
	// The query is parsed again, since setLayer may have taken the key out of it.
	variant := upstream.Variant{Extension: extension, Query: query.Parse(r.Query).Without(getTileParams...).Raw()}
	return r.locateWMTS(address{q.Get("tilematrix"), q.Get("tilecol"), q.Get("tilerow"), variant})
}

// matrixSetOf names the one set that the service offers a layer in.
func matrixSetOf(layer *upstream.Layer) string {
	if grid := layer.Default.Grid; layer.HasXYZ() && grid.TileSize != tile.WebMercator.TileSize {
		return grid.Name + "_" + strconv.Itoa(grid.TileSize)
	}
	return tile.WebMercator.Name
}

func isMatrixSet(layer *upstream.Layer, name string) bool {
	return strings.EqualFold(name, tile.WebMercator.Name) || name == matrixSetOf(layer)
}

// extensionFor turns a FORMAT into the suffix of a Variant.
func extensionFor(layer *upstream.Layer, format string) (string, bool) {
	if format == "" || strings.EqualFold(format, string(layer.Default.Format)) {
		return "", true
	}
	if strings.EqualFold(format, string(tile.Vector)) {
		return tile.Vector.Extension(), true
	}
	extension := strings.ToLower(format[strings.LastIndexByte(format, '/')+1:])
	known, _ := tile.FormatOf(extension)
	return extension, known != ""
}

func (r *Route) locateWMTS(a address) Refusal {
	r.WMTS = true
	z, ok := parseIndex(a.z)
	if !ok || z > tile.MaxZoom {
		return invalid("TILEMATRIX", "a tile matrix is a zoom level, such as 5")
	}
	switch fault, err := r.locate(a); fault {
	case malformed:
		if _, ok := parseIndex(a.x); !ok {
			return invalid("TILECOL", "the column is a whole number")
		}
		return invalid("TILEROW", "the row is a whole number")
	case noMercator:
		return invalid("TILEMATRIXSET", "this layer has no web-mercator grid")
	case noVariant:
		return invalid("FORMAT", "this layer has no such format")
	case badParam:
		return invalid(err.Name, err.Error())
	case outOfRange:
		y, _ := parseIndex(a.y)
		return Exception(http.StatusBadRequest, "TileOutOfRange", limitPassed(r.Layer.Default.Limits, z, y), "the tile is outside this layer's limits")
	}
	return Refusal{}
}

// limitPassed names the WMTS parameter that puts a tile outside its limits.
func limitPassed(limits tile.Limits, z, y uint32) string {
	switch {
	case int(z) >= len(limits) || limits[z].Count() == 0:
		return "TILEMATRIX"
	case y < limits[z].MinY || y >= limits[z].EndY:
		return "TILEROW"
	}
	return "TILECOL"
}

func invalid(parameter, text string) Refusal {
	return Exception(http.StatusBadRequest, "InvalidParameterValue", parameter, text)
}
