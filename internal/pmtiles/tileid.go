package pmtiles

import "math/bits"

// MaxZoom is the deepest level whose tile IDs fit in 64 bits.
const MaxZoom = 31

// firstID is the number of tiles above level z, which is (4^z - 1) / 3. z may be MaxZoom + 1, where the subtraction undoes the overflow.
func firstID(z uint8) uint64 { return (1<<(2*uint64(z)) - 1) / 3 }

// TileID numbers tiles level by level, and within a level along a Hilbert curve. Row 0 is the top one.
// z must be at most MaxZoom, and x and y below 2^z.
func TileID(z uint8, x, y uint32) uint64 {
	id := firstID(z)
	for level := int(z) - 1; level >= 0; level-- {
		east, south := x>>level&1, y>>level&1
		id += uint64((3*east)^south) << (2 * level)
		x, y = rotate(1<<level, x, y, east, south)
	}
	return id
}

// TileOf is the inverse of TileID.
func TileOf(id uint64) (z uint8, x, y uint32) {
	z = uint8((bits.Len64(3*id+1) - 1) / 2)
	along := id - firstID(z)
	for level := range z {
		quadrant := uint32(along >> (2 * level) & 3)
		east := quadrant >> 1
		south := (quadrant ^ east) & 1
		x, y = rotate(1<<level, x, y, east, south)
		x, y = x|east<<level, y|south<<level
	}
	return z, x, y
}

// rotate maps a place within one quadrant, of the given side, to the same place on the curve's standard orientation, or back.
func rotate(side, x, y, east, south uint32) (uint32, uint32) {
	x, y = x&(side-1), y&(side-1)
	switch {
	case south == 1:
		return x, y
	case east == 1:
		return side - 1 - y, side - 1 - x
	}
	return y, x
}
