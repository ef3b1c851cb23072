package export

import (
	"iter"
	"math/bits"
	"slices"

	"foretile/cache/internal/region"
	"foretile/internal/pmtiles"
	"foretile/tile"
)

func idOf(at tile.Coord) uint64 { return pmtiles.TileID(at.Z, at.X, at.Y) }

// keepsOrder reports whether the tiles of each block of a size have consecutive IDs.
func keepsOrder(blockSize int) bool { return bits.OnesCount(uint(blockSize)) == 1 }

// blocks yields a plan's tiles, grouped by the block that one fetch gives. The groups' first tiles are
// in order of ID, and each has the lowest of its group. With keepsOrder, so are all the tiles.
func blocks(plan *region.Plan, size int) iter.Seq[[]tile.Coord] {
	if keepsOrder(size) {
		return consecutiveBlocks(plan, uint32(size))
	}
	return scatteredBlocks(plan, size)
}

func consecutiveBlocks(plan *region.Plan, size uint32) iter.Seq[[]tile.Coord] {
	square := func(at tile.Coord) tile.Coord { return tile.Coord{Z: at.Z, X: at.X / size, Y: at.Y / size} }
	return func(yield func([]tile.Coord) bool) {
		var block []tile.Coord
		for at := range plan.Ordered(idOf) {
			if len(block) > 0 && square(at) != square(block[0]) {
				if !yield(block) {
					return
				}
				block = nil
			}
			block = append(block, at)
		}
		if len(block) > 0 {
			yield(block)
		}
	}
}

// scatteredBlocks is for blocks that the curve leaves and enters again. Each is sent whole when it is first entered, since
// to keep the rest until its turn would take memory without bound.
func scatteredBlocks(plan *region.Plan, size int) iter.Seq[[]tile.Coord] {
	return func(yield func([]tile.Coord) bool) {
		sentEarly := map[tile.Coord]bool{} // these lie along the edge of the part of the level that is done
		for at := range plan.Ordered(idOf) {
			if sentEarly[at] {
				delete(sentEarly, at)
				continue
			}
			id := idOf(at)
			rest := slices.DeleteFunc(plan.BlockOf(size, at), func(other tile.Coord) bool { return idOf(other) <= id || sentEarly[other] })
			for _, other := range rest {
				sentEarly[other] = true
			}
			if !yield(append([]tile.Coord{at}, rest...)) {
				return
			}
		}
	}
}
