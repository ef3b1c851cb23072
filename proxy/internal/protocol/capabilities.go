package protocol

import (
	"cmp"
	_ "embed"
	"encoding/xml"
	"fmt"
	"io"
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

// limitsOf returns the tiles of each level that has any, or nothing if the layer fills its matrix set.
func limitsOf(layer *upstream.Layer, set *tile.Grid) map[int]tile.Range {
	all := map[int]tile.Range{}
	minZoom, maxZoom := layer.Zooms()
	whole := minZoom == 0 && maxZoom == len(set.Levels)-1
	for z, r := range layer.Default.Limits[:maxZoom+1] {
		if r.WrapEndX > 0 {
			r.MinX = 0
		}
		if r.Count() > 0 {
			all[z] = r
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

//go:embed capabilities.xml.tmpl
var capabilitiesText string

var capabilitiesTemplate = template.Must(template.New("").Funcs(template.FuncMap{
	"xml": escape,
	"box": mercatorBounds, "set": matrixSetOf, "limits": limitsOf,
	"format": func(l *upstream.Layer) string { return string(cmp.Or(l.Default.Format, tile.PNG)) },
	"scale":  func(set *tile.Grid, l tile.Level) float64 { return l.SpanX / float64(set.TileSize) / metresPerPixel },
	"last":   func(end uint32) uint32 { return end - 1 },
	"number": func(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) },
	"metres": func(lon, lat float64) string {
		x, y := tile.WebMercator.Project(lon, lat)
		return fmt.Sprintf("%.9f %.9f", min(max(x, -tile.HalfWorld), tile.HalfWorld), min(max(y, -tile.HalfWorld), tile.HalfWorld))
	},
}).Parse(capabilitiesText))

// WriteCapabilities describes layers served under baseURL. A query, if given, is added to every URL.
func WriteCapabilities(w io.Writer, baseURL, query string, layers []*upstream.Layer) error {
	sets := map[string]*tile.Grid{} // each as deep as its deepest layer
	for _, layer := range layers {
		_, maxZoom := layer.Zooms()
		if name, grid := matrixSetOf(layer), layer.Default.Grid; sets[name] == nil || len(sets[name].Levels) <= maxZoom {
			sets[name] = &tile.Grid{TileSize: grid.TileSize, Levels: grid.Levels[:maxZoom+1]}
		}
	}
	return capabilitiesTemplate.Execute(w, map[string]any{
		"Base": baseURL, "Query": query, "Layers": layers, "Sets": sets, "Operations": []string{"GetCapabilities", "GetTile"},
	})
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
