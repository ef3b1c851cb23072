package protocol

import (
	"encoding/json"

	"foretile/internal/percent"
	"foretile/upstream"
)

// terrainType is the media type of the tiles of a layer that HasTerrain.
const terrainType = "application/vnd.quantized-mesh"

// terrain is /{layer}/layer.json, from which Cesium learns where the tiles of a .terrain template are.
type terrain struct{}

func (terrain) match(r *Route) bool {
	segments, count := split(r.Path)
	if count != 2 || segments[1] != "layer.json" {
		return false
	}
	layer := r.Scope.Layer(percent.Decode(segments[0]))
	return layer != nil && layer.HasTerrain() && r.matchDocument(TerrainJSON, layer)
}

// availableTiles is an inclusive range. Cesium counts its rows from the south, whatever the scheme of the URLs.
type availableTiles struct {
	StartX uint32 `json:"startX"`
	StartY uint32 `json:"startY"`
	EndX   uint32 `json:"endX"`
	EndY   uint32 `json:"endY"`
}

// WriteTerrainJSON describes a layer that HasTerrain. A query, if given, is added to its tiles' URL.
func WriteTerrainJSON(query string, layer *upstream.Layer) ([]byte, error) {
	tiles := "{z}/{x}/{y}.terrain"
	if query != "" {
		tiles += "?" + query
	}
	grid, box := layer.Default.Grid, layer.Bounds
	minZoom, maxZoom := layer.Zooms()
	available := make([][]availableTiles, maxZoom+1)
	for z := range available {
		available[z] = []availableTiles{}
		rows := grid.Levels[z].Rows
		for block := range layer.Default.Limits[z].Blocks() {
			available[z] = append(available[z], availableTiles{block.MinX, rows - block.EndY, block.EndX - 1, rows - 1 - block.MinY})
		}
	}
	return json.Marshal(map[string]any{
		"tilejson": "2.1.0", "name": layer.Name, "attribution": layer.Attribution, "format": "quantized-mesh-1.0", "version": "1.0.0",
		"projection": grid.CRS, "scheme": "slippyMap", "tiles": []string{tiles}, // slippyMap: rows count from the north, as on all our routes
		"minzoom": minZoom, "maxzoom": maxZoom, "bounds": []float64{box.West, box.South, box.East, box.North}, "available": available,
	})
}
