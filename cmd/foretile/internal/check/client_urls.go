package check

import (
	"fmt"
	"net"
	"net/url"
	"slices"

	"foretile/config"
	"foretile/upstream"
)

// offer adds what to paste into each client to the end of the report. lines holds pairs: a client's name, then its text.
func (c *checkup) offer(heading string, lines ...string) {
	fmt.Fprintf(&c.clientURLs, "\n%s\n", printable(heading))
	for line := range slices.Chunk(lines, 2) {
		fmt.Fprintf(&c.clientURLs, "  %-12s%s\n", line[0], printable(line[1]))
	}
}

// baseURL is where clients will find the scope being checked.
func (c *checkup) baseURL() string { return c.rootURL() + c.mount }

// rootURL is public_url, or else the listener as seen from this machine.
func (c *checkup) rootURL() string {
	if c.cfg.PublicURL != "" {
		return c.cfg.PublicURL
	}
	host, port, _ := net.SplitHostPort(c.cfg.Listen)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "localhost"
	}
	if c.cfg.TLS.Cert != "" {
		return "https://" + net.JoinHostPort(host, port)
	}
	return "http://" + net.JoinHostPort(host, port)
}

// keyOf is the query that a client of the layer needs.
func keyOf(layer *upstream.Layer) string {
	if param := keyParam(layer.Settings.Auth); param != "" {
		return "?" + param
	}
	return ""
}

// keyParam stands for the credentials that a rule asks for. It is "" if the rule asks for none.
func keyParam(rule *config.Auth) string {
	switch {
	case !rule.NeedsCredentials():
		return ""
	case rule.JWT.IsSet() && len(rule.Keys) == 0:
		return "key=YOUR_TOKEN"
	}
	return "key=YOUR_KEY"
}

func (c *checkup) tilesURL(layer *upstream.Layer) string {
	tiles := c.baseURL() + "/" + layer.Path() + "/{z}/{x}/{y}"
	if layer.Extension != "" {
		tiles += "." + layer.Extension
	}
	return tiles + keyOf(layer)
}

// offerLayer is for a layer in web mercator.
func (c *checkup) offerLayer(layer *upstream.Layer, vector bool) {
	xyz, tileJSON := c.tilesURL(layer), c.baseURL()+"/"+layer.Path()+".json"+keyOf(layer)
	_, maxZoom := layer.Zooms()
	lines := []string{
		"Leaflet", fmt.Sprintf(`L.tileLayer(%q, {maxZoom: %d}).addTo(map)`, xyz, maxZoom),
		"OpenLayers", fmt.Sprintf(`new ol.layer.Tile({source: new ol.source.XYZ({url: %q, maxZoom: %d})})`, xyz, maxZoom),
		"MapLibre", fmt.Sprintf(`map.addSource(%q, {type: "raster", url: %q, tileSize: %d})`, layer.Name, tileJSON, layer.Default.Grid.TileSize),
		"QGIS", "XYZ Tiles: " + xyz,
		"", "WMS/WMTS:  " + c.baseURL() + "/WMTSCapabilities.xml" + keyOf(layer),
	}
	if vector {
		lines = []string{
			"Leaflet", fmt.Sprintf(`L.vectorGrid.protobuf(%q, {maxNativeZoom: %d}).addTo(map)`, xyz, maxZoom),
			"OpenLayers", fmt.Sprintf(`new ol.layer.VectorTile({source: new ol.source.VectorTile({url: %q, format: new ol.format.MVT(), maxZoom: %d})})`, xyz, maxZoom),
			"MapLibre", fmt.Sprintf(`map.addSource(%q, {type: "vector", url: %q})`, layer.Name, tileJSON),
			"QGIS", "Vector Tiles: " + xyz,
		}
	}
	// OGC API takes a layer for pictures unless its settings or its documents say otherwise.
	if !vector || layer.HasFeatures() || layer.HasTerrain() {
		lines = append(lines, c.linesForAnyGrid(layer)...)
	}
	c.offer("Layer "+layer.FullName(), append(lines, c.linesForWMS(layer)...)...)
}

// offerInGrid is for a layer that is not in web mercator. Most clients need a document to learn its grid.
func (c *checkup) offerInGrid(layer *upstream.Layer) {
	var lines []string
	if layer.HasPlainRoute() {
		lines = append(lines, "Tiles", c.tilesURL(layer))
	}
	lines = append(lines, "WMTS", c.baseURL()+"/WMTSCapabilities.xml"+keyOf(layer))
	c.offer("Layer "+layer.FullName()+", in "+string(layer.MatrixSets()[0].Grid.CRS), slices.Concat(lines, c.linesForAnyGrid(layer), c.linesForWMS(layer))...)
}

// linesForWMS is for a layer with assemble.
func (c *checkup) linesForWMS(layer *upstream.Layer) []string {
	switch {
	case !layer.Settings.Assemble:
		return nil
	case layer.WhyNoMaps() != "":
		return []string{"WMS", "none, since " + layer.WhyNoMaps()}
	case !c.scope.HasWMS(): // the path is the origin's
		return nil
	}
	return []string{"WMS", c.baseURL() + upstream.WMSPath + keyOf(layer)}
}

// linesForAnyGrid offers Cesium a terrain's directory, and others the layer's first grid by OGC API Tiles.
func (c *checkup) linesForAnyGrid(layer *upstream.Layer) []string {
	if layer.HasTerrain() {
		return cesiumLine(c.baseURL() + "/" + layer.Path() + "/" + keyOf(layer))
	}
	sets := layer.MatrixSets()
	if len(sets) == 0 {
		return nil
	}
	collection := c.baseURL() + "/ogcapi/collections/" + url.PathEscape(layer.Name)
	source := fmt.Sprintf(`new ol.source.OGCMapTile({url: %q})`, collection+"/map/tiles/"+sets[0].Name+keyOf(layer))
	if layer.HasFeatures() {
		source = fmt.Sprintf(`new ol.source.OGCVectorTile({url: %q, format: new ol.format.MVT()})`, collection+"/tiles/"+sets[0].Name+keyOf(layer))
	}
	return []string{"OGC API", "GDAL:       OGCAPI:" + collection + keyOf(layer), "", "OpenLayers: " + source}
}

func cesiumLine(directory string) []string {
	return []string{"Cesium", fmt.Sprintf(`await Cesium.CesiumTerrainProvider.fromUrl(%q)`, directory)}
}
