package tile

import "math"

const (
	// MaxZoom is the deepest web-mercator level.
	MaxZoom = 30
	// MaxTileSize is the most pixels that a configured grid's tiles may have on a side.
	MaxTileSize = 4096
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

// WithTileSize returns a grid of the same tiles, drawn with more or fewer pixels.
func (g *Grid) WithTileSize(pixels int) *Grid {
	resized := *g
	resized.TileSize = pixels
	return &resized
}

// SameTiles reports whether two grids have the same tiles, whatever their size in pixels. It compares
// identity: one grid must be the other, or come from it by WithTileSize.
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

// WebMercator is the XYZ grid. An origin's grid that has the same tiles is made from this
// one, so that SameTiles holds and Coord.Z is the usual zoom level.
var WebMercator = NewQuadTree("WebMercatorQuad", Mercator, MaxZoom+1, Level{-HalfWorld, HalfWorld, 2 * HalfWorld, 2 * HalfWorld, 1, 1})

// WorldCRS84Quad is the world in degrees, with two tiles at level 0. Cesium's terrain uses it.
var WorldCRS84Quad = NewQuadTree("WorldCRS84Quad", Geographic, MaxZoom+1, Level{-180, 90, 180, 180, 2, 1})

// NewQuadTree returns a grid of 256-pixel tiles that starts with the level first, and in which each tile has four on the next level.
func NewQuadTree(name string, system CRS, levels int, first Level) *Grid {
	grid := &Grid{Name: name, CRS: system, TileSize: 256}
	for z := range levels {
		spanX, spanY := math.Ldexp(first.SpanX, -z), math.Ldexp(first.SpanY, -z)
		grid.Levels = append(grid.Levels, Level{first.Left, first.Top, spanX, spanY, first.Cols << z, first.Rows << z})
	}
	return grid
}

// Box is a rectangle. In settings and requests it is in degrees, and elsewhere in a grid's units.
type Box struct{ West, South, East, North float64 }

// World is the whole globe in degrees.
var World = Box{-180, -90, 180, 90}

// Extent returns the tile's rectangle in the grid's units, with any gutter.
func (g *Grid) Extent(c Coord) Box {
	l := g.Levels[c.Z]
	x, y := float64(c.X), float64(c.Y)
	return Box{l.Left + (x-g.Gutter)*l.SpanX, l.Top - (y+1+g.Gutter)*l.SpanY, l.Left + (x+1+g.Gutter)*l.SpanX, l.Top - (y-g.Gutter)*l.SpanY}
}
