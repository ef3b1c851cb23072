package admin

import (
	"fmt"
	"net"
	"net/http"
	"net/url"

	"foretile/upstream"
)

// layerList is the answer of /api/layers.
type layerList struct {
	// WMTS is our own capabilities, and Origin the drop-in origin's URL at the proxy.
	WMTS   string      `json:"wmts"`
	Origin string      `json:"origin,omitempty"`
	Layers []layerInfo `json:"layers"`
	Grids  []gridInfo  `json:"grids"`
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
	// XYZ and TileJSON are left out for a layer with no web-mercator grid.
	XYZ      string `json:"xyz,omitempty"`
	TileJSON string `json:"tilejson,omitempty"`
	// Map is left out for a layer with no tiles to show.
	Map *mapInfo `json:"map,omitempty"`
}

func (s *server) serveLayers(w http.ResponseWriter, r *http.Request) {
	base := s.tileBaseURL(r)
	list := layerList{WMTS: base + "/WMTSCapabilities.xml", Layers: []layerInfo{}, Grids: []gridInfo{}}
	if origin, err := url.Parse(s.Config().Origin); err == nil && origin.Host != "" {
		list.Origin = base + origin.EscapedPath() // its query may hold a secret
	}
	for _, layer := range s.Catalog.Layers() {
		list.Layers = append(list.Layers, list.describe(layer, base))
	}
	writeJSON(w, http.StatusOK, list)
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

func (list *layerList) describe(layer *upstream.Layer, base string) layerInfo {
	info := layerInfo{
		Name: layer.Name, Title: layer.Title, Attribution: layer.Attribution, Format: string(layer.Default.Format), Grids: []string{},
		Bounds: [4]float64{layer.Bounds.West, layer.Bounds.South, layer.Bounds.East, layer.Bounds.North},
		Auth:   layer.Settings.Auth != nil,
	}
	for _, grid := range layer.Grids {
		info.Grids = append(info.Grids, grid.Name)
	}
	if first, last, ok := layer.Default.Limits.Zooms(); ok {
		info.MinZoom, info.MaxZoom, info.Map = first, last, list.addMap(&layer.Default.Set, last)
	}
	if layer.HasXYZ() {
		root := base + "/" + layer.Path()
		info.XYZ, info.TileJSON = root+"/{z}/{x}/{y}", root+".json"
		if layer.Extension != "" {
			info.XYZ += "." + layer.Extension
		}
	}
	return info
}

// namedLayer returns the layer that the query names, or answers with the reason why not.
func (s *server) namedLayer(w http.ResponseWriter, r *http.Request) *upstream.Layer {
	name := r.URL.Query().Get("layer")
	layer := s.Catalog.Layer(name)
	if layer == nil {
		writeError(w, s.unknownLayerStatus(), fmt.Sprintf("there is no layer %q", name))
	}
	return layer
}
