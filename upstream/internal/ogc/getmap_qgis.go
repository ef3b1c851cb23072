package ogc

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"foretile/tile"
)

// qgisSets returns the grids in which QGIS may have asked for a box. Given a tile size for a WMS, it cuts
// tiles at the scale of its view, whatever that is, from the top left corner of the layers' extent.
func (m *mapRequest) qgisSets(system crs, box tile.Box) (sets []*MatrixSet) {
	spanX, spanY := box.East-box.West, box.North-box.South
	if spanX <= 0 || spanY <= 0 {
		return nil
	}
	slack := m.slack(system, spanX, spanY)
	for _, extent := range m.extents(system) {
		col, row := math.Round((box.West-extent.West)/spanX), math.Round((extent.North-box.North)/spanY)
		if min(col, row) < 0 || math.Abs(extent.West+col*spanX-box.West) > slack || math.Abs(extent.North-row*spanY-box.North) > slack {
			continue
		}
		// The longer way gives the more exact scale, and rounding that makes it the same for each tile.
		across, down := box.East-extent.West, extent.North-box.South
		pixel := across / (col + 1) / float64(m.width)
		if down > across {
			pixel = down / (row + 1) / float64(m.height)
		}
		pixel, _ = strconv.ParseFloat(strconv.FormatFloat(pixel, 'g', 11, 64), 64)
		level := tile.Level{Left: extent.West, Top: extent.North, SpanX: pixel * float64(m.width), SpanY: pixel * float64(m.height)}
		level.Cols, level.Rows = toCount(math.Ceil((extent.East-extent.West)/level.SpanX)), toCount(math.Ceil((extent.North-extent.South)/level.SpanY))
		sets = append(sets, oneLevelSet(system, level, m.width))
	}
	return sets
}

// canPlace reports whether one of those tiles surely shows only what lies in its box. Beyond the
// antimeridian, a server may draw the other end of the world.
func (m *mapRequest) canPlace(system crs, box tile.Box) bool {
	edge := math.Inf(1)
	switch {
	case !system.knownAxes:
		return false
	case system.degrees:
		edge = 180
	case system.code == mercatorCode:
		edge = tile.HalfWorld
	}
	halfPixel := (box.East - box.West) / float64(m.width) / 2
	return max(-box.West, box.East) <= edge+halfPixel
}

// extents returns the boxes round all the layers, as they are listed in a system, and as they are worked out from degrees.
func (m *mapRequest) extents(system crs) (boxes []tile.Box) {
	ways := []func(*wmsSystems) (tile.Box, bool){func(s *wmsSystems) (tile.Box, bool) { return s.extentIn(system.code) }}
	if grid := (&tile.Grid{CRS: system.name()}); grid.CanProject() {
		ways = append(ways, func(s *wmsSystems) (box tile.Box, ok bool) {
			degrees, listed := s.extentIn(geographicCode)
			if !listed {
				degrees = s.bounds
			}
			box.West, box.South = grid.Project(degrees.West, degrees.South)
			box.East, box.North = grid.Project(degrees.East, degrees.North)
			return box, degrees != tile.Box{}
		})
	}
	for _, extentOf := range ways {
		all, known := extentOf(&m.layers[0].wms)
		for _, l := range m.layers[1:] {
			box, ok := extentOf(&l.wms)
			all = tile.Box{West: min(all.West, box.West), South: min(all.South, box.South), East: max(all.East, box.East), North: max(all.North, box.North)}
			known = known && ok
		}
		if known {
			boxes = appendNew(boxes, all)
		}
	}
	return boxes
}

// oneLevelSet numbers its level as the world's grid does the one most like it, so that a zoom in the config or in a purge means much the same.
func oneLevelSet(system crs, level tile.Level, pixels int) *MatrixSet {
	first := worldMercator.Grid.Levels[0]
	if system.degrees {
		first = worldDegrees.Grid.Levels[0]
	}
	z := int(min(max(math.Round(math.Log2(first.SpanX/level.SpanX)), 0), tile.MaxZoom))
	levels := slices.Repeat([]tile.Level{level}, z+1)
	set := &MatrixSet{
		Name: "QGIS", Grid: &tile.Grid{Name: "QGIS", CRS: system.name(), TileSize: pixels, Levels: levels}, crs: system,
		matrices: make([]matrix, z+1), allTiles: make(tile.Limits, z+1), unplaced: &tile.Grid{Name: "QGIS (place unknown)", TileSize: pixels, Levels: levels},
		identity: fmt.Sprintf("corner %s %v %v %v", system.code, level.Left, level.Top, level.SpanX),
	}
	set.matrices[z], set.allTiles[z] = matrix{id: strconv.Itoa(z), level: level}, level.All()
	return set
}
