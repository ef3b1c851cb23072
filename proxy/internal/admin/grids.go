package admin

import (
	"slices"

	"foretile/tile"
	"foretile/upstream"
)

// gridInfo is what the dashboard needs to lay out a grid's tiles.
type gridInfo struct {
	Name   string       `json:"name"`
	CRS    string       `json:"crs"`
	Levels []tile.Level `json:"levels"`

	grid *tile.Grid
}

// mapInfo says how a layer is drawn: in which of the list's grids, and where in that grid's units.
type mapInfo struct {
	Grid   int        `json:"grid"`
	Extent [4]float64 `json:"extent"`
	// TileSize is in pixels. Layers that share a grid may differ in it.
	TileSize int `json:"tile_size"`
}

// gridChoice is a layer in one of the grids that the dashboard offers.
type gridChoice struct {
	mapInfo
	// ID is what the API takes as grid. It is "" for a grid that only the origin's own URLs can name.
	ID      string   `json:"id"`
	Name    string   `json:"name"`
	System  tile.CRS `json:"system,omitempty"`
	MinZoom int      `json:"min_zoom"`
	MaxZoom int      `json:"max_zoom"`
	// Tiles is a URL template, and Tileset the URL of the OGC API tileset.
	Tiles   string `json:"tiles,omitempty"`
	Tileset string `json:"tileset,omitempty"`
}

// gridChoices lists the layer's matrix sets that have tiles or, if it has no sets, its default grid.
// collection is the layer's OGC API URL.
func (list *layerList) gridChoices(layer *upstream.Layer, base, collection string) (choices []gridChoice) {
	add := func(source *upstream.Source, choice gridChoice) {
		if first, last, ok := source.Limits.Zooms(); ok {
			choice.mapInfo, choice.System, choice.MinZoom, choice.MaxZoom = *list.addMap(&source.Set, last), source.Grid.CRS, first, last
			choices = append(choices, choice)
		}
	}
	tilesets := collection + "/map/tiles/"
	if layer.HasFeatures() {
		tilesets = collection + "/tiles/"
	}
	for _, set := range layer.MatrixSets() {
		source, _ := layer.Source(upstream.Variant{Grid: set.Name})
		add(source, gridChoice{
			ID: set.Name, Name: set.Name, Tiles: base + "/" + layer.Path() + "/" + set.Name + tileSuffix(layer), Tileset: tilesets + set.Name,
		})
	}
	if len(layer.MatrixSets()) == 0 {
		add(layer.Default, gridChoice{Name: layer.Default.Grid.Name})
	}
	return choices
}

// addMap lists the set's grid once, however many layers share it.
func (list *layerList) addMap(set *tile.Set, deepest int) *mapInfo {
	index := slices.IndexFunc(list.Grids, func(known gridInfo) bool { return known.grid.SameTiles(set.Grid) })
	if index < 0 {
		index, list.Grids = len(list.Grids), append(list.Grids, describeGrid(set.Grid))
	}
	tiles, z := set.Limits[deepest], uint8(deepest)
	first := set.Grid.Extent(tile.Coord{Z: z, X: tiles.MinX, Y: tiles.MinY})
	last := set.Grid.Extent(tile.Coord{Z: z, X: tiles.EndX - 1, Y: tiles.EndY - 1})
	return &mapInfo{index, [4]float64{first.West, last.South, last.East, first.North}, set.Grid.TileSize}
}

func describeGrid(grid *tile.Grid) gridInfo {
	info := gridInfo{Name: grid.Name, CRS: "other", Levels: grid.Levels, grid: grid}
	switch {
	case grid.SameTiles(tile.WebMercator):
		info.CRS = "xyz"
	case grid.CRS == tile.Mercator:
		info.CRS = "mercator"
	case grid.CRS == tile.Geographic:
		info.CRS = "geographic"
	}
	return info
}
