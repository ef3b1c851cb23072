package predict

import (
	"cmp"

	"foretile/tile"
)

const tileTableLog2 = 11

// A tileTable has a number for each tile of one burst. It is cheaper to fill and clear than a map, which
// matters since a burst has hundreds of candidates. Once it is half full, further tiles are left out.
type tileTable[T cmp.Ordered] struct {
	slots [1 << tileTableLog2]struct {
		key   uint64 // 0 for none
		value T
	}
	filled []uint16
}

func (t *tileTable[T]) find(c tile.Coord) (slot uint16, key uint64) {
	key = keyOf(c) + 1
	slot = uint16(key * 0x9e3779b97f4a7c15 >> (64 - tileTableLog2))
	for t.slots[slot].key != key && t.slots[slot].key != 0 {
		slot = (slot + 1) % uint16(len(t.slots))
	}
	return slot, key
}

func (t *tileTable[T]) get(c tile.Coord) (value T, found bool) {
	if slot, key := t.find(c); t.slots[slot].key == key {
		return t.slots[slot].value, true
	}
	return value, false
}

// raise sets a tile's number, unless it has a higher one.
func (t *tileTable[T]) raise(c tile.Coord, value T) {
	slot, key := t.find(c)
	switch s := &t.slots[slot]; {
	case s.key == key:
		s.value = max(s.value, value)
	case len(t.filled) < len(t.slots)/2:
		s.key, s.value, t.filled = key, value, append(t.filled, slot)
	}
}

func (t *tileTable[T]) clear() {
	for _, slot := range t.filled {
		t.slots[slot].key = 0
	}
	t.filled = t.filled[:0]
}
