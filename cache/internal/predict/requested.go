package predict

import (
	"foretile/cache/internal/gudc"
	"foretile/tile"
)

// blockSide is the width and height of a block of tiles, which one bitmap covers.
const blockSide = 8

// tileMemory holds the tiles that a client has asked for lately, and so will not ask for again, as
// bitmaps of blocks. Blocks hash to buckets of two, where a new one replaces the older.
type tileMemory [32][2]struct{ block, tiles uint64 }

// keyOf packs a coordinate into one word, for maps and hashing.
func keyOf(c tile.Coord) uint64 { return uint64(c.X)<<35 ^ uint64(c.Y)<<6 ^ uint64(c.Z) }

// blockOf returns a hash of a tile's block, and the tile's index within it.
func blockOf(c tile.Coord) (block uint64, index uint32) {
	return gudc.Mix(keyOf(tile.Coord{X: c.X / blockSide, Y: c.Y / blockSide, Z: c.Z})), c.Y%blockSide*blockSide + c.X%blockSide
}

func (m *tileMemory) has(c tile.Coord) bool {
	block, index := blockOf(c)
	return m.bitmap(block)>>index&1 != 0
}

func (m *tileMemory) add(c tile.Coord) {
	block, index := blockOf(c)
	m.addBitmap(block, 1<<index)
}

func (m *tileMemory) bitmap(block uint64) uint64 {
	switch pair := &m[block%uint64(len(m))]; block {
	case pair[0].block:
		return pair[0].tiles
	case pair[1].block:
		return pair[1].tiles
	}
	return 0
}

func (m *tileMemory) addBitmap(block, tiles uint64) {
	pair := &m[block%uint64(len(m))]
	if pair[0].block != block {
		if pair[0], pair[1] = pair[1], pair[0]; pair[0].block != block {
			pair[0].block, pair[0].tiles = block, 0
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
