package assemble

import (
	"math"

	"foretile/internal/bypass"
	"foretile/tile"
	"foretile/upstream"
)

// plan chooses a source's level and tiles for the map.
func (m *Map) plan(source *upstream.Source) (Layer, *Fault) {
	z, hasTiles := m.nearestLevel(source)
	if !hasTiles {
		return Layer{}, faultf(bypass.OutsideLimits, "the layer has no tiles in this grid")
	}
	l := m.layerAt(source, z)
	if m.Strict {
		if fault := m.checkFaithful(&l); fault != nil {
			return l, fault
		}
	}
	// The counts are checked one by one first, since their product could overflow.
	if max(l.x.tiles(), l.y.tiles()) > maxTiles || m.TileCount()+l.tileCount() > maxTiles || l.workspace() > maxWorkspace {
		return l, faultf(bypass.TooLarge, "the map needs more than %d tiles, or rows of them that take more than %d MiB: ask for a smaller area", maxTiles, maxWorkspace>>20)
	}
	work := l.work()
	for i := range m.Layers {
		work += m.Layers[i].work()
	}
	if work > maxWork {
		return l, faultf(bypass.TooLarge, "the map would take too long to draw: ask for fewer layers, a smaller WIDTH, or pixels that are nearer to square")
	}
	return l, nil
}

// nearestLevel returns the level whose pixels need the least enlarging or reducing.
func (m *Map) nearestLevel(source *upstream.Source) (nearest uint8, found bool) {
	across, down := m.pixelSize()
	wanted, least := (math.Log(across)+math.Log(down))/2, math.Inf(1)
	for z, tiles := range source.Limits {
		distance := math.Abs(math.Log(source.Grid.Levels[z].SpanX/float64(m.tileWidth(source))) - wanted)
		if tiles.Count() > 0 && distance < least {
			nearest, least, found = uint8(z), distance, true
		}
	}
	return nearest, found
}

// tileWidth is in pixels.
func (m *Map) tileWidth(source *upstream.Source) int {
	if m.Retina {
		return 2 * source.Grid.TileSize
	}
	return source.Grid.TileSize
}

// layerAt returns the part of one level of a source that the map shows.
func (m *Map) layerAt(source *upstream.Source, z uint8) Layer {
	level, limits := source.Grid.Levels[z], source.Limits[z]
	if limits.WrapEndX > 0 {
		limits.MinX, limits.EndX = 0, level.Cols
	}
	width := m.tileWidth(source)
	height := max(int(math.Round(level.SpanY/level.SpanX*float64(width))), 1)
	cellX, cellY := level.SpanX/float64(width), level.SpanY/float64(height)
	across, down := m.pixelSize()
	return Layer{
		Source: source, Level: z,
		x: newAxis((m.Box.West-level.Left)/cellX, across/cellX, m.Width, width, limits.MinX, limits.EndX),
		y: newAxis((level.Top-m.Box.North)/cellY, down/cellY, m.Height, height, limits.MinY, limits.EndY),
	}
}

// checkFaithful returns a Fault if the origin would draw something other than what the layer's tiles show.
func (m *Map) checkFaithful(l *Layer) *Fault {
	const slack = 1.001
	if scale := l.x.step; scale > maxRescale*slack || scale*maxRescale*slack < 1 {
		return faultf(bypass.OffScale, "the nearest level, %d, would be drawn at %.3g times its size", l.Level, 1/scale)
	}
	level := l.Source.Grid.Levels[l.Level]
	x := newAxis(l.x.start, l.x.step, m.Width, l.x.tileSize, 0, level.Cols)
	y := newAxis(l.y.start, l.y.step, m.Height, l.y.tileSize, 0, level.Rows)
	if x.to-x.from < m.Width || y.to-y.from < m.Height {
		return faultf(bypass.OutsideGrid, "BBOX reaches beyond the grid %s", l.Source.Grid.Name)
	}
	if !l.Source.Allows(l.Level, tile.Range{MinX: x.firstTile, MinY: y.firstTile, EndX: x.endTile, EndY: y.endTile}) {
		return faultf(bypass.OutsideLimits, "BBOX reaches beyond the layer's bounds")
	}
	return nil
}
