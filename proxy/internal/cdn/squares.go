package cdn

import (
	"slices"

	"foretile/cache"
	"foretile/tile"
)

// maxSquares is the most squares that one change has on one level. Past it, coarser tags take their place.
const maxSquares = 128

// squareTags returns the blocks that a change meets in each band, until those are too many, and then the trees
// that hold the rest. It reports false if even the largest trees are too many.
func squareTags(change *cache.Change, firstLevel, lastLevel uint8) (tags []tag, fit bool) {
	box := rectOf(tile.Box(change.BBox))
	for band := bandOf(firstLevel); band <= bandOf(lastLevel); band += 2 {
		padded := box.padded(change.Padding, max(band, firstLevel))
		if tags, fit = padded.appendSquares(tags, block, band); fit {
			continue
		}
		for _, level := range slices.Backward(treeLevels[:]) {
			if level <= band && !fit {
				tags, fit = padded.appendSquares(tags, tree, level)
			}
		}
		break
	}
	return tags, fit
}

// A rect is some tiles of the deepest web-mercator level, edges included. Its columns wrap round the world.
type rect struct{ minX, minY, maxX, maxY int64 }

// rectOf leaves out the tiles that a box only touches, unless it is a point or a line, as the cache does.
func rectOf(box tile.Box) rect {
	const thin, rounding = 4e-7, 1e-9 // in degrees
	inset := func(from, to float64) (float64, float64) {
		if to-from <= thin {
			return from - thin, to + thin
		}
		return from + rounding, to - rounding
	}
	box.West, box.East = inset(box.West, box.East)
	box.South, box.North = inset(box.South, box.North)
	box.West, box.East = max(box.West, -180), min(box.East, 180)
	cover := tile.WebMercator.Cover(box, tile.MaxZoom)
	return rect{int64(cover.MinX), int64(cover.MinY), int64(cover.EndX) - 1, int64(cover.EndY) - 1}
}

// padded returns the rect with so many pixels of a level on each side.
func (r rect) padded(pixels int, level uint8) rect {
	if pixels == 0 {
		return r
	}
	const rounding = 3
	margin := int64(pixels)<<(tile.MaxZoom-level)/usualTileSize + rounding
	return rect{r.minX - margin, max(r.minY-margin, 0), r.maxX + margin, min(r.maxY+margin, 1<<tile.MaxZoom-1)}
}

// appendSquares appends a tag for each square of a level that the rect meets, or reports false if those are over maxSquares.
func (r rect) appendSquares(tags []tag, k kind, level uint8) ([]tag, bool) {
	shift, side := tile.MaxZoom-level, int64(1)<<level
	left, top := r.minX>>shift, r.minY>>shift
	across, down := min(r.maxX>>shift-left+1, side), r.maxY>>shift-top+1
	if across*down > maxSquares {
		return tags, false
	}
	for y := top; y < top+down; y++ {
		for x := left; x < left+across; x++ {
			wrapped := x & (side - 1)
			tags = append(tags, tag{k, tile.Coord{Z: level, X: uint32(wrapped), Y: uint32(y)}})
		}
	}
	return tags, true
}
