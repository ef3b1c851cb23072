package upstream

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"foretile/tile"
)

// A MatrixSet is one of the grids in which a layer can be asked for on the proxy's own routes.
type MatrixSet struct {
	// Name is safe in a URL. It is unique within the layer, but another layer may have another grid of that name.
	Name   string
	Grid   *tile.Grid
	Limits tile.Limits

	// plain and variant give the set's sources. They are nil where those are the layer's own.
	plain   func() *Source
	variant func(Variant) (*Source, *ParamError)
}

var unsafeInName = regexp.MustCompile(`[^A-Za-z0-9._:-]+`)

// newMatrixSet keeps the names of the two standard grids for those grids, and always gives web mercator its standard name.
func newMatrixSet(name string, grid *tile.Grid, limits tile.Limits) *MatrixSet {
	set := &MatrixSet{Grid: grid, Limits: limits}
	switch {
	case grid.SameTiles(tile.WebMercator):
		set.Name = nameWithSize(tile.WebMercator, grid.TileSize)
	case name == tile.WorldCRS84Quad.Name && isWorldCRS84Quad(grid):
		set.Name, set.Grid = nameWithSize(tile.WorldCRS84Quad, grid.TileSize), tile.WorldCRS84Quad.WithTileSize(grid.TileSize)
	default:
		set.Name = cmp.Or(strings.Trim(unsafeInName.ReplaceAllString(name, "_"), "._"), "grid")
		if strings.EqualFold(set.Name, tile.WebMercator.Name) || set.Name == tile.WorldCRS84Quad.Name {
			set.Name = set.UniqueName()
		}
	}
	return set
}

func nameWithSize(standard *tile.Grid, tileSize int) string {
	if tileSize == standard.TileSize {
		return standard.Name
	}
	return standard.Name + "_" + strconv.Itoa(tileSize)
}

// isWorldCRS84Quad allows for a document's rounding, and for a set with fewer levels.
func isWorldCRS84Quad(grid *tile.Grid) bool {
	standard := tile.WorldCRS84Quad.Levels
	near := func(a, b float64) bool { return math.Abs(a-b) <= 1e-6*math.Abs(b) }
	same := func(a, b tile.Level) bool {
		return near(a.Left, b.Left) && near(a.Top, b.Top) && near(a.SpanX, b.SpanX) && near(a.SpanY, b.SpanY) && a.Cols == b.Cols && a.Rows == b.Rows
	}
	return grid.CRS == tile.Geographic && slices.EqualFunc(grid.Levels, standard[:min(len(grid.Levels), len(standard))], same)
}

// IsStandard reports whether the set has the tiles of WebMercatorQuad or WorldCRS84Quad, and is named for that.
func (s *MatrixSet) IsStandard() bool {
	return s.Grid.SameTiles(tile.WebMercator) || s.Grid.SameTiles(tile.WorldCRS84Quad) && s.Name == nameWithSize(tile.WorldCRS84Quad, s.Grid.TileSize)
}

// UniqueName is a second name for the set, which no set with another grid has. For a standard set it is Name.
func (s *MatrixSet) UniqueName() string {
	if s.IsStandard() {
		return s.Name
	}
	numbers := fmt.Appendf(nil, "%s %d %t %v ", s.Grid.CRS, s.Grid.TileSize, s.Grid.NorthFirst(), s.Grid.MetresPerUnit())
	for _, l := range s.Grid.Levels {
		for _, n := range [...]float64{l.Left, l.Top, l.SpanX, l.SpanY, float64(l.Cols), float64(l.Rows)} {
			numbers = binary.BigEndian.AppendUint64(numbers, math.Float64bits(n))
		}
	}
	suffix := fmt.Sprintf("-%012x", xxhash.Sum64(numbers)>>16)
	return strings.TrimSuffix(s.Name, suffix) + suffix
}

// LimitPassed names the WMTS parameter that puts a tile outside Limits: TILEMATRIX, TILEROW or TILECOL.
func (s *MatrixSet) LimitPassed(at tile.Coord) string { return locatorOf(s.Limits, at) }

// Zooms returns the levels to advertise to clients.
func (s *MatrixSet) Zooms() (first, last int) { return zoomsToAdvertise(s.Grid, s.Limits) }

// usualMaxZoom is advertised for a layer with no zoom limit. GDAL opens a layer at its
// deepest level, and cannot address a world that is 2^31 pixels wide.
const usualMaxZoom = 22

func zoomsToAdvertise(grid *tile.Grid, limits tile.Limits) (first, last int) {
	first, last, _ = limits.Zooms()
	if last == tile.MaxZoom {
		last = max(usualMaxZoom, first)
		for last > first && grid.Levels[last].Cols > 1<<usualMaxZoom {
			last--
		}
	}
	return first, last
}
