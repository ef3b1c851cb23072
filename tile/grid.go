package tile

import (
	"iter"
	"math"
)

const (
	// MaxZoom is the deepest web-mercator level.
	MaxZoom = 30
	// HalfWorld is half the width of the web-mercator square, in metres.
	HalfWorld = 20037508.342789244
	// MaxLatitude is where the web-mercator square ends.
	MaxLatitude = 85.0511287798066
)

// Grid is a tile matrix set. It never changes once it is in use.
type Grid struct {
	Name     string
	CRS      CRS
	TileSize int     // the width of a tile in pixels
	Levels   []Level // indexed by Coord.Z, coarsest first
	Axes     *Axes   // nil unless the grid's definition describes a CRS that is not known
	// Gutter is how far each tile's picture reaches into its neighbours, as a share of its span.
	// A grid with a gutter must not have the SameTiles as one without.
	Gutter float64
}

// CanProject reports whether degrees can be converted to and from the grid's units.
func (g *Grid) CanProject() bool { return g.CRS == Mercator || g.CRS == Geographic }

// WithTileSize returns a grid of the same tiles, drawn with more or fewer pixels.
func (g *Grid) WithTileSize(pixels int) *Grid {
	resized := *g
	resized.TileSize = pixels
	return &resized
}

// SameTiles reports whether the grids are one, but for what WithTileSize changes.
func (g *Grid) SameTiles(other *Grid) bool {
	return len(g.Levels) > 0 && len(g.Levels) == len(other.Levels) && &g.Levels[0] == &other.Levels[0]
}

// Level is one matrix of a grid, in the grid's units.
type Level struct {
	Left  float64 `json:"left"`
	Top   float64 `json:"top"`
	SpanX float64 `json:"span_x"` // of one tile
	SpanY float64 `json:"span_y"`
	Cols  uint32  `json:"cols"`
	Rows  uint32  `json:"rows"`
}

// WebMercator is the XYZ grid. Every set that is compatible with it has the
// SameTiles, with Z as the true zoom level.
var WebMercator = quadTree("WebMercatorQuad", Mercator, MaxZoom+1, Level{-HalfWorld, HalfWorld, 2 * HalfWorld, 2 * HalfWorld, 1, 1})

// WorldCRS84Quad is the world in degrees, with two tiles at level 0. Cesium's terrain uses it.
var WorldCRS84Quad = quadTree("WorldCRS84Quad", Geographic, MaxZoom+1, Level{-180, 90, 180, 180, 2, 1})

// quadTree returns a grid in which each tile has four on the next level.
func quadTree(name string, system CRS, levels int, first Level) *Grid {
	grid := &Grid{Name: name, CRS: system, TileSize: 256}
	for z := range levels {
		spanX, spanY := math.Ldexp(first.SpanX, -z), math.Ldexp(first.SpanY, -z)
		grid.Levels = append(grid.Levels, Level{first.Left, first.Top, spanX, spanY, first.Cols << z, first.Rows << z})
	}
	return grid
}

// Box is a rectangle: degrees in settings and requests, else a grid's units.
type Box struct{ West, South, East, North float64 }

// World is the whole globe in degrees.
var World = Box{-180, -90, 180, 90}

// Extent returns the tile's rectangle in the grid's units, with any gutter.
func (g *Grid) Extent(c Coord) Box {
	l := g.Levels[c.Z]
	x, y := float64(c.X), float64(c.Y)
	return Box{l.Left + (x-g.Gutter)*l.SpanX, l.Top - (y+1+g.Gutter)*l.SpanY, l.Left + (x+1+g.Gutter)*l.SpanX, l.Top - (y-g.Gutter)*l.SpanY}
}

// Project turns degrees into the grid's units. It needs CanProject.
func (g *Grid) Project(lon, lat float64) (x, y float64) {
	if g.CRS == Geographic {
		return lon, lat
	}
	lat = min(max(lat, -MaxLatitude), MaxLatitude)
	return lon / 180 * HalfWorld, math.Asinh(math.Tan(lat*math.Pi/180)) / math.Pi * HalfWorld
}

// Unproject turns the grid's units into degrees. It needs CanProject.
func (g *Grid) Unproject(x, y float64) (lon, lat float64) {
	if g.CRS == Geographic {
		return x, y
	}
	return x / HalfWorld * 180, math.Atan(math.Sinh(y/HalfWorld*math.Pi)) * 180 / math.Pi
}

// Cover returns the tiles of level z that overlap a box in degrees. Touching an
// edge is not overlapping, but a point or a line still covers the tiles it lies
// in. A box with West > East crosses the antimeridian. Without CanProject the answer
// is the whole level.
func (g *Grid) Cover(degrees Box, z uint8) Range {
	l := g.Levels[z]
	if !g.CanProject() {
		return l.All()
	}
	if g.runsEastTo360(l) {
		degrees = eastOfGreenwich(degrees)
	}
	left, bottom := g.Project(degrees.West, degrees.South)
	right, top := g.Project(degrees.East, degrees.North)
	minY, endY := coverAxis((l.Top-top)/l.SpanY, (l.Top-bottom)/l.SpanY, l.Rows)
	if degrees.West > degrees.East {
		minX, _ := coverAxis((left-l.Left)/l.SpanX, float64(l.Cols), l.Cols)
		_, endX := coverAxis(0, (right-l.Left)/l.SpanX, l.Cols)
		if minX <= endX {
			return Range{0, minY, l.Cols, endY, 0}
		}
		return Range{minX, minY, l.Cols, endY, endX}
	}
	minX, endX := coverAxis((left-l.Left)/l.SpanX, (right-l.Left)/l.SpanX, l.Cols)
	return Range{minX, minY, endX, endY, 0}
}

// runsEastTo360 reports a level that has the western hemisphere beyond 180 degrees east, as a grid for the Pacific may.
func (g *Grid) runsEastTo360(l Level) bool {
	const rounding = 1e-6
	east, _ := g.Unproject(l.Left+float64(l.Cols)*l.SpanX, 0)
	return l.Left >= 0 && east > 180+rounding
}

// eastOfGreenwich gives a box longitudes from 0 to 360.
func eastOfGreenwich(box Box) Box {
	if box.East-box.West >= 360 {
		return Box{0, box.South, 360, box.North}
	}
	if box.West < 0 {
		box.West += 360
	}
	if box.East < 0 {
		box.East += 360
	}
	return box
}

func coverAxis(from, to float64, count uint32) (first, end uint32) {
	const slack = 1e-6 // of a tile: a box copied from a tile's edge covers that tile alone
	size := float64(count)
	if to < -slack || from > size+slack {
		return 0, 0
	}
	low := min(max(math.Floor(from+slack), 0), size-1)
	return uint32(low), uint32(min(max(math.Ceil(to-slack), low+1), size))
}

// Range is a block of tiles at one level. The End values are exclusive, so the
// zero Range is empty.
type Range struct {
	MinX, MinY, EndX, EndY uint32
	// WrapEndX adds the columns from 0 up to it, for a block that crosses the antimeridian.
	WrapEndX uint32
}

// All returns every tile of the level.
func (l Level) All() Range { return Range{EndX: l.Cols, EndY: l.Rows} }

// Contains reports whether the range holds the tile.
func (r Range) Contains(x, y uint32) bool {
	return y >= r.MinY && y < r.EndY && (x >= r.MinX && x < r.EndX || x < r.WrapEndX)
}

// Blocks yields the range as at most two non-empty ranges that do not wrap.
func (r Range) Blocks() iter.Seq[Range] {
	return func(yield func(Range) bool) {
		for _, block := range [...]Range{{0, r.MinY, r.WrapEndX, r.EndY, 0}, {r.MinX, r.MinY, r.EndX, r.EndY, 0}} {
			if block.MinX < block.EndX && block.MinY < block.EndY && !yield(block) {
				return
			}
		}
	}
}

// Count returns the number of tiles in the range.
func (r Range) Count() (tiles uint64) {
	for block := range r.Blocks() {
		tiles += uint64(block.EndX-block.MinX) * uint64(block.EndY-block.MinY)
	}
	return tiles
}

// Limits says which tiles exist: one Range for each level, indexed by Coord.Z.
type Limits []Range

// Limits returns the grid's tiles within a box in degrees and an inclusive span of levels.
func (g *Grid) Limits(degrees Box, minZoom, maxZoom uint8) Limits {
	limits := make(Limits, min(len(g.Levels), int(maxZoom)+1))
	for z := int(minZoom); z < len(limits); z++ {
		limits[z] = g.Cover(degrees, uint8(z))
	}
	return limits
}

// Zooms returns the first and last levels that have tiles, or false if none has.
func (l Limits) Zooms() (first, last int, ok bool) {
	for z, tiles := range l {
		if tiles.Count() > 0 {
			last = z
			if !ok {
				first, ok = z, true
			}
		}
	}
	return first, last, ok
}

// Middle returns the tile in the middle of a level's limits, or false if it has none.
func (l Limits) Middle(z int) (Coord, bool) {
	r := l[z]
	return Coord{Z: uint8(z), X: (r.MinX + r.EndX - 1) / 2, Y: (r.MinY + r.EndY - 1) / 2}, r.Count() > 0
}

// Contains reports whether the tile exists.
func (l Limits) Contains(c Coord) bool { return int(c.Z) < len(l) && l[c.Z].Contains(c.X, c.Y) }
