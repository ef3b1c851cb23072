package admin

import (
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"foretile/config"
	"foretile/upstream"
)

const wmtsPath = "/WMTSCapabilities.xml"

// layerList is the answer of /api/layers.
type layerList struct {
	// WMTS is our own capabilities, and Origin the drop-in origin's URL at the proxy.
	WMTS   string `json:"wmts"`
	Origin string `json:"origin,omitempty"`
	// Origins has the names of the named origins, also of those with no layers yet.
	Origins []string    `json:"origins,omitempty"`
	Layers  []layerInfo `json:"layers"`
	Grids   []gridInfo  `json:"grids"`
}

type layerInfo struct {
	Name        string     `json:"name"`
	Title       string     `json:"title"`
	Attribution string     `json:"attribution"`
	Format      string     `json:"format"`
	Grids       []string   `json:"grids"`
	Bounds      [4]float64 `json:"bounds"`
	MinZoom     int        `json:"min_zoom"`
	MaxZoom     int        `json:"max_zoom"`
	Auth        bool       `json:"auth"`
	// Each URL is left out for a layer that does not have it.
	XYZ      string `json:"xyz,omitempty"`
	TileJSON string `json:"tilejson,omitempty"`
	WMTS     string `json:"wmts,omitempty"`
	OGCAPI   string `json:"ogcapi,omitempty"`
	// Origin is the URL at the proxy of the map server where the layer was discovered.
	Origin string `json:"origin,omitempty"`
	// OriginName is given for the layer of a named origin.
	OriginName string `json:"origin_name,omitempty"`
	// Map is left out for a layer with no tiles to show.
	Map *mapInfo `json:"map,omitempty"`
	// Maps is given only when one layer is asked for, since a server may have thousands of layers in dozens of grids.
	Maps []gridChoice `json:"maps,omitempty"`
	// NeedsKey and Referers are given with Maps. Unlike Auth, they count the rules of a group's members too.
	NeedsKey bool     `json:"needs_key,omitempty"`
	Referers []string `json:"referers,omitempty"`
}

// serveLayers lists every layer or, with ?layer=, that one with its Maps. An unknown one gives an empty list.
func (s *server) serveLayers(w http.ResponseWriter, r *http.Request) {
	base := s.tileBaseURL(r)
	settings := s.Config()
	list := layerList{
		WMTS: base + wmtsPath, Origin: originAt(base, settings.Origin), Origins: slices.Sorted(maps.Keys(settings.Origins)),
		Layers: []layerInfo{}, Grids: []gridInfo{},
	}
	var layers []*upstream.Layer
	name := r.URL.Query().Get("layer")
	if name == "" {
		layers = s.Catalog.Layers()
	} else if layer := s.Catalog.Layer(name); layer != nil {
		layers = append(layers, layer)
	}
	for _, layer := range layers {
		info := list.describe(layer)
		info.addURLs(layer, base, settings)
		if name != "" {
			info.Maps = list.gridChoices(layer, base, info.OGCAPI)
			info.NeedsKey, info.Referers = needsCredentials(layer), referersOf(layer)
		}
		list.Layers = append(list.Layers, info)
	}
	writeJSON(w, http.StatusOK, list)
}

// originAt returns a map server's URL below base, without its query, which may hold a secret. It is "" if there is no server.
func originAt(base, origin string) string {
	if address, err := url.Parse(origin); err == nil && address.Host != "" {
		return base + address.EscapedPath()
	}
	return ""
}

// tileBaseURL is public_url or else a guess: the tile listener, under the name
// by which the caller reached this one.
func (s *server) tileBaseURL(r *http.Request) string {
	settings := s.Config()
	if settings.PublicURL != "" {
		return settings.PublicURL
	}
	host, port, _ := net.SplitHostPort(s.TileAddress)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = (&url.URL{Host: r.Host}).Hostname()
	}
	base := url.URL{Scheme: "http", Host: net.JoinHostPort(host, port)}
	if settings.TLS.Cert != "" {
		base.Scheme = "https"
	}
	return base.String()
}

func (list *layerList) describe(layer *upstream.Layer) layerInfo {
	info := layerInfo{
		Name: layer.Name, Title: layer.Title, Attribution: layer.Attribution, Format: string(layer.Default.Format), Grids: []string{},
		Bounds: [4]float64{layer.Bounds.West, layer.Bounds.South, layer.Bounds.East, layer.Bounds.North},
		Auth:   layer.Settings.Auth.NeedsCredentials(),
	}
	for _, grid := range layer.Grids {
		info.Grids = append(info.Grids, grid.Name)
	}
	if first, last, ok := layer.Default.Limits.Zooms(); ok {
		info.MinZoom, info.MaxZoom, info.Map = first, last, list.addMap(&layer.Default.Set, last)
	}
	return info
}

// addURLs gives the layer of a named origin that origin's own services.
func (info *layerInfo) addURLs(layer *upstream.Layer, base string, settings *config.Config) {
	scope, name, origin := base, layer.Name, settings.Origin
	if mount, rest, hasSlash := strings.Cut(layer.Name, "/"); hasSlash && settings.Origins[mount] != nil {
		scope, name, origin = base+"/"+mount, rest, settings.Origins[mount].URL
		info.OriginName = mount
	}
	if layer.Settings.URL == "" && settings.Supplied[layer.Name] == nil {
		info.Origin = originAt(scope, origin)
	}
	if len(layer.MatrixSets()) > 0 {
		info.WMTS, info.OGCAPI = scope+wmtsPath, scope+"/ogcapi/collections/"+url.PathEscape(name)
	}
	if layer.HasPlainRoute() {
		info.XYZ = base + "/" + layer.Path() + tileSuffix(layer)
	}
	if layer.HasXYZ() {
		info.TileJSON = base + "/" + layer.Path() + ".json"
	}
}

// tileSuffix is how a template of the layer's tiles ends.
func tileSuffix(layer *upstream.Layer) string {
	return strings.TrimSuffix("/{z}/{x}/{y}."+layer.Extension, ".")
}

// namedLayer returns the layer that the query names, or answers with the reason why not. If the
// query names a grid too, it returns a copy of the layer whose Default is the source in that grid.
func (s *server) namedLayer(w http.ResponseWriter, r *http.Request) *upstream.Layer {
	name, grid := r.URL.Query().Get("layer"), r.URL.Query().Get("grid")
	layer := s.Catalog.Layer(name)
	if layer == nil {
		writeError(w, s.unknownLayerStatus(name), fmt.Sprintf("there is no layer %q", name))
		return nil
	}
	if grid == "" {
		return layer
	}
	inGrid := *layer
	inGrid.Default, _ = layer.Source(upstream.Variant{Grid: grid})
	if inGrid.Default == nil {
		writeError(w, http.StatusNotFound, fmt.Sprintf("the layer %q has no grid %.64q", name, grid))
		return nil
	}
	return &inGrid
}
