package purge

import (
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"foretile/cache/internal/region"
	"foretile/tile"
)

const (
	filterSlotBits = 16
	// deepestMarked is the deepest level whose tiles are marked. A deeper tile goes by its ancestor there.
	deepestMarked = 16
	// maxMarked is how many tiles of a level one box may mark. A larger box marks the whole level.
	maxMarked = 16
	// Padding is converted from pixels for tiles of this size. That marks more than enough for larger tiles. Smaller ones skip the filter.
	minFilteredTileSize = 256
	// wholeLevel is a column that no marked tile has. Its slot stands for every tile of a level.
	wholeLevel = 1 << deepestMarked
)

// hashFilter stands in front of the index, for the usual web-mercator tiles. Under a flow of edits nearly every hit
// is its tile's first since a purge, and reading one slot costs far less than a search of the quadtree.
//
// It is a hash table from a layer's tile to the arrival of the latest rule near it. Tiles that share a slot
// have the latest of their arrivals, which can only cause a needless search.
type hashFilter struct {
	everyLayer atomic.Uint64
	slots      [1 << filterSlotBits]atomic.Uint64
}

func (f *hashFilter) slot(layer uint64, z uint8, x, y uint32) *atomic.Uint64 {
	const mixer = 0x9e3779b97f4a7c15 // 2^64 divided by the golden ratio
	return &f.slots[(layer+(uint64(z)<<40|uint64(x)<<20|uint64(y)))*mixer>>(64-filterSlotBits)]
}

// mark writes a new rule's arrival into the slots of the tiles near it. No slot can have a later one yet.
func (f *hashFilter) mark(r *rule) {
	if r.layer == everyLayer {
		f.everyLayer.Store(r.arrival)
		return
	}
	layer, boxes := xxhash.Sum64String(r.layer), r.outline
	if r.native {
		boxes = []tile.Box{tile.World}
	}
	for _, box := range boxes {
		rect := region.RectOf(box).Grown()
		for z := range uint8(deepestMarked + 1) {
			f.markLevel(layer, z, rect, r)
		}
	}
}

func (f *hashFilter) markLevel(layer uint64, z uint8, rect region.Rect, r *rule) {
	shift, side := tile.MaxZoom-z, int64(1)<<z
	margin := int64(r.padding) << shift / minFilteredTileSize
	left, right := (int64(rect.MinX)-margin)>>shift, (int64(rect.MaxX)+margin)>>shift
	top, bottom := max((int64(rect.MinY)-margin)>>shift, 0), min((int64(rect.MaxY)+margin)>>shift, side-1)
	if (right-left+1)*(bottom-top+1) > maxMarked {
		f.slot(layer, z, wholeLevel, 0).Store(r.arrival)
		return
	}
	for y := top; y <= bottom; y++ {
		for x := left; x <= right; x++ {
			// Most boxes of a batch share their coarse tiles, and a load is cheaper than a store.
			if slot := f.slot(layer, z, uint32(x&(side-1)), uint32(y)); slot.Load() != r.arrival {
				slot.Store(r.arrival)
			}
		}
	}
}

// noneSince reports that no rule which arrived after a generation can touch a tile. False means only that one may.
func (f *hashFilter) noneSince(generation uint64, set *tile.Set, c tile.Coord) bool {
	if !set.Grid.SameTiles(tile.WebMercator) || set.Grid.TileSize < minFilteredTileSize || f.everyLayer.Load() > generation {
		return false
	}
	layer, z := xxhash.Sum64String(set.Layer), min(c.Z, deepestMarked)
	return f.slot(layer, z, wholeLevel, 0).Load() <= generation && f.slot(layer, z, c.X>>(c.Z-z), c.Y>>(c.Z-z)).Load() <= generation
}
