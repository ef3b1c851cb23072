package assemble

import (
	"iter"
	"math"

	"foretile/internal/bypass"
	"foretile/tile"
	"foretile/upstream"
)

// alignment is how far, in pixels, a map's pixels may be from the tiles' and still count as the same.
const alignment = 0.05

// Layer is the tiles of one source that a map shows, and how their pixels map to its own.
type Layer struct {
	Source *upstream.Source
	Level  uint8

	x, y axis
}

// axis is one direction of a Layer. Positions count the level's pixels from its left or top.
type axis struct {
	// start is where the map's edge lies, and step is the size of one of its pixels.
	start, step float64
	tileSize    int
	// firstTile and endTile are the columns or rows to draw, and from and to the map's pixels that they reach. The ends are exclusive.
	firstTile, endTile uint32
	from, to           int
}

// newAxis takes a map of so many pixels, and the columns or rows that have tiles.
func newAxis(start, step float64, pixels, tileSize int, firstTile, endTile uint32) axis {
	a := axis{start: start, step: step, tileSize: tileSize}
	whole, end := math.Round(start), start+step*float64(pixels)
	if math.Abs(start-whole) <= alignment && math.Abs(end-whole-float64(pixels)) <= alignment {
		a.start, a.step = whole, 1
	}
	size := float64(tileSize)
	// firstPixelFrom is the first pixel of the map whose centre is at or past the start of a tile.
	firstPixelFrom := func(index uint32) int {
		return int(min(max(math.Ceil((float64(index)*size-a.start)/a.step-0.5), 0), float64(pixels)))
	}
	tileUnder := func(pixel int) uint32 {
		return uint32(min(max(math.Floor(a.centre(pixel)/size), float64(firstTile)), float64(endTile-1)))
	}
	if a.from, a.to = firstPixelFrom(firstTile), firstPixelFrom(endTile); a.from < a.to {
		a.firstTile, a.endTile = tileUnder(a.from), tileUnder(a.to-1)+1
	}
	return a
}

func (a *axis) centre(pixel int) float64 { return a.start + (float64(pixel)+0.5)*a.step }

func (a *axis) tiles() int { return int(a.endTile - a.firstTile) }

// length is that of all the tiles to draw, in their own pixels.
func (a *axis) length() int { return a.tiles() * a.tileSize }

// offset is where the first tile to draw starts.
func (a *axis) offset() float64 { return float64(a.firstTile) * float64(a.tileSize) }

func (a *axis) linesUp() bool { return a.step == 1 && a.start == math.Round(a.start) }

// LinesUp reports whether the tiles need only be cropped.
func (l *Layer) LinesUp() bool { return l.x.linesUp() && l.y.linesUp() }

func (l *Layer) tileCount() int { return l.x.tiles() * l.y.tiles() }

// Tiles yields those that the layer needs, row by row.
func (l *Layer) Tiles() iter.Seq[tile.Coord] {
	return func(yield func(tile.Coord) bool) {
		for y := l.y.firstTile; y < l.y.endTile; y++ {
			for x := l.x.firstTile; x < l.x.endTile; x++ {
				if at := (tile.Coord{Z: l.Level, X: x, Y: y}); l.Source.Limits.Contains(at) && !yield(at) {
					return
				}
			}
		}
	}
}

// workspace is the memory that drawing the layer takes: a row of tiles, one decoded tile at
// its largest, and the rows that resampling keeps.
func (l *Layer) workspace() int64 {
	if l.tileCount() == 0 {
		return 0
	}
	bytes := int64(l.y.tileSize) * (4*int64(l.x.length()) + 16*int64(l.x.tileSize))
	if !l.LinesUp() {
		bytes += widePixelBytes * (int64(l.y.taps()+1)*int64(l.x.to-l.x.from) + int64(l.x.length()))
	}
	return bytes
}

// work is the number of pixels that drawing the layer passes through, since each row of its tiles is first brought to the
// map's width. That is far more than the map or the tiles have, if a narrow column of tiles is widened and squashed.
func (l *Layer) work() int64 { return int64(l.y.length()) * int64(l.x.to-l.x.from) }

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

func (m *Map) tileWidth(source *upstream.Source) int {
	if m.Retina {
		return 2 * source.Grid.TileSize
	}
	return source.Grid.TileSize
}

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

// checkFaithful finds where the origin would draw something else than the layer's tiles show.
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
