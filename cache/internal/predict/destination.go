package predict

import (
	"math"

	"foretile/tile"
)

// aroundReach is how far beyond the edge of a map at a destination candidates lie, in tiles.
const aroundReach = 2

// An estimate is where a map's centre will be along one axis.
type estimate struct{ mean, deviation float64 }

// A destination is where a map may appear next. Its centre is at the narrow
// estimate with the chance narrowShare, and otherwise at the wide one.
type destination struct {
	wide, narrow        [2]estimate
	narrowShare, chance float64
	z                   uint8
	class               uint16 // a feature, which lets the regression tell kinds of case apart
}

func (d *destination) lines(axis int, size float64, buffer []line) lines {
	wide, narrow := d.wide[axis], d.narrow[axis]
	shift := d.narrowShare * (narrow.mean - wide.mean)
	first, last := span(wide.mean+shift, size/2+min(wide.deviation+0.5+math.Abs(shift), aroundReach))
	for i := first; i <= last && len(buffer) < maxLines; i++ {
		middle := float64(i) + 0.5
		buffer = append(buffer, line{
			any: covers(middle-wide.mean, size, wide.deviation), ahead: covers(middle-narrow.mean, size, narrow.deviation),
			edge: bucket(math.Abs(middle-narrow.mean)-size/2, -2, -1.25, -0.75, -0.25, 0.1, 0.4, 0.8),
		})
	}
	return lines{first, buffer}
}

// guessAround considers the tiles of a map at a destination.
func (m *auto) guessAround(s *session, v *view, act action, d *destination, now int64) {
	var bufferX, bufferY [maxLines]line
	columns, rows := d.lines(0, v.axes[0].size, bufferX[:0]), d.lines(1, v.axes[1].size, bufferY[:0])
	f := s.sharedFeatures(v, act)
	base := aroundValues + (uint16(act)-1)*128
	for j, row := range rows.list {
		for i, column := range columns.list {
			wide, narrow := row.any*column.any, row.ahead*column.ahead
			shown := wide + d.narrowShare*(narrow-wide)
			at := tile.Coord{X: uint32(columns.first) + uint32(i), Y: uint32(rows.first) + uint32(j), Z: d.z}
			if d.chance*shown < leastPrior || !s.Set.Limits.Contains(at) {
				continue
			}
			f[secondCoverFeature] = base + d.class*2
			if s.requested.has(at) {
				// Only a sequence repeats tiles: a wall display goes round again, and asks again for what has expired.
				if act != bySequence {
					continue
				}
				f[secondCoverFeature]++
			}
			f[coverFeature] = base + d.class*8 + chanceBucket(shown)
			f[edgeFeature] = base + column.edge*8 + row.edge
			f.setStyleDetail(chanceBucket(narrow)*4 + chanceBucket(wide)/2)
			m.consider(s, act, at, d.chance*shown, &f, now)
		}
	}
}
