package matrixset

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"foretile/tile"
)

// wellKnown holds the sets of the OGC register that are quadtrees, by their names in lower case.
var wellKnown = sync.OnceValue(func() map[string]Set {
	sets := map[string]Set{}
	add := func(grid *tile.Grid, ids []string) {
		setAxes(grid, axesOf(grid.CRS))
		sets[strings.ToLower(grid.Name)] = Set{grid, Numbering{IDs: ids}}
	}
	square := func(left, top, side float64) tile.Level {
		return tile.Level{Left: left, Top: top, SpanX: side, SpanY: side, Cols: 1, Rows: 1}
	}
	add(tile.WebMercator, nil)
	add(tile.WorldCRS84Quad, nil)
	sets["googlemapscompatible"], sets["wgs1984quad"] = sets["webmercatorquad"], sets["worldcrs84quad"]
	add(tile.NewQuadTree("WorldMercatorWGS84Quad", "EPSG:3395", 25, tile.WebMercator.Levels[0]), nil)
	add(tile.NewQuadTree("EuropeanETRS89_LAEAQuad", "EPSG:3035", 16, square(2_000_000, 5_500_000, 4_500_000)), nil)
	const poleAt, polarReach = 2_000_000, 16440759.350252
	polar := square(poleAt-polarReach, poleAt+polarReach, 2*polarReach)
	add(tile.NewQuadTree("UPSArcticWGS84Quad", "EPSG:5041", 25, polar), nil)
	add(tile.NewQuadTree("UPSAntarcticWGS84Quad", "EPSG:5042", 25, polar), nil)

	// The UTM sets start at 1, with one column of two tiles. A level 0 that no origin has makes Z the id.
	const halfMeridian = 20003931.4586255
	ids := make([]string, 25)
	for z := 1; z < len(ids); z++ {
		ids[z] = strconv.Itoa(z)
	}
	levels := tile.NewQuadTree("", "", len(ids), square(500_000-halfMeridian/2, halfMeridian, 2*halfMeridian)).Levels
	for z := 1; z < len(levels); z++ {
		levels[z].Cols /= 2
	}
	for zone := 1; zone <= 60; zone++ {
		add(&tile.Grid{Name: fmt.Sprintf("UTM%02dWGS84Quad", zone), CRS: tile.CRS(fmt.Sprintf("EPSG:326%02d", zone)), TileSize: 256, Levels: levels}, ids)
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
func WellKnown(name string) (Set, bool) {
	name = strings.ToLower(name)
	if strings.Contains(name, "opengis.net/def/tilematrixset/") {
		name = name[strings.LastIndex(name, "/")+1:]
	}
	set, found := wellKnown()[name]
	return set, found
}

// standardized returns the set on a well-known grid if its levels are those of web mercator, or of the
// grid whose name it has. Z is then that grid's level, and the layer is served as any other in it is.
func (s Set) standardized() Set {
	known, _ := WellKnown(s.Grid.Name)
	standard := known.Grid
	if s.Grid.CRS == tile.Mercator {
		standard = tile.WebMercator
	}
	if standard == nil || standard.CRS != s.Grid.CRS {
		return s
	}
	ids := make([]string, len(standard.Levels))
	for position, level := range s.Grid.Levels {
		z := slices.IndexFunc(standard.Levels, func(other tile.Level) bool { return isNearly(level, other) })
		if z < 0 || ids[z] != "" {
			return s
		}
		ids[z] = s.ID(uint8(position))
	}
	return Set{standard.WithTileSize(s.Grid.TileSize), Numbering{ids, s.BottomUp}}
}

// isMisnamed reports whether the grid has the name of a well-known one, but other tiles. Clients would go by the name.
func isMisnamed(g *tile.Grid) bool {
	known, found := WellKnown(g.Name)
	return found && !g.SameTiles(known.Grid)
}
