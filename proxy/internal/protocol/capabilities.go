package protocol

import (
	"bytes"
	"cmp"
	_ "embed"
	"encoding/xml"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"text/template"

	"foretile/tile"
	"foretile/upstream"
)

const (
	// XMLType is the media type of capabilities and exception reports.
	XMLType        = "application/xml"
	metresPerPixel = 0.00028
)

type matrixLimits struct {
	Z                              int
	MinRow, MaxRow, MinCol, MaxCol uint32
}

// limitsOf returns inclusive limits for each level, or none if the layer fills its matrix set.
func limitsOf(layer *upstream.Layer, setMaxZoom int) (all []matrixLimits) {
	minZoom, maxZoom := layer.Zooms()
	whole := minZoom == 0 && maxZoom == setMaxZoom
	for z, r := range layer.Default.Limits[:maxZoom+1] {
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

// mercatorBounds returns a layer's bounds as our documents can state them: within the mercator square, west to east.
func mercatorBounds(layer *upstream.Layer) tile.Box {
	box := layer.Bounds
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
	"xml": escape,
	"box": mercatorBounds, "set": matrixSetOf, "limits": limitsOf,
	"format":  func(l *upstream.Layer) string { return string(cmp.Or(l.Default.Format, tile.PNG)) },
	"segment": url.PathEscape,
	"number":  func(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) },
	"metres": func(lon, lat float64) string {
		x, y := tile.WebMercator.Project(lon, lat)
		return fmt.Sprintf("%.9f %.9f", min(max(x, -tile.HalfWorld), tile.HalfWorld), min(max(y, -tile.HalfWorld), tile.HalfWorld))
	},
}).Parse(capabilitiesText))

// WriteCapabilities describes layers served under baseURL. A query, if given, is added to every URL.
func WriteCapabilities(baseURL, query string, layers []*upstream.Layer) ([]byte, error) {
	sets := map[string]matrixSet{}
	for _, layer := range layers {
		_, maxZoom := layer.Zooms()
		name := matrixSetOf(layer)
		sets[name] = matrixSet{layer.Default.Grid.TileSize, max(sets[name].MaxZoom, maxZoom)}
	}
	var out bytes.Buffer
	err := capabilitiesTemplate.Execute(&out, map[string]any{
		"Base": baseURL, "Query": query, "Layers": layers, "Sets": sets, "Operations": []string{"GetCapabilities", "GetTile"},
	})
	return out.Bytes(), err
}

// Exception returns an OGC exception report.
func Exception(status int, code, locator, text string) Refusal {
	if locator != "" {
		locator = ` locator="` + escape(locator) + `"`
	}
	return Refusal{status, XMLType, xml.Header + `<ExceptionReport xmlns="http://www.opengis.net/ows/1.1" version="1.0.0" xml:lang="en">
  <Exception exceptionCode="` + code + `"` + locator + `><ExceptionText>` + escape(text) + `</ExceptionText></Exception>
</ExceptionReport>
`}
}

func escape(text string) string {
	var out strings.Builder
	_ = xml.EscapeText(&out, []byte(text)) // a Builder cannot fail
	return out.String()
}
