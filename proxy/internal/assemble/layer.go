package assemble

import (
	"iter"
	"math"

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
		a.start, a.step = whole, 1 // near enough to crop the tiles, with no resampling
	}
	size := float64(tileSize)
	// firstPixelFrom is the first pixel of the map whose centre is at or past the start of a tile.
	firstPixelFrom := func(index uint32) int {
		return int(min(max(math.Ceil((float64(index)*size-a.start)/a.step-0.5), 0), float64(pixels)))
	}
	tileUnder := func(pixel int) uint32 {
		return uint32(min(max(math.Floor(a.centre(pixel)/size), float64(firstTile)), float64(endTile-1)))
	}
	a.from, a.to = firstPixelFrom(firstTile), firstPixelFrom(endTile)
	if a.from < a.to {
		a.firstTile, a.endTile = tileUnder(a.from), tileUnder(a.to-1)+1
	}
	return a
}

// centre is the position of the middle of one of the map's pixels.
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

// Tiles yields the tiles that the layer needs, row by row.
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
