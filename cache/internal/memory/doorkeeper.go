package memory

import (
	"sync/atomic"

	"foretile/tile"
)

// bytesPerDoorkeeperSlot sizes the doorkeeper to a few times as many tiles as the tier typically holds.
const bytesPerDoorkeeperSlot = 8 << 10

// doorkeeper lets a tile from disk into a full memory only on its second recent request, as TinyLFU's
// does. Keeping a tile costs more than serving it from disk, and most are not asked for again.
type doorkeeper struct {
	full  atomic.Bool // the tier has had to evict
	slots []atomic.Uint32
}

func (d *doorkeeper) find(key tile.Key) (slot *atomic.Uint32, fingerprint uint32) {
	hash := key.Hash()
	return &d.slots[hash%uint64(len(d.slots))], uint32(hash>>32) | 1
}

// ShouldKeep reports whether to store a tile from disk: there is room, or NoteSkipped has lately seen it.
func (m *Tier) ShouldKeep(key tile.Key) bool {
	slot, fingerprint := m.doorkeeper.find(key)
	return !m.doorkeeper.full.Load() || slot.Load() == fingerprint
}

// NoteSkipped notes a request for a tile that is not being stored.
func (m *Tier) NoteSkipped(key tile.Key) {
	slot, fingerprint := m.doorkeeper.find(key)
	slot.Store(fingerprint)
}
