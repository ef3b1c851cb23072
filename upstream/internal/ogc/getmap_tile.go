package ogc

import (
	"math"
	"slices"

	"foretile/tile"
)

// mapTile is the place of a GetMap's box in a grid.
type mapTile struct {
	set *MatrixSet
	at  tile.Coord
	// gutter is a margin that the client has added on each side, as a share of the tile's span.
	gutter float64
	// isQGISGrid says that the set is one of QGIS's, which no document lists.
	isQGISGrid bool
}

// findTile prefers a plain tile of any grid to one with a gutter, since stored keys depend on that.
func (m *mapRequest) findTile(system crs, box tile.Box) (mapTile, bool) {
	known := setsFor(m.layers[0], system)
	if found, ok := m.tileIn(known, box, false); ok {
		return found, true
	}
	if found, ok := m.tileIn(known, box, true); ok {
		return found, true
	}
	found, ok := m.tileIn(m.qgisSets(system, box), box, false)
	found.isQGISGrid = true
	return found, ok
}

func (m *mapRequest) tileIn(sets []*MatrixSet, box tile.Box, mayHaveGutter bool) (mapTile, bool) {
	for _, set := range sets {
		if found, ok := m.tileOf(set, box, mayHaveGutter); ok {
			return found, true
		}
	}
	return mapTile{}, false
}

// setsFor lists the grids that a client might cut a layer into. All web-mercator sets are
// one here, since a GetMap names none.
func setsFor(l *Entry, system crs) (sets []*MatrixSet) {
	if system.code == mercatorCode || system.code == simpleMercatorCode {
		sets = append(sets, worldMercator)
	}
	if system.code == geographicCode && l.wmsAlone != nil { // ahead of its WMTS's grid, which has other keys
		sets = append(sets, worldDegrees)
	}
	for _, link := range l.Links {
		if link.Set.crs.code == system.code && !link.Set.Grid.SameTiles(tile.WebMercator) && !link.Unlisted {
			sets = append(sets, link.Set)
		}
	}
	if system.code == geographicCode {
		sets = appendNew(sets, worldDegrees)
	}
	return sets
}

// slack allows for the rounding of a client's arithmetic, and for nothing that could be seen.
func (m *mapRequest) slack(system crs, spanX, spanY float64) float64 {
	noise := 0.05 // metres
	if system.degrees {
		noise = 1e-6
	}
	return min(noise, spanX/float64(m.width)/20, spanY/float64(m.height)/20)
}

// tileOf looks for the tile that is in the middle of a box and fills it, but for any gutter.
func (m *mapRequest) tileOf(set *MatrixSet, box tile.Box, mayHaveGutter bool) (mapTile, bool) {
	for z, l := range set.Grid.Levels {
		slack, excess := m.slack(set.crs, l.SpanX, l.SpanY), box.East-box.West-l.SpanX
		hasGutter := excess > 2*slack
		if !set.has(uint8(z)) || excess < -2*slack || excess > 2*l.SpanX+2*slack || hasGutter && !mayHaveGutter {
			continue
		}
		col, row := math.Floor(((box.West+box.East)/2-l.Left)/l.SpanX), math.Floor((l.Top-(box.South+box.North)/2)/l.SpanY)
		if col < 0 || row < 0 || col >= float64(l.Cols) || row >= float64(l.Rows) {
			continue
		}
		at, gutters := tile.Coord{X: uint32(col), Y: uint32(row), Z: uint8(z)}, []float64{0}
		if hasGutter {
			gutters = m.wholeGutters(excess / 2 / l.SpanX)
		}
		for _, gutter := range gutters {
			exact := (&tile.Grid{Levels: set.Grid.Levels, Gutter: gutter}).Extent(at)
			if max(math.Abs(box.West-exact.West), math.Abs(box.East-exact.East), math.Abs(box.South-exact.South), math.Abs(box.North-exact.North)) <= slack {
				return mapTile{set: set, at: at, gutter: gutter}, true
			}
		}
	}
	return mapTile{}, false
}

// wholeGutters rounds a measured gutter to whole pixels, so that all of a client's tiles have the same one. OpenLayers counts
// the pixels of its grid, whose tiles mostly have a power of two. On a dense screen they are not those of the picture.
func (m *mapRequest) wholeGutters(measured float64) []float64 {
	const finestTile = 1024
	width := float64(m.width)
	pixels := math.Round(width * measured / (1 + 2*measured))
	gutters := []float64{math.Round(measured*finestTile) / finestTile, pixels / (width - 2*pixels)}
	return slices.DeleteFunc(gutters, func(gutter float64) bool { return gutter <= 0 || gutter > 1 })
}

// withGutter returns a grid whose tiles have one, so that each is fetched and purged by all that it shows.
func withGutter(grid *tile.Grid, gutter float64) *tile.Grid {
	wider := *grid
	wider.Levels, wider.Gutter = slices.Clone(grid.Levels), gutter
	return &wider
}
