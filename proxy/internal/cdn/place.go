package cdn

import (
	"iter"
	"slices"

	"foretile/cache"
	"foretile/tile"
)

// usualTileSize is what the padding of a change is measured against.
const usualTileSize = 256

// A place is where an answer lies, as far as its tags say.
type place struct {
	// placed is false if the place is not known. irregular is as for the tag of that name.
	placed, irregular bool
	// level is in the answer's own grid.
	level uint8
	// blocks are at most two squares each way, of the level blockLevel.
	blocks     tile.Range
	blockLevel uint8
}

// isRegular reports a grid whose tiles are squares, and in which padding reaches no further than usual.
func isRegular(grid *tile.Grid) bool {
	return grid.SameTiles(tile.WebMercator) && grid.TileSize >= usualTileSize
}

func placeOfTile(grid *tile.Grid, at tile.Coord) place {
	if !isRegular(grid) {
		footprint, placed := cache.Footprint(grid, at, footprintPadding)
		return irregularPlace(footprint, placed, at.Z)
	}
	square := ancestor(at, bandOf(at.Z))
	blocks := tile.Range{MinX: square.X, MinY: square.Y, EndX: square.X + 1, EndY: square.Y + 1}
	return place{placed: true, level: at.Z, blocks: blocks, blockLevel: square.Z}
}

// irregularPlace covers a footprint, as cache.Footprint gives it, with the smallest squares of which it needs at most two each way.
func irregularPlace(footprint tile.Range, placed bool, level uint8) place {
	if !placed {
		return place{level: level}
	}
	for band := uint8(deepestBand); ; band -= 2 {
		shift := tile.MaxZoom - band
		blocks := tile.Range{
			MinX: footprint.MinX >> shift, EndX: (footprint.EndX-1)>>shift + 1,
			MinY: footprint.MinY >> shift, EndY: (footprint.EndY-1)>>shift + 1,
		}
		if blocks.EndX-blocks.MinX <= 2 && blocks.EndY-blocks.MinY <= 2 {
			return place{placed: true, irregular: true, level: level, blocks: blocks, blockLevel: band}
		}
	}
}

// maxPlaceTags is the most that appendTags gives.
const maxPlaceTags = 3 + 4*(1+len(treeLevels))

// appendTags appends the tags of an answer in this place.
func (p *place) appendTags(tags []tag) []tag {
	tags = append(tags, tag{kind: wholeLayer}, tag{wholeBand, tile.Coord{Z: bandOf(p.level)}})
	if !p.placed {
		return append(tags, tag{kind: unplaced})
	}
	if p.irregular {
		tags = append(tags, tag{kind: irregular})
	}
	for y := p.blocks.MinY; y < p.blocks.EndY; y++ {
		for x := p.blocks.MinX; x < p.blocks.EndX; x++ {
			square := tile.Coord{Z: p.blockLevel, X: x, Y: y}
			for _, level := range treeLevels {
				if level <= square.Z && !slices.Contains(tags, tag{tree, ancestor(square, level)}) {
					tags = append(tags, tag{tree, ancestor(square, level)})
				}
			}
			tags = append(tags, tag{block, square})
		}
	}
	return tags
}

// placeOfTiles returns the place of an assembled map's tiles.
func placeOfTiles(grid *tile.Grid, tiles iter.Seq[tile.Coord]) place {
	var all tile.Range
	var level uint8
	for at := range tiles {
		footprint, placed := cache.Footprint(grid, at, footprintPadding)
		level = at.Z
		if !placed {
			break
		}
		if all.EndX == 0 {
			all = footprint
		}
		all.MinX, all.MinY = min(all.MinX, footprint.MinX), min(all.MinY, footprint.MinY)
		all.EndX, all.EndY = max(all.EndX, footprint.EndX), max(all.EndY, footprint.EndY)
	}
	return irregularPlace(all, all.EndX > 0, level)
}
