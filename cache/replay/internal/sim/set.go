package sim

import (
	"slices"

	"foretile/cache/internal/predict"
	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

// maxSets bounds the layers and variants that are predicted. Later ones are only cached.
const maxSets = 1 << 12

// A set is one layer's variant. A trace names no grid, and no size for a tile that nobody asked for,
// so each level is taken to double the last, and such a tile has the recent mean size.
type set struct {
	predict.Source // with no Origin if it is not predicted
	meanBytes      float64
}

var everyTile = tile.WebMercator.Limits(tile.World, 0, tile.MaxZoom)

// everyWideTile is for a grid with two tiles at its top level, as most grids in degrees have.
var everyWideTile = func() tile.Limits {
	limits := slices.Clone(everyTile)
	for z := range limits {
		limits[z].EndX *= 2
	}
	return limits
}()

func (e *Engine) setOf(r trace.Request) *set {
	s := e.sets[r.Key.Set]
	if s == nil {
		tiles := &tile.Set{ID: r.Key.Set, Grid: tile.WebMercator, Limits: everyTile}
		s = &set{predict.Source{Set: tiles, BlockSize: uint32(e.options.Metatile)}, float64(r.Bytes)}
		if len(e.sets) < maxSets {
			e.sets[r.Key.Set] = s
			if e.prefetch != nil {
				s.Origin = e.prefetch.budget
			}
		}
	}
	if !s.Set.Limits.Contains(r.Key.Coord) {
		s.Set.Limits = everyWideTile
	}
	return s
}
