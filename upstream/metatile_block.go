package upstream

import (
	"sync"

	"foretile/tile"
)

// uncutBlock is a metatile's picture, from which each tile is cut when it is first wanted.
type uncutBlock struct {
	tiles   map[tile.Coord]func() *tile.Tile
	release func()
	// complete makes a cut tile ready to store. Source.Begin sets it.
	complete func(tile.Coord, *tile.Tile)
}

// newUncutBlock calls cut at most once for each tile, and release after the last.
func newUncutBlock(tiles []tile.Coord, cut func(tile.Coord) *tile.Tile, release func()) *uncutBlock {
	b := &uncutBlock{tiles: make(map[tile.Coord]func() *tile.Tile, len(tiles)), release: release}
	for _, at := range tiles {
		b.tiles[at] = sync.OnceValue(func() *tile.Tile {
			t := cut(at)
			b.complete(at, t)
			return t
		})
	}
	return b
}

func (b *uncutBlock) tile(at tile.Coord) *tile.Tile {
	if get := b.tiles[at]; get != nil {
		return get()
	}
	return nil
}

func (b *uncutBlock) finish() map[tile.Coord]*tile.Tile {
	tiles := make(map[tile.Coord]*tile.Tile, len(b.tiles))
	for at, get := range b.tiles {
		tiles[at] = get()
	}
	b.release()
	b.release = func() {} // a caller may keep the block, but should not keep its picture
	return tiles
}
