// Package matrixset reads the tile grids that a config can name: the well-known sets of the OGC register,
// a TileMatrixSet document in JSON, or a Spec that gives an extent and resolutions.
package matrixset

import (
	"crypto/sha256"
	"fmt"
	"math"
	"strconv"

	"foretile/tile"
)

// Numbering is how an origin addresses the tiles of a grid. Its zero value is the way of XYZ.
type Numbering struct {
	// IDs are its names for the levels, indexed by Coord.Z, with "" for one that it lacks. nil means 0, 1, 2 and so on.
	IDs []string
	// BottomUp says that the grid's definition counts rows from the south, and so {TileRow} does.
	BottomUp bool
}

// ID returns the origin's name for a level, or "" if it has no such level.
func (n Numbering) ID(z uint8) string {
	switch {
	case n.IDs == nil:
		return strconv.Itoa(int(z))
	case int(z) < len(n.IDs):
		return n.IDs[z]
	}
	return ""
}

// Set is a grid as one origin has it.
type Set struct {
	Grid *tile.Grid
	Numbering
}

// Fingerprint changes when a Coord comes to mean another place, or another address at the origin.
// It is "" for web mercator as XYZ numbers it, at any tile size. Stored keys depend on it.
func (s Set) Fingerprint() string {
	digest, isXYZ := sha256.New(), s.Grid.SameTiles(tile.WebMercator) && !s.BottomUp
	_, _ = fmt.Fprintf(digest, "%s %t\n", s.Grid.CRS, s.BottomUp)
	for z, l := range s.Grid.Levels {
		if id := s.ID(uint8(z)); id != "" {
			isXYZ = isXYZ && id == strconv.Itoa(z)
			// Twelve digits are the same on every processor.
			_, _ = fmt.Fprintf(digest, "%d %q %.12g %.12g %.12g %d %d\n", z, id, l.Left, l.Top, l.SpanX, l.Cols, l.Rows)
		}
	}
	if isXYZ {
		return ""
	}
	return fmt.Sprintf("%x", digest.Sum(nil)[:16])
}

// isNearly allows for documents that round their numbers, a corner even to whole metres.
func isNearly(l tile.Level, other tile.Level) bool {
	slack := other.SpanX * float64(other.Cols) * 3e-8
	return l.Cols == other.Cols && l.Rows == other.Rows && math.Abs(l.SpanX-other.SpanX) <= 1e-4*other.SpanX &&
		math.Abs(l.Left-other.Left) <= slack && math.Abs(l.Top-other.Top) <= slack
}

// IsQuadTree reports whether the grid starts with one tile, and each tile has four on the next level.
func IsQuadTree(g *tile.Grid) bool {
	first := g.Levels[0]
	for z, level := range g.Levels {
		span := math.Ldexp(first.SpanX, -z)
		if !isNearly(level, tile.Level{Left: first.Left, Top: first.Top, SpanX: span, SpanY: span, Cols: 1 << z, Rows: 1 << z}) {
			return false
		}
	}
	return true
}
