package predict

import (
	"foretile/cache/internal/gudc"
	"foretile/tile"
)

// patchSide is the width and height of a patch of tiles, which one bitmap covers.
const patchSide = 8

// tileMemory holds the tiles that a client has asked for lately, and so will not ask for again, as
// bitmaps of patches. Patches hash to buckets of two, where a new one replaces the older.
type tileMemory [32][2]struct{ patch, tiles uint64 }

// keyOf packs a coordinate into one word, for maps and hashing.
func keyOf(c tile.Coord) uint64 { return uint64(c.X)<<35 ^ uint64(c.Y)<<6 ^ uint64(c.Z) }

// patchOf returns a hash of a tile's patch, and the tile's index within it.
func patchOf(c tile.Coord) (patch uint64, index uint32) {
	return gudc.Mix(keyOf(tile.Coord{X: c.X / patchSide, Y: c.Y / patchSide, Z: c.Z})), c.Y%patchSide*patchSide + c.X%patchSide
}

func (m *tileMemory) has(c tile.Coord) bool {
	patch, index := patchOf(c)
	return m.bitmap(patch)>>index&1 != 0
}

func (m *tileMemory) add(c tile.Coord) {
	patch, index := patchOf(c)
	m.addBitmap(patch, 1<<index)
}

func (m *tileMemory) bitmap(patch uint64) uint64 {
	switch pair := &m[patch%uint64(len(m))]; patch {
	case pair[0].patch:
		return pair[0].tiles
	case pair[1].patch:
		return pair[1].tiles
	}
	return 0
}

func (m *tileMemory) addBitmap(patch, tiles uint64) {
	pair := &m[patch%uint64(len(m))]
	if pair[0].patch != patch {
		pair[0], pair[1] = pair[1], pair[0]
		if pair[0].patch != patch {
			pair[0].patch, pair[0].tiles = patch, 0
		}
	}
	pair[0].tiles |= tiles
}

// neighbours counts the tiles that it has of the four beside one.
func (m *tileMemory) neighbours(c tile.Coord) (count uint16) {
	for _, beside := range [...][2]uint32{{c.X - 1, c.Y}, {c.X + 1, c.Y}, {c.X, c.Y - 1}, {c.X, c.Y + 1}} {
		if m.has(tile.Coord{X: beside[0], Y: beside[1], Z: c.Z}) {
			count++
		}
	}
	return count
}

func (s *session) lacks(c tile.Coord) bool { return s.Set.Limits.Contains(c) && !s.requested.has(c) }
