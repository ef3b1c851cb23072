package protocol

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"foretile/tile"
	"foretile/upstream"
)

// ambiguousNames holds each name of a matrix set that stands for different grids in different layers. In WMTS and
// OGC API a name has one definition, so documents call such a set by its UniqueName. URLs take either name.
type ambiguousNames map[string]bool

func findAmbiguousNames(layers []*upstream.Layer) ambiguousNames {
	ambiguous, first := ambiguousNames{}, map[string]*upstream.MatrixSet{}
	for _, layer := range layers {
		for _, set := range layer.MatrixSets() {
			switch other := first[set.Name]; {
			case other == nil:
				first[set.Name] = set
			case other.Grid != set.Grid && !ambiguous[set.Name] && other.UniqueName() != set.UniqueName():
				ambiguous[set.Name] = true
			}
		}
	}
	return ambiguous
}

// nameOf returns the name that documents give a set.
func (ambiguous ambiguousNames) nameOf(set *upstream.MatrixSet) string {
	if ambiguous[set.Name] {
		return set.UniqueName()
	}
	return set.Name
}

// A definition is a matrix set as a document describes it, for all the layers that have it.
type definition struct {
	Name string
	// Depth is the number of levels, which is that of its deepest layer.
	Depth int

	set *upstream.MatrixSet
}

// define returns the definitions that the layers need, by name.
func (ambiguous ambiguousNames) define(layers []*upstream.Layer) map[string]*definition {
	all := map[string]*definition{}
	for _, layer := range layers {
		for _, set := range layer.MatrixSets() {
			name := ambiguous.nameOf(set)
			if _, last := set.Zooms(); all[name] == nil || all[name].Depth <= last {
				all[name] = &definition{name, last + 1, set}
			}
		}
	}
	return all
}

// sortedSets puts web mercator first, and sorts the others by name.
func sortedSets(definitions map[string]*definition) []*definition {
	rank := func(d *definition) int {
		if isMercator(d.set) {
			return 0
		}
		return 1
	}
	return slices.SortedFunc(maps.Values(definitions), func(a, b *definition) int {
		return cmp.Or(rank(a)-rank(b), strings.Compare(a.Name, b.Name))
	})
}

func isMercator(set *upstream.MatrixSet) bool { return set.Grid.SameTiles(tile.WebMercator) }

// matrix is one level of a definition, under the names of OGC's TileMatrixSet 2.0.
type matrix struct {
	ID               string     `json:"id"`
	ScaleDenominator float64    `json:"scaleDenominator"`
	CellSize         float64    `json:"cellSize"`
	PointOfOrigin    [2]float64 `json:"pointOfOrigin"`
	TileWidth        int        `json:"tileWidth"`
	TileHeight       int        `json:"tileHeight"`
	MatrixWidth      uint32     `json:"matrixWidth"`
	MatrixHeight     uint32     `json:"matrixHeight"`
}

// Matrices are named by their zoom level, whatever the origin calls them.
func (d *definition) Matrices() (matrices []matrix) {
	grid := d.set.Grid
	for z, l := range grid.Levels[:d.Depth] {
		cell := l.SpanX / float64(grid.TileSize)
		matrices = append(matrices, matrix{
			ID: strconv.Itoa(z), ScaleDenominator: cell * grid.MetresPerUnit() / tile.MetresPerPixel, CellSize: cell,
			PointOfOrigin: d.System().point(l.Left, l.Top),
			TileWidth:     grid.TileSize, TileHeight: int(math.Round(l.SpanY / cell)), MatrixWidth: l.Cols, MatrixHeight: l.Rows,
		})
	}
	return matrices
}

func (d *definition) System() system { return systemOf(d.set) }

// limit is the tiles that a layer has at one level. The maximums are inclusive.
type limit struct {
	TileMatrix string `json:"tileMatrix"`
	MinTileRow uint32 `json:"minTileRow"`
	MaxTileRow uint32 `json:"maxTileRow"`
	MinTileCol uint32 `json:"minTileCol"`
	MaxTileCol uint32 `json:"maxTileCol"`
}

// limitsOf lists each advertised level that has tiles. whole says that they fill every level down to the last.
func limitsOf(set *upstream.MatrixSet) (limits []limit, whole bool) {
	_, last := set.Zooms()
	whole = true
	for z, r := range set.Limits[:min(last+1, len(set.Limits))] {
		if r = unwrapped(r); r.Count() > 0 {
			limits = append(limits, limit{strconv.Itoa(z), r.MinY, r.EndY - 1, r.MinX, r.EndX - 1})
		}
		whole = whole && r == set.Grid.Levels[z].All()
	}
	return limits, whole
}

// unwrapped widens a range that crosses the antimeridian, which limits cannot state.
func unwrapped(r tile.Range) tile.Range {
	if r.WrapEndX > 0 {
		r.MinX = 0
	}
	return r
}
