package tile

import (
	"crypto/sha256"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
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

// MatrixSet is a grid as one origin has it.
type MatrixSet struct {
	Grid *Grid
	Numbering
}

// Fingerprint changes when a Coord comes to mean another place, or another address at the origin.
// It is "" for web mercator as XYZ numbers it, at any tile size. Stored keys depend on it.
func (s MatrixSet) Fingerprint() string {
	digest, isXYZ := sha256.New(), s.Grid.SameTiles(WebMercator) && !s.BottomUp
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

// wellKnown holds the sets of the OGC register that are quadtrees, by their names in lower case.
var wellKnown = sync.OnceValue(func() map[string]MatrixSet {
	sets := map[string]MatrixSet{}
	add := func(grid *Grid, ids []string) {
		grid.setAxes(axesOf(grid.CRS))
		sets[strings.ToLower(grid.Name)] = MatrixSet{grid, Numbering{IDs: ids}}
	}
	square := func(left, top, side float64) Level { return Level{left, top, side, side, 1, 1} }
	add(WebMercator, nil)
	add(WorldCRS84Quad, nil)
	sets["googlemapscompatible"], sets["wgs1984quad"] = sets["webmercatorquad"], sets["worldcrs84quad"]
	add(quadTree("WorldMercatorWGS84Quad", "EPSG:3395", 25, WebMercator.Levels[0]), nil)
	add(quadTree("EuropeanETRS89_LAEAQuad", "EPSG:3035", 16, square(2_000_000, 5_500_000, 4_500_000)), nil)
	const poleAt, polarReach = 2_000_000, 16440759.350252
	polar := square(poleAt-polarReach, poleAt+polarReach, 2*polarReach)
	add(quadTree("UPSArcticWGS84Quad", "EPSG:5041", 25, polar), nil)
	add(quadTree("UPSAntarcticWGS84Quad", "EPSG:5042", 25, polar), nil)

	// The UTM sets start at 1, with one column of two tiles. A level 0 that no origin has makes Z the id.
	const halfMeridian = 20003931.4586255
	ids := make([]string, 25)
	for z := 1; z < len(ids); z++ {
		ids[z] = strconv.Itoa(z)
	}
	levels := quadTree("", "", len(ids), square(500_000-halfMeridian/2, halfMeridian, 2*halfMeridian)).Levels
	for z := 1; z < len(levels); z++ {
		levels[z].Cols /= 2
	}
	for zone := 1; zone <= 60; zone++ {
		add(&Grid{Name: fmt.Sprintf("UTM%02dWGS84Quad", zone), CRS: CRS(fmt.Sprintf("EPSG:326%02d", zone)), TileSize: 256, Levels: levels}, ids)
	}
	return sets
})

// WellKnownNames lists what WellKnown takes. UTM31WGS84Quad stands for all 60 zones.
func WellKnownNames() []string {
	return []string{
		"WebMercatorQuad", "WorldCRS84Quad", "WorldMercatorWGS84Quad", "EuropeanETRS89_LAEAQuad",
		"UPSArcticWGS84Quad", "UPSAntarcticWGS84Quad", "UTM31WGS84Quad",
	}
}

// WellKnown returns a set of the OGC register by its name, in any case, or by its URI.
func WellKnown(name string) (MatrixSet, bool) {
	name = strings.ToLower(name)
	if strings.Contains(name, "opengis.net/def/tilematrixset/") {
		name = name[strings.LastIndex(name, "/")+1:]
	}
	set, found := wellKnown()[name]
	return set, found
}

// setAxes notes what the grid's CRS does not say by itself.
func (g *Grid) setAxes(axes Axes) {
	if !g.CRS.IsKnown() {
		g.Axes = &axes
	}
}

// standardized returns the set on a well-known grid if its levels are those of web mercator, or of the
// grid whose name it has. Z is then that grid's level, and the layer is served as any other in it is.
func (s MatrixSet) standardized() MatrixSet {
	known, _ := WellKnown(s.Grid.Name)
	standard := known.Grid
	if s.Grid.CRS == Mercator {
		standard = WebMercator
	}
	if standard == nil || standard.CRS != s.Grid.CRS {
		return s
	}
	ids := make([]string, len(standard.Levels))
	for position, level := range s.Grid.Levels {
		z := slices.IndexFunc(standard.Levels, level.isNearly)
		if z < 0 || ids[z] != "" {
			return s
		}
		ids[z] = s.ID(uint8(position))
	}
	return MatrixSet{standard.WithTileSize(s.Grid.TileSize), Numbering{ids, s.BottomUp}}
}

// isNearly allows for documents that round their numbers, a corner even to whole metres.
func (l Level) isNearly(other Level) bool {
	slack := other.SpanX * float64(other.Cols) * 3e-8
	return l.Cols == other.Cols && l.Rows == other.Rows && math.Abs(l.SpanX-other.SpanX) <= 1e-4*other.SpanX &&
		math.Abs(l.Left-other.Left) <= slack && math.Abs(l.Top-other.Top) <= slack
}

// isQuadTree reports whether the grid starts with one tile, and each tile has four on the next level.
func (g *Grid) isQuadTree() bool {
	first := g.Levels[0]
	for z, level := range g.Levels {
		span := math.Ldexp(first.SpanX, -z)
		if !level.isNearly(Level{first.Left, first.Top, span, span, 1 << z, 1 << z}) {
			return false
		}
	}
	return true
}
