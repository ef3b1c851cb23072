package purge

import (
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"foretile/cache/internal/region"
	"foretile/tile"
)

const (
	touchedSlotBits = 16
	// deepestTouched is the deepest level whose tiles are marked. A deeper tile goes by its ancestor there.
	deepestTouched = 16
	// mostTouched is how many tiles of a level one box may mark. A larger box marks the whole level.
	mostTouched = 16
	// Padding is converted from pixels for tiles of this size. That marks more than enough for larger tiles. Smaller ones skip the filter.
	smallestTouchedTile = 256
	// wholeLevel is a column that no marked tile has. Its slot stands for every tile of a level.
	wholeLevel = 1 << deepestTouched
)

// touched is a filter in front of the index, for the usual web-mercator tiles. Under a flow of edits nearly every hit
// is its tile's first since a purge, and reading one slot costs far less than a search of the quadtree.
//
// It is a hash table from a layer's tile to the arrival of the latest rule near it. Tiles that share a slot
// have the latest of their arrivals, which can only cause a needless search.
type touched struct {
	everyLayer atomic.Uint64
	slots      [1 << touchedSlotBits]atomic.Uint64
}

func (t *touched) slot(layer uint64, z uint8, x, y uint32) *atomic.Uint64 {
	const mixer = 0x9e3779b97f4a7c15 // 2^64 divided by the golden ratio
	return &t.slots[(layer+(uint64(z)<<40|uint64(x)<<20|uint64(y)))*mixer>>(64-touchedSlotBits)]
}

// mark writes a new rule's arrival into the slots of the tiles near it. No slot can have a later one yet.
func (t *touched) mark(r *rule) {
	if r.layer == everyLayer {
		t.everyLayer.Store(r.arrival)
		return
	}
	layer, boxes := xxhash.Sum64String(r.layer), r.outline
	if r.native {
		boxes = []tile.Box{tile.World}
	}
	for _, box := range boxes {
		rect := region.RectOf(box).Grown()
		for z := range uint8(deepestTouched + 1) {
			t.markLevel(layer, z, rect, r)
		}
	}
}

func (t *touched) markLevel(layer uint64, z uint8, rect region.Rect, r *rule) {
	shift, side := tile.MaxZoom-z, int64(1)<<z
	margin := int64(r.padding) << shift / smallestTouchedTile
	left, right := (int64(rect.MinX)-margin)>>shift, (int64(rect.MaxX)+margin)>>shift
	top, bottom := max((int64(rect.MinY)-margin)>>shift, 0), min((int64(rect.MaxY)+margin)>>shift, side-1)
	if (right-left+1)*(bottom-top+1) > mostTouched {
		t.slot(layer, z, wholeLevel, 0).Store(r.arrival)
		return
	}
	for y := top; y <= bottom; y++ {
		for x := left; x <= right; x++ {
			// Most boxes of a batch share their coarse tiles, and a load is cheaper than a store.
			if slot := t.slot(layer, z, uint32(x&(side-1)), uint32(y)); slot.Load() != r.arrival {
				slot.Store(r.arrival)
			}
		}
	}
}

// noneSince reports that no rule which arrived after a version can touch a tile. False means only that one may.
func (t *touched) noneSince(version uint64, set *tile.Set, c tile.Coord) bool {
	if !set.Grid.SameTiles(tile.WebMercator) || set.Grid.TileSize < smallestTouchedTile || t.everyLayer.Load() > version {
		return false
	}
	layer, z := xxhash.Sum64String(set.Layer), min(c.Z, deepestTouched)
	return t.slot(layer, z, wholeLevel, 0).Load() <= version && t.slot(layer, z, c.X>>(c.Z-z), c.Y>>(c.Z-z)).Load() <= version
}
