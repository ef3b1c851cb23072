package protocol

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"foretile/internal/query"
	"foretile/proxy/internal/assemble"
	"foretile/tile"
	"foretile/upstream"
)

const maxMapLayers = 16

// wms is the proxy's own WMS, for the layers that have assemble.
type wms struct{}

func isOwnWMS(r *Route) bool {
	return strings.TrimSuffix(r.Path, "/") == upstream.WMSPath && r.Scope.HasWMS()
}

func (wms) match(r *Route) bool {
	q := query.Parse(r.Query)
	r.WMS = wmsVersionOf(q)
	var invalid *wmsError
	switch {
	case q.Get("service") != "" && !q.Is("service", "WMS"):
		invalid = &wmsError{"InvalidParameterValue", "this is a WMS: the WMTS is at /WMTSCapabilities.xml"}
	case q.Is("request", "GetCapabilities"):
		r.Kind = WMSCapabilities
		r.takeKey()
	case q.Is("request", "GetMap"):
		invalid = r.matchOwnMap(q)
	case q.Get("request") == "":
		invalid = &wmsError{"MissingParameterValue", "REQUEST is missing: start with ?SERVICE=WMS&REQUEST=GetCapabilities"}
	default:
		r.refuse(r.WMS.Exception(http.StatusNotImplemented, "OperationNotSupported", "REQUEST is GetMap or GetCapabilities"))
	}
	if invalid != nil {
		r.refuse(r.WMS.Exception(http.StatusBadRequest, invalid.code, invalid.text))
	}
	return true
}

// matchOwnMap makes r the route to a map, or else says why it is refused. An error
// about a layer leaves the route tied to that layer, so that its auth is checked first.
func (r *Route) matchOwnMap(q query.Query) *wmsError {
	layers, invalid := r.findMapLayers(q.Get("layers"))
	if invalid != nil {
		return invalid
	}
	request, invalid := readGetMap(query.Parse(r.Query)) // again, since setLayer may have taken the key out of it
	styles := strings.Split(q.Get("styles"), ",")
	switch {
	case invalid != nil:
		return invalid
	case request.format == "":
		return &wmsError{"InvalidFormat", "FORMAT is image/png or image/jpeg"}
	case q.Get("sld") != "" || q.Get("sld_body") != "":
		return &wmsError{"OperationNotSupported", "maps are made from tiles, which SLD cannot style"}
	case q.Get("styles") != "" && len(styles) != len(layers):
		return &wmsError{"StyleNotDefined", "STYLES is empty, or has one entry for each of LAYERS"}
	}
	var m *assemble.Map
	for i, layer := range layers {
		r.setLayer(layer)
		sources, invalid := request.ownSources(layer, styles[min(i, len(styles)-1)])
		if invalid != nil {
			return invalid
		}
		if m == nil {
			m = request.newMap(sources[0].Grid, r.Scope.Config())
		}
		if fault := m.Add(sources...); fault != nil {
			return &wmsError{"InvalidParameterValue", fault.Cause}
		}
	}
	r.Kind, r.Map = Map, m
	r.setLayer(layers[0])
	return nil
}

func (r *Route) findMapLayers(names string) (layers []*upstream.Layer, _ *wmsError) {
	switch {
	case names == "":
		return nil, &wmsError{"MissingParameterValue", "LAYERS is missing"}
	case strings.Count(names, ",") >= maxMapLayers:
		return nil, &wmsError{"InvalidParameterValue", fmt.Sprintf("LAYERS names more than %d", maxMapLayers)}
	}
	for name := range strings.SplitSeq(names, ",") {
		layer := r.Scope.Layer(name)
		if layer == nil {
			r.UnknownLayer = true
			return nil, &wmsError{"LayerNotDefined", fmt.Sprintf("there is no layer %.64q", name)}
		}
		r.setLayer(layer)
		if why := layer.WhyNoMaps(); why != "" {
			return nil, &wmsError{"LayerNotDefined", fmt.Sprintf("the layer %.64q is not in this WMS: %s", name, why)}
		}
		layers = append(layers, layer)
	}
	return layers, nil
}

// ownSources returns a layer in each of its grids that is in the request's coordinate system.
func (g *getMap) ownSources(layer *upstream.Layer, styleName string) (sources []*upstream.Source, _ *wmsError) {
	params := g.params.Without("transparent", "bgcolor", "format_options", "sld", "sld_body", "sld_version").Raw()
	if styleName != "" && !strings.EqualFold(styleName, defaultStyle) {
		name := layer.StyleParam()
		if name == "" {
			return nil, &wmsError{"StyleNotDefined", "the only style is " + defaultStyle}
		}
		params = strings.TrimPrefix(params+"&"+query.Query{query.New(name, styleName)}.String(), "&")
	}
	system := tile.ParseCRS(g.system)
	for _, set := range layer.MapSets() {
		if set.Grid.CRS != system {
			continue
		}
		source, err := layer.Source(upstream.Variant{Grid: set.Name, Query: params})
		switch {
		case err != nil:
			return nil, &wmsError{"InvalidParameterValue", err.Error()}
		case source == nil:
			return nil, &wmsError{"InvalidParameterValue", "the layer has no tiles in this style, or with these parameters"}
		}
		sources = append(sources, source)
	}
	if len(sources) == 0 {
		return nil, g.otherSystem(layer)
	}
	return sources, nil
}

// otherSystem is the error for a GetMap in a coordinate system that the layer lacks.
func (g *getMap) otherSystem(layer *upstream.Layer) *wmsError {
	var names []string
	for _, set := range layer.MapSets() {
		if name := string(set.Grid.CRS); !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	text := fmt.Sprintf("the layer %q is only in %s, since foretile does not reproject", layer.Name, strings.Join(names, ", "))
	return &wmsError{"Invalid" + g.version.systemParam(), text}
}
