package predict

import (
	"encoding/binary"
	"math"

	"foretile/tile"
)

const popularityBuckets = 1 << 14

// popularity counts how many clients have asked for each tile, in patches. Where others have been is
// where a client is likely to go: a road, or a town rather than the sea. Patches hash to buckets of
// two, where a new one replaces the one less recently asked for.
type popularity struct{ buckets [][2]popularPatch }

type popularPatch struct {
	id     uint64
	counts [patchSide * patchSide]uint8
}

func (p *popularity) find(set *tile.Set, c tile.Coord) (pair *[2]popularPatch, id uint64, index uint32) {
	if p.buckets == nil {
		p.buckets = make([][2]popularPatch, popularityBuckets)
	}
	patch, index := patchOf(c)
	id = patch ^ binary.LittleEndian.Uint64(set.ID[:])
	return &p.buckets[id%popularityBuckets], id, index
}

func (p *popularity) of(set *tile.Set, c tile.Coord) uint8 {
	pair, id, index := p.find(set, c)
	for i := range pair {
		if pair[i].id == id {
			return pair[i].counts[index]
		}
	}
	return 0
}

func (p *popularity) add(set *tile.Set, c tile.Coord) {
	pair, id, index := p.find(set, c)
	if pair[0].id != id {
		pair[0], pair[1] = pair[1], pair[0]
	}
	if pair[0].id != id {
		pair[0] = popularPatch{id: id}
	}
	if count := &pair[0].counts[index]; *count < math.MaxUint8 {
		*count++
	}
}
