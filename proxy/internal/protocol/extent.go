package protocol

import (
	"foretile/tile"
	"foretile/upstream"
)

// boundsInDegrees returns a layer's bounds as our documents can state them: west to east
// and, for a layer with web-mercator tiles, within that square.
func boundsInDegrees(layer *upstream.Layer) tile.Box {
	if layer.HasXYZ() {
		return mercatorBounds(layer)
	}
	return westToEast(layer.Bounds)
}

func mercatorBounds(layer *upstream.Layer) tile.Box {
	return intersect(westToEast(layer.Bounds), tile.Box{West: -180, South: -tile.MaxLatitude, East: 180, North: tile.MaxLatitude})
}

// westToEast widens a box that crosses the antimeridian to the whole width of the world.
func westToEast(degrees tile.Box) tile.Box {
	if degrees.West > degrees.East {
		degrees.West, degrees.East = -180, 180
	}
	return degrees
}

// extentOf returns where a layer has tiles in one of its sets, in that grid's units.
func extentOf(layer *upstream.Layer, set *upstream.MatrixSet) tile.Box {
	grid := set.Grid
	covered := grid.Extent(tile.Coord{})
	if _, last, hasTiles := set.Limits.Zooms(); hasTiles && !isMercator(set) {
		tiles := unwrapped(set.Limits[last])
		topLeft := grid.Extent(tile.Coord{Z: uint8(last), X: tiles.MinX, Y: tiles.MinY})
		bottomRight := grid.Extent(tile.Coord{Z: uint8(last), X: tiles.EndX - 1, Y: tiles.EndY - 1})
		covered = tile.Box{West: topLeft.West, South: bottomRight.South, East: bottomRight.East, North: topLeft.North}
	}
	if !grid.CanProject() {
		return covered
	}
	box := westToEast(layer.Bounds)
	box.West, box.South = grid.Project(box.West, box.South)
	box.East, box.North = grid.Project(box.East, box.North)
	return intersect(box, covered)
}

func intersect(a, b tile.Box) tile.Box {
	return tile.Box{West: max(a.West, b.West), South: max(a.South, b.South), East: min(a.East, b.East), North: min(a.North, b.North)}
}
