package admin

import (
	"slices"

	"foretile/tile"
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
