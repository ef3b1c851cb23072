// Package wmts writes the documents of the proxy's own WMTS 1.0.0 service.
package wmts

import (
	"bytes"
	_ "embed"
	"encoding/xml"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"text/template"

	"foretile/tile"
)

const (
	// MatrixSet is the one tile matrix set that the service offers.
	MatrixSet = "WebMercatorQuad"
	// Style is every layer's only style.
	Style = "default"
	// ContentType is that of capabilities and exception reports.
	ContentType = "application/xml"

	// usualMaxZoom is advertised for a layer with no zoom limit. GDAL opens a layer at its
	// deepest level, and cannot address a world that is 2^31 pixels wide.
	usualMaxZoom   = 22
	metresPerPixel = 0.00028
)

// Layer is what capabilities say of a layer.
type Layer struct {
	Name, Title, Attribution string
	Format, Extension        string
	Bounds                   tile.Box
	Limits                   tile.Limits
	TileSize                 int
}

// MaxZoom returns the deepest level to advertise for a layer.
func MaxZoom(limits tile.Limits) int {
	deepest := 0
	for z, tiles := range limits {
		if tiles.Count() > 0 {
			deepest = z
		}
	}
	if deepest == tile.MaxZoom {
		return max(usualMaxZoom, MinZoom(limits))
	}
	return deepest
}

// MinZoom returns a layer's first level.
func MinZoom(limits tile.Limits) int {
	for z, tiles := range limits {
		if tiles.Count() > 0 {
			return z
		}
	}
	return 0
}

// SetName returns the matrix set for tiles of a size in pixels.
func SetName(tileSize int) string {
	if tileSize == 256 || tileSize == 0 {
		return MatrixSet
	}
	return MatrixSet + "_" + strconv.Itoa(tileSize)
}

// Set returns the name of the layer's matrix set.
func (l Layer) Set() string { return SetName(l.TileSize) }

type matrixLimits struct {
	Z                              int
	MinRow, MaxRow, MinCol, MaxCol uint32
}

// MatrixLimits returns inclusive limits for each level, or none if the layer fills its matrix set.
func (l Layer) MatrixLimits(setMaxZoom int) []matrixLimits {
	var all []matrixLimits
	whole := MinZoom(l.Limits) == 0 && MaxZoom(l.Limits) == setMaxZoom
	for z, r := range l.Limits[:MaxZoom(l.Limits)+1] {
		if r.WrapEndX > 0 {
			r.MinX = 0
		}
		if r.Count() > 0 {
			all = append(all, matrixLimits{z, r.MinY, r.EndY - 1, r.MinX, r.EndX - 1})
		}
		whole = whole && r == tile.WebMercator.Levels[z].All()
	}
	if whole {
		return nil
	}
	return all
}

// Box returns the layer's bounds as capabilities can state them: within the mercator square, west to east.
func (l Layer) Box() tile.Box {
	box := l.Bounds
	if box.West > box.East {
		box.West, box.East = -180, 180
	}
	box.South, box.North = max(box.South, -tile.MaxLatitude), min(box.North, tile.MaxLatitude)
	return box
}

type matrixSet struct{ TileSize, MaxZoom int }

type matrix struct {
	Scale float64
	Width uint32
}

func (s matrixSet) Matrices() (all []matrix) {
	for _, level := range tile.WebMercator.Levels[:s.MaxZoom+1] {
		all = append(all, matrix{level.SpanX / float64(s.TileSize) / metresPerPixel, level.Cols})
	}
	return all
}

//go:embed capabilities.xml.tmpl
var capabilitiesText string

var capabilitiesTemplate = template.Must(template.New("").Funcs(template.FuncMap{
	"xml":     escape,
	"segment": url.PathEscape,
	"number":  func(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) },
	"metres": func(lon, lat float64) string {
		x, y := tile.WebMercator.Project(lon, lat)
		return fmt.Sprintf("%.9f %.9f", min(max(x, -tile.HalfWorld), tile.HalfWorld), min(max(y, -tile.HalfWorld), tile.HalfWorld))
	},
}).Parse(capabilitiesText))

// Capabilities describes layers served under baseURL. A query, if given, is added to every URL.
func Capabilities(baseURL, query string, layers []Layer) ([]byte, error) {
	sets := map[string]matrixSet{}
	for _, layer := range layers {
		sets[layer.Set()] = matrixSet{layer.TileSize, max(sets[layer.Set()].MaxZoom, MaxZoom(layer.Limits))}
	}
	var out bytes.Buffer
	err := capabilitiesTemplate.Execute(&out, map[string]any{
		"Base": baseURL, "Query": query, "Layers": layers, "Sets": sets, "Operations": []string{"GetCapabilities", "GetTile"},
	})
	return out.Bytes(), err
}

// Exception returns an OGC exception report.
func Exception(code, locator, text string) string {
	if locator != "" {
		locator = ` locator="` + escape(locator) + `"`
	}
	return xml.Header + `<ExceptionReport xmlns="http://www.opengis.net/ows/1.1" version="1.0.0" xml:lang="en">
  <Exception exceptionCode="` + code + `"` + locator + `><ExceptionText>` + escape(text) + `</ExceptionText></Exception>
</ExceptionReport>
`
}

func escape(text string) string {
	var out strings.Builder
	_ = xml.EscapeText(&out, []byte(text)) // a Builder cannot fail
	return out.String()
}
