package protocol

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/tile"
	"foretile/upstream"
)

// wmts is the proxy's own WMTS: /WMTSCapabilities.xml, /tile?SERVICE=WMTS and /{layer}/{set}/{z}/{x}/{y}.
type wmts struct{}

const (
	wmtsVersion = "1.0.0"
	// defaultStyle is every layer's only style.
	defaultStyle = "default"
)

// escapedColon undoes the one escape that a client may use in the name of a matrix set, such as EPSG:4326.
var escapedColon = strings.NewReplacer("%3A", ":", "%3a", ":")

var getTileParams = []string{"service", "request", "version", "layer", "style", "format", "tilematrixset", "tilematrix", "tilerow", "tilecol"}

func (p wmts) match(r *Route) bool {
	switch segments, count := split(r.Path); {
	case count == 1 && (strings.EqualFold(segments[0], "WMTSCapabilities.xml") || isKVPEndpoint(segments[0]) && asksForCapabilities(r.Query)):
		r.Kind = Capabilities
		r.takeKey()
		if !acceptsVersion(r.Query) {
			r.refuse(Exception(http.StatusBadRequest, "VersionNegotiationFailed", "", "the only version is "+wmtsVersion+", which AcceptVersions does not list"))
		}
		return true
	case count == 1 && isKVPEndpoint(segments[0]) && query.Has(r.Query, "service", "request"):
		r.Refusal = p.getTile(r)
		return true
	case count == 5:
		layer := r.Scope.Layer(percent.Decode(segments[0]))
		if set := findSet(layer, escapedColon.Replace(segments[1])); set != nil {
			r.setLayer(layer)
			r.Refusal = r.locateWMTS(set, r.pathAddress(segments[2], segments[3], segments[4]))
			return true
		}
	}
	return false
}

func asksForCapabilities(rawQuery string) bool {
	q := query.Parse(rawQuery)
	return q.Is("request", "GetCapabilities") && (q.Get("service") == "" || q.Is("service", "WMTS"))
}

func acceptsVersion(rawQuery string) bool {
	listed := strings.FieldsFunc(query.Parse(rawQuery).Get("acceptversions"), func(r rune) bool { return r == ',' || r == ' ' })
	return len(listed) == 0 || slices.Contains(listed, wmtsVersion)
}

// getTile makes r the route to a tile, or else returns why it is refused.
func (p wmts) getTile(r *Route) Refusal {
	q := query.Parse(r.Query)
	switch {
	case q.Get("service") != "" && !q.Is("service", "WMTS"):
		return invalidParam("SERVICE", "this is a WMTS service")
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
		return invalidParam("LAYER", "no such layer")
	}
	r.setLayer(layer)
	set := findSet(layer, q.Get("tilematrixset"))
	extension, formatKnown := extensionFor(layer, q.Get("format"))
	switch {
	case cmp.Or(q.Get("version"), wmtsVersion) != wmtsVersion:
		return invalidParam("VERSION", "the version is "+wmtsVersion)
	case q.Get("style") != "" && !q.Is("style", defaultStyle):
		return invalidParam("STYLE", "the only style is "+defaultStyle)
	case set == nil:
		return invalidParam("TILEMATRIXSET", whichSets(layer))
	case !formatKnown:
		return invalidParam("FORMAT", "this layer has no such format")
	}
	// The query is parsed again, since setLayer may have taken the key out of it.
	variant := upstream.Variant{Extension: extension, Query: query.Parse(r.Query).Without(getTileParams...).Raw()}
	return r.locateWMTS(set, address{q.Get("tilematrix"), q.Get("tilecol"), q.Get("tilerow"), variant})
}

// findSet returns nil if there is no layer or no such set. The plain name of web mercator, in any case, serves for tiles of any size.
func findSet(layer *upstream.Layer, name string) *upstream.MatrixSet {
	switch {
	case layer == nil:
		return nil
	case layer.HasXYZ() && strings.EqualFold(name, tile.WebMercator.Name):
		return layer.MatrixSets()[0]
	}
	return layer.MatrixSet(name)
}

// whichSets is the message for a client that asked for a tile matrix set which the layer lacks.
func whichSets(layer *upstream.Layer) string {
	var names []string
	for _, set := range layer.MatrixSets() {
		names = append(names, set.Name)
	}
	switch len(names) {
	case 0:
		return "the place of this layer's tiles is not known: use the origin's own URLs"
	case 1:
		return "the only tile matrix set is " + names[0]
	}
	return "this layer's tile matrix sets are " + strings.Join(names, ", ")
}

// extensionFor turns a FORMAT into the suffix of a Variant.
func extensionFor(layer *upstream.Layer, format string) (string, bool) {
	if format == "" || strings.EqualFold(format, string(layer.Default.Format)) {
		return "", true
	}
	if strings.EqualFold(format, terrainType) && layer.HasTerrain() {
		return "", true
	}
	if strings.EqualFold(format, string(tile.Vector)) {
		return tile.Vector.Extension(), true
	}
	extension := strings.ToLower(format[strings.LastIndexByte(format, '/')+1:])
	known, _ := tile.FormatOf(extension)
	return extension, known != ""
}

// locateWMTS is locate with the fault as a WMTS refusal. The zero Refusal means that r is now the route to a tile.
func (r *Route) locateWMTS(set *upstream.MatrixSet, a address) Refusal {
	r.WMTS, a.variant.Grid = true, set.Name
	z, ok := parseIndex(a.z)
	if !ok || z > tile.MaxZoom {
		return invalidParam("TILEMATRIX", "a tile matrix is a zoom level, such as 5")
	}
	switch fault, err := r.locate(a); fault {
	case malformed:
		if _, ok := parseIndex(a.x); !ok {
			return invalidParam("TILECOL", "the column is a whole number")
		}
		return invalidParam("TILEROW", "the row is a whole number")
	case noVariant:
		return invalidParam("FORMAT", "this layer has no such format")
	case badParam:
		return invalidParam(err.Name, err.Error())
	case outOfRange:
		if _, last, _ := set.Limits.Zooms(); int(z) > last {
			return invalidParam("TILEMATRIX", fmt.Sprintf("this layer's deepest tile matrix is %d", last))
		}
		y, _ := parseIndex(a.y)
		return Exception(http.StatusBadRequest, "TileOutOfRange", set.LimitPassed(tile.Coord{Z: uint8(z), Y: y}), "the tile is outside this layer's limits")
	}
	return Refusal{}
}

func invalidParam(parameter, text string) Refusal {
	return Exception(http.StatusBadRequest, "InvalidParameterValue", parameter, text)
}
