package protocol

import (
	_ "embed"
	"io"
	"slices"
	"strings"
	"text/template"

	"foretile/internal/boxes"
	"foretile/proxy/internal/assemble"
	"foretile/tile"
	"foretile/upstream"
)

//go:embed wms_capabilities.xml.tmpl
var wmsCapabilitiesText string

var wmsCapabilitiesTemplate = template.Must(template.New("").Funcs(template.FuncMap{"xml": escape, "number": formatNumber}).Parse(wmsCapabilitiesText))

// otherNames are listed beside a coordinate system's own name, for the clients that know only them.
var otherNames = map[tile.CRS]string{tile.Mercator: "EPSG:900913", tile.Geographic: "CRS:84"}

// wmsCapabilities is what the template reads.
type wmsCapabilities struct {
	Version WMSVersion
	// Is130 is false for 1.1.1, and SystemTag is the version's word for a coordinate system.
	Is130     bool
	SystemTag string
	// URL is that of the service, ready for more parameters.
	URL                string
	MaxSide, MaxLayers int
	// Root has no name. It has the coordinate systems that all the layers have, and bounds round them all.
	Root   wmsLayer
	Layers []wmsLayer
}

type wmsLayer struct {
	*upstream.Layer
	Degrees tile.Box
	Systems []string
	// Boxes are in the version's order of axes.
	Boxes []wmsBox
}

type wmsBox struct {
	System string
	tile.Box
}

// WriteCapabilities writes the capabilities of our own WMS.
func (v WMSVersion) WriteCapabilities(w io.Writer, l Listing) error {
	c := wmsCapabilities{
		Version: v, Is130: v == wms130, SystemTag: v.systemParam(), URL: l.BaseURL + upstream.WMSPath + "?",
		MaxSide: assemble.MaxSide, MaxLayers: maxMapLayers, Root: wmsLayer{Degrees: tile.World},
	}
	if l.Query != "" {
		c.URL += l.Query + "&"
	}
	for _, layer := range l.Visible {
		if layer.WhyNoMaps() != "" || strings.Contains(layer.Name, ",") { // LAYERS could not name it
			continue
		}
		described := v.describe(layer)
		if len(c.Layers) == 0 {
			c.Root.Degrees, c.Root.Systems = described.Degrees, slices.Clone(described.Systems)
		}
		c.Root.Degrees = boxes.Union(c.Root.Degrees, described.Degrees)
		c.Root.Systems = slices.DeleteFunc(c.Root.Systems, func(system string) bool { return !slices.Contains(described.Systems, system) })
		c.Layers = append(c.Layers, described)
	}
	return wmsCapabilitiesTemplate.Execute(w, c)
}

func (v WMSVersion) describe(layer *upstream.Layer) wmsLayer {
	described := wmsLayer{Layer: layer, Degrees: boundsInDegrees(layer)}
	for _, set := range layer.MapSets() {
		system := string(set.Grid.CRS)
		box := v.inAxisOrder(extentOf(layer, set), system, set.Grid)
		if at := slices.IndexFunc(described.Boxes, func(b wmsBox) bool { return b.System == system }); at >= 0 {
			described.Boxes[at].Box = boxes.Union(described.Boxes[at].Box, box)
			continue
		}
		described.Boxes = append(described.Boxes, wmsBox{system, box})
		described.Systems = append(described.Systems, system)
		if other := otherNames[set.Grid.CRS]; other != "" && (v == wms130 || !tile.IsCRS84(other)) {
			described.Systems = append(described.Systems, other)
		}
	}
	return described
}
