package memory

import (
	"sync/atomic"

	"foretile/tile"
)

// bytesPerDoorSlot has the door remember a few times as many tiles as a tier of typical ones holds.
const bytesPerDoorSlot = 8 << 10

// door remembers the tiles that were lately served from disk and not kept. Once memory is full,
// keeping one costs more than serving it, and most are not asked for again.
type door struct {
	full  atomic.Bool
	slots []atomic.Uint32
}

func (d *door) find(key tile.Key) (slot *atomic.Uint32, mark uint32) {
	hash := key.Hash()
	return &d.slots[hash%uint64(len(d.slots))], uint32(hash>>32) | 1
}

// Wants reports whether the tier has never had to evict, or the tile was lately passed over.
func (m *Tier) Wants(key tile.Key) bool {
	slot, mark := m.door.find(key)
	return !m.door.full.Load() || slot.Load() == mark
}

// PassOver notes a request for a tile that is not being stored.
func (m *Tier) PassOver(key tile.Key) {
	slot, mark := m.door.find(key)
	slot.Store(mark)
}
