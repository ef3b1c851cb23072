package predict

import (
	"math"

	"foretile/tile"
)

// maxView is the widest and tallest map, in tiles.
const maxView = 16

// A place is a point of one level, in tiles from its top left corner.
type place struct {
	centre [2]float64
	z      uint8
}

// at returns the same point on another level, if the grid has it.
func (p place) at(grid *tile.Grid, z int) (place, bool) {
	if z < 0 || z >= len(grid.Levels) || int(p.z) >= len(grid.Levels) {
		return place{}, false
	}
	if z == int(p.z) {
		return p, true
	}
	from, to := &grid.Levels[p.z], &grid.Levels[z]
	return place{[2]float64{
		(from.Left - to.Left + p.centre[0]*from.SpanX) / to.SpanX,
		(to.Top - from.Top + p.centre[1]*from.SpanY) / to.SpanY,
	}, uint8(z)}, true
}

// span returns the first and last column or row that lie within reach of a centre.
func span(centre, reach float64) (first, last int64) {
	return int64(max(centre-reach, 0)), int64(min(math.Floor(centre+reach), math.MaxUint32))
}

// box bounds the tiles of a burst that are on one level.
type box struct {
	first, last [2]int64
	z           uint8
	partial     bool
}

// outline bounds the tiles on the level of the burst's last one, where an animated zoom ends.
func outline(tiles []tile.Coord) box {
	b := box{first: [2]int64{math.MaxInt64, math.MaxInt64}, z: tiles[len(tiles)-1].Z}
	for _, c := range tiles {
		if c.Z == b.z {
			at := [2]int64{int64(c.X), int64(c.Y)}
			b = b.union(box{first: at, last: at})
		}
	}
	return b
}

func (b box) union(other box) box {
	for axis := range b.first {
		b.first[axis], b.last[axis] = min(b.first[axis], other.first[axis]), max(b.last[axis], other.last[axis])
	}
	return b
}

func (b box) fitsOneMap() bool {
	return b.last[0]-b.first[0] <= maxView && b.last[1]-b.first[1] <= maxView
}
