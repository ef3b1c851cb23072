package upstream

import (
	"sync"

	"foretile/tile"
	"foretile/upstream/internal/fetch"
)

// Fetched is what Source.Fetch and Source.Begin return: a Block whose tiles have been checked and given their lifetimes.
type Fetched struct {
	Block
	// Status is what an HTTP origin answered, and 0 for any other origin.
	Status int
	// OriginText is what an HTTP origin said about a tile that it lacks, if anything. It is for the operator, and not for clients.
	OriginText string

	rules       fetch.CacheRules
	placeholder bool
	outOfRange  *fetch.Explanation
	// uncut is the picture of a metatile. Tiles is then nil until Finish.
	uncut *uncutBlock
}

// Tile returns one tile of the block, or nil if the block lacks it. The first call for a tile of
// a metatile cuts it from the picture. Many goroutines may call Tile, before, during and after Finish.
func (f *Fetched) Tile(at tile.Coord) *tile.Tile {
	if f.uncut != nil {
		return f.uncut.tile(at)
	}
	return f.Tiles[at]
}

// Finish must be called once after Source.Begin. It cuts the remaining tiles of a metatile, puts all of them into Tiles, and frees the picture.
func (f *Fetched) Finish() {
	if f.uncut != nil {
		f.Tiles = f.uncut.finish()
	}
}

// Withdraws reports whether the origin has forbidden keeping the tiles, so that their old copies must be dropped too.
func (f *Fetched) Withdraws() bool { return f.NotStored != "" && !f.rules.SourceFailed }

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
