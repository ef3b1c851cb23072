package ogc

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"foretile/tile"
)

// matrix is one level of a set, as a document describes it.
type matrix struct {
	id            string
	level         tile.Level
	width, height int // pixels
}

// MatrixSet ties a server's names for levels to a grid.
type MatrixSet struct {
	Name string
	Grid *tile.Grid

	crs      crs
	matrices []matrix // indexed by Coord.Z; the id is empty where the set has no such level
	zooms    map[string]uint8
	listed   []string // every id, in the document's order
	// identity is part of cache keys. It changes if a Coord comes to mean another place.
	identity string
	allTiles tile.Limits // every tile of the set
	// unplaced has Grid's levels with no known place, so that a purge of any area takes their tiles.
	unplaced *tile.Grid
}

// newMatrixSets judges each matrix by its numbers. Those of the web-mercator pyramid make
// one set, with true zooms; any others make a second of the same name.
func newMatrixSets(name string, system crs, matrices []matrix) (sets []*MatrixSet) {
	listed := make([]string, len(matrices))
	for i, m := range matrices {
		listed[i] = m.id
	}
	matrices = slices.SortedStableFunc(slices.Values(matrices), func(a, b matrix) int {
		return cmp.Compare(b.level.SpanX/float64(b.width), a.level.SpanX/float64(a.width))
	})
	mercator := &MatrixSet{Name: name, Grid: tile.WebMercator, crs: system, listed: listed, identity: name}
	other := &MatrixSet{Name: name, Grid: &tile.Grid{Name: name}, crs: system, listed: listed}
	for index, m := range matrices {
		if z, fits := mercatorZoom(system, m); fits && !mercator.has(z) && (mercator.zooms == nil || mercator.Grid.TileSize == m.width) {
			mercator.put(z, m)
		} else if index <= tile.MaxZoom {
			other.put(uint8(index), m)
		}
	}
	if mercator.zooms != nil {
		sets = append(sets, mercator)
	}
	if other.zooms != nil {
		digest := sha256.New()
		for _, m := range matrices[:len(other.matrices)] {
			other.Grid.Levels = append(other.Grid.Levels, m.level)
			_, _ = fmt.Fprintf(digest, "%q %.9g %.9g %.9g %d\n", m.id, m.level.Left, m.level.Top, m.level.SpanX, m.width)
		}
		other.Grid.CRS = trustedCRS(system, other.Grid.Levels)
		other.identity = fmt.Sprintf("%s#%x", name, digest.Sum(nil)[:8])
		sets = append(sets, other)
	}
	for _, set := range sets {
		set.unplaced = &tile.Grid{Name: name + " (place unknown)", TileSize: set.Grid.TileSize, Levels: slices.Clone(set.Grid.Levels)}
		for z, m := range set.matrices {
			set.allTiles = append(set.allTiles, overlap(m.level.All(), set.Grid.Levels[z].All()))
		}
	}
	return sets
}

func mercatorZoom(system crs, m matrix) (uint8, bool) {
	// In metres, not pixels: several servers round the corner to a whole number.
	atCorner := math.Abs(m.level.Left+tile.HalfWorld) <= 1 && math.Abs(m.level.Top-tile.HalfWorld) <= 1
	z := math.Round(math.Log2(2 * tile.HalfWorld / m.level.SpanX))
	if system.code != mercatorCode || !atCorner || m.width != m.height || z < 0 || z > tile.MaxZoom {
		return 0, false
	}
	return uint8(z), nearly(m.level.SpanX, tile.WebMercator.Levels[int(z)].SpanX)
}

func nearly(a, b float64) bool { return math.Abs(a-b) <= 1e-4*math.Abs(b) }

// trustedCRS lets a purge pick tiles by their place only if the grid's numbers make sense.
// One with whole tiles beyond the world has a wrong corner, or scales for another pixel size.
func trustedCRS(system crs, levels []tile.Level) tile.CRS {
	east, south := tile.HalfWorld, -tile.HalfWorld
	if system.code == geographicCode {
		east, south = 180, -180 // some grids are square
	} else if system.code != mercatorCode {
		return system.name()
	}
	for _, l := range levels {
		if l.Top <= south || l.Left+(float64(l.Cols)*0.99-2)*l.SpanX > east || l.Top-(float64(l.Rows)*0.99-2)*l.SpanY < south {
			return ""
		}
	}
	return system.name()
}

func (s *MatrixSet) has(z uint8) bool { return int(z) < len(s.matrices) && s.matrices[z].id != "" }

func (s *MatrixSet) put(z uint8, m matrix) {
	if s.zooms == nil {
		s.Grid, s.zooms = s.Grid.WithTileSize(m.width), map[string]uint8{}
	}
	for len(s.matrices) <= int(z) {
		s.matrices = append(s.matrices, matrix{})
	}
	s.matrices[z], s.zooms[m.id] = m, z
	// Servers that pad their ids take them unpadded too.
	if n, err := strconv.ParseUint(m.id, 10, 8); err == nil && !slices.Contains(s.listed, strconv.FormatUint(n, 10)) {
		s.zooms[strconv.FormatUint(n, 10)] = z
	}
}

// lacks reports whether an id is spelled like the set's own but is none of them.
func (s *MatrixSet) lacks(id string) bool {
	stem := func(id string) string { return strings.TrimRight(id, "-0123456789") }
	number := func(id string) string { return strings.TrimLeft(id[len(stem(id)):], "0") }
	return id != stem(id) && stem(id) == stem(s.listed[0]) &&
		!slices.ContainsFunc(s.listed, func(listed string) bool { return number(listed) == number(id) })
}

// coversWorld reports whether every matrix is as large as the grid's level.
func (s *MatrixSet) coversWorld() bool {
	for z, m := range s.matrices {
		if m.id != "" && (m.level.Cols < s.Grid.Levels[z].Cols || m.level.Rows < s.Grid.Levels[z].Rows) {
			return false
		}
	}
	return true
}

// quadTree describes a pyramid whose first level has tiles of the given span, with ids 0, 1, 2 and so on.
func quadTree(name string, system crs, first tile.Level, pixels int) *MatrixSet {
	var matrices []matrix
	for level := first; len(matrices) <= tile.MaxZoom; {
		matrices = append(matrices, matrix{strconv.Itoa(len(matrices)), level, pixels, pixels})
		level.SpanX, level.SpanY, level.Cols, level.Rows = level.SpanX/2, level.SpanY/2, level.Cols*2, level.Rows*2
	}
	return newMatrixSets(name, system, matrices)[0]
}

// The grids that clients use unless they are told of another.
var (
	worldMercator = quadTree(tile.WebMercator.Name, parseCRS("EPSG:3857"), tile.WebMercator.Levels[0], 256)
	worldDegrees  = quadTree("WorldCRS84Quad", parseCRS("CRS:84"), tile.Level{Left: -180, Top: 90, SpanX: 180, SpanY: 180, Cols: 2, Rows: 1}, 256)
)
