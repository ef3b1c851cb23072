package export

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"foretile/cache/internal/seed"
	"foretile/internal/query"
	"foretile/internal/tilestream"
	"foretile/tile"
)

// describe returns the first record of a stream.
func describe(chosen *seed.Selected, estimate seed.Status) tilestream.Plan {
	layer, src := chosen.Layer, chosen.Source
	scrub := func(text string) string { return scrubURLs(text, src.Host()) }
	box := clip(chosen.Plan.Bounds, layer.Bounds)
	plan := tilestream.Plan{
		Layer: src.Layer, Title: scrub(layer.Title), Attribution: scrub(layer.Attribution), Format: string(src.Format),
		Zoom: chosen.Plan.Zoom.String(), Bounds: [4]float64{box.West, box.South, box.East, box.North},
		Total: estimate.Total, TotalExact: estimate.TotalExact, Warnings: estimate.Warnings,
	}
	if encoding, _ := layer.TileJSON["encoding"].(string); encoding != "" {
		plan.Encoding = scrub(encoding)
	}
	listed, _ := layer.TileJSON["vector_layers"].([]any)
	for _, element := range listed {
		if members, _ := element.(map[string]any); members["id"] != nil {
			plan.VectorLayers = append(plan.VectorLayers, vectorLayer(members, scrub))
		}
	}
	return plan
}

// clip narrows the chosen box to a layer's, in each direction in which that is simple.
func clip(chosen, layer tile.Box) tile.Box {
	west, east := max(chosen.West, layer.West), min(chosen.East, layer.East)
	switch {
	case chosen.East-chosen.West >= 360 && layer.West != layer.East:
		chosen.West, chosen.East = layer.West, layer.East
	case west < east:
		chosen.West, chosen.East = west, east
	}
	if south, north := max(chosen.South, layer.South), min(chosen.North, layer.North); south < north {
		chosen.South, chosen.North = south, north
	}
	return chosen
}

// vectorLayer keeps only the standard members, since others, such as Mapbox's source, tell where the tiles came from.
func vectorLayer(members map[string]any, scrub func(string) string) tilestream.VectorLayer {
	zoom := func(name string, otherwise float64) uint8 {
		if z, isNumber := members[name].(float64); isNumber {
			otherwise = z
		}
		return uint8(min(max(otherwise, 0), tile.MaxZoom))
	}
	description, _ := members["description"].(string)
	layer := tilestream.VectorLayer{
		ID: fmt.Sprint(members["id"]), Description: scrub(description), Fields: map[string]string{},
		MinZoom: zoom("minzoom", 0), MaxZoom: zoom("maxzoom", tile.MaxZoom),
	}
	fields, _ := members["fields"].(map[string]any)
	for name, value := range fields {
		text, _ := value.(string)
		layer.Fields[name] = scrub(text)
	}
	return layer
}

var urlInText = regexp.MustCompile(`(?i)(https?:)?//[^\s"'<>]+`)

// scrubURLs takes the origin's URLs out of a text, and what may be secret out of any others. Those stay, since a licence may demand its link.
func scrubURLs(text, originHost string) string {
	origin := (&url.URL{Host: originHost}).Hostname()
	return urlInText.ReplaceAllStringFunc(text, func(written string) string {
		address, err := url.Parse(written)
		if err != nil || strings.EqualFold(address.Hostname(), origin) {
			return ""
		}
		if address.User == nil && !slices.ContainsFunc(query.Parse(address.RawQuery), query.Param.MayBeSecret) {
			return written
		}
		address.User, address.RawQuery = nil, ""
		return address.String()
	})
}
