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
	} else if document["vector_layers"] == nil { // required, though a template does not tell us them
		document["vector_layers"] = []any{}
	}
	return json.Marshal(document)
}
