package protocol

import (
	"encoding/json"
	"maps"

	"foretile/tile"
	"foretile/upstream"
)

// WriteTileJSON describes a layer served under baseURL. A query, if given, is added to its tiles' URL.
func WriteTileJSON(baseURL, query string, layer *upstream.Layer) ([]byte, error) {
	tiles := baseURL + "/" + layer.Path() + "/{z}/{x}/{y}"
	if layer.Extension != "" {
		tiles += "." + layer.Extension
	}
	if query != "" {
		tiles += "?" + query
	}
	box := mercatorBounds(layer)
	minZoom, maxZoom := layer.Zooms()
	document := map[string]any{}
	maps.Copy(document, layer.TileJSON)
	maps.Copy(document, map[string]any{
		"tilejson": "3.0.0", "name": layer.Name, "scheme": "xyz", "tiles": []string{tiles},
		"minzoom": minZoom, "maxzoom": maxZoom, "bounds": []float64{box.West, box.South, box.East, box.North},
	})
	if layer.Attribution != "" {
		document["attribution"] = layer.Attribution
	}
	if layer.Default.Format != tile.Vector {
		document["tileSize"] = layer.Default.Grid.TileSize
	}
	// A template does not tell us its vector layers. Given an empty list, MapLibre reports each one that a style uses as missing.
	if listed, _ := document["vector_layers"].([]any); len(listed) == 0 {
		delete(document, "vector_layers")
	}
	return json.Marshal(document)
}
