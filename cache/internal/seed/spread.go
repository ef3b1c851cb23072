package seed

import (
	"math/rand/v2"
	"slices"

	"foretile/cache/internal/region"
	"foretile/tile"
)

// spread returns up to n tiles of a plan at level z, in different blocks. They are random, but
// any four in a row lie in different quarters of the area, where it has that many.
func spread(plan *region.Plan, blockSize int, z uint8, n int) (tiles []tile.Coord) {
	first := rand.Uint64() >> 1
	for i := range uint64(n) {
		at, ok := pick(plan, z, first+i)
		if ok && !slices.ContainsFunc(tiles, func(other tile.Coord) bool { return sameBlock(blockSize, at, other) }) {
			tiles = append(tiles, at)
		}
	}
	return tiles
}

// pick descends from the whole level to one tile. At each step, the next digit of
// choice selects among the quarters that hold some of the plan.
func pick(plan *region.Plan, z uint8, choice uint64) (at tile.Coord, ok bool) {
	at.Z = z
	for side := uint32(1) << 30; side > 0; side /= 2 {
		var quarters []tile.Coord
		for i := range uint32(4) {
			if corner := (tile.Coord{Z: z, X: at.X + i%2*side, Y: at.Y + i/2*side}); reaches(plan, corner, side) {
				quarters = append(quarters, corner)
			}
		}
		count := uint64(len(quarters))
		if count == 0 {
			return at, false
		}
		at, choice = quarters[choice%count], choice/count
	}
	return at, true
}

// reaches reports whether a plan has a tile in a square. The plan's order goes through such a square in one stretch.
func reaches(plan *region.Plan, corner tile.Coord, side uint32) bool {
	for next := range plan.From(corner) {
		return next.Z == corner.Z && next.X-corner.X < side && next.Y-corner.Y < side
	}
	return false
}
