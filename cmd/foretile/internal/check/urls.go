package check

import (
	"fmt"
	"net"
	"slices"

	"foretile/upstream"
)

// offer adds what to paste into each client to the end of the report. Its lines are client, text, client, text.
func (c *checkup) offer(heading string, lines ...string) {
	fmt.Fprintf(&c.offers, "\n%s\n", printable(heading))
	for line := range slices.Chunk(lines, 2) {
		fmt.Fprintf(&c.offers, "  %-12s%s\n", line[0], printable(line[1]))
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

func (c *checkup) offerLayer(layer *upstream.Layer, vector bool) {
	root, key, extension := c.baseURL()+"/"+layer.Path(), "", ""
	if layer.Settings.Auth != nil {
		key = "?key=YOUR_KEY"
	}
	if layer.Extension != "" {
		extension = "." + layer.Extension
	}
	heading, xyz, tileJSON := "Layer "+layer.FullName(), root+"/{z}/{x}/{y}"+extension+key, root+".json"+key
	_, maxZoom := layer.Zooms()
	if vector {
		c.offer(heading,
			"Leaflet", fmt.Sprintf(`L.vectorGrid.protobuf(%q, {maxNativeZoom: %d}).addTo(map)`, xyz, maxZoom),
			"OpenLayers", fmt.Sprintf(`new ol.layer.VectorTile({source: new ol.source.VectorTile({url: %q, format: new ol.format.MVT(), maxZoom: %d})})`, xyz, maxZoom),
			"MapLibre", fmt.Sprintf(`map.addSource(%q, {type: "vector", url: %q})`, layer.Name, tileJSON),
			"QGIS", "Vector Tiles: "+xyz)
		return
	}
	c.offer(heading,
		"Leaflet", fmt.Sprintf(`L.tileLayer(%q, {maxZoom: %d}).addTo(map)`, xyz, maxZoom),
		"OpenLayers", fmt.Sprintf(`new ol.layer.Tile({source: new ol.source.XYZ({url: %q, maxZoom: %d})})`, xyz, maxZoom),
		"MapLibre", fmt.Sprintf(`map.addSource(%q, {type: "raster", url: %q, tileSize: %d})`, layer.Name, tileJSON, layer.Default.Grid.TileSize),
		"QGIS", "XYZ Tiles: "+xyz,
		"", "WMS/WMTS:  "+c.baseURL()+"/WMTSCapabilities.xml"+key)
}
