package gudc

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"

	"foretile/tile"
)

// Sizes in the saved form, which docs/prefetch.md describes.
const (
	// CoordSize is the length of what AppendCoord writes.
	CoordSize    = 9
	contextSize  = 8 + 4 + 1
	followerSize = 8 + 3*4
	countSize    = 8 + 2
)

var be = binary.BigEndian

// AppendCoord appends z, x and y.
func AppendCoord(dst []byte, c tile.Coord) []byte {
	return be.AppendUint32(be.AppendUint32(append(dst, c.Z), c.X), c.Y)
}

// DecodeCoord reads what AppendCoord wrote.
func DecodeCoord(b []byte) tile.Coord {
	return tile.Coord{Z: b[0], X: be.Uint32(b[1:]), Y: be.Uint32(b[5:])}
}

// Append appends every context that has a follower. item must write a fixed length.
func (t *Table[T]) Append(dst []byte, item func([]byte, T) []byte) []byte {
	for _, c := range t.contexts {
		if len(c.Followers) == 0 {
			continue
		}
		dst = append(be.AppendUint32(be.AppendUint64(dst, c.Hash), math.Float32bits(c.Seen)), byte(len(c.Followers)))
		for _, f := range c.Followers {
			dst = be.AppendUint64(dst, f.ID)
			for _, sum := range [...]float32{f.M, f.E, f.F} {
				dst = be.AppendUint32(dst, math.Float32bits(sum))
			}
			dst = item(dst, f.Item)
		}
	}
	return dst
}

// Restore replaces the contexts with those that Append wrote, in a table of any size. It
// reports false, and changes nothing, if the data is damaged.
func (t *Table[T]) Restore(data []byte, itemSize int, item func([]byte) T) bool {
	restored := *t
	restored.contexts = make([]Context[T], len(t.contexts))
	valid := true
	sum := func(b []byte) float32 {
		value := math.Float32frombits(be.Uint32(b))
		valid = valid && value >= 0 && value < 1e9
		return value
	}
	for len(data) > 0 {
		if len(data) < contextSize {
			return false
		}
		hash, seen, count := be.Uint64(data), sum(data[8:]), int(data[12])
		if data = data[contextSize:]; hash == 0 || count == 0 || count > MaxFollowers || len(data) < count*(followerSize+itemSize) {
			return false
		}
		followers := make([]Follower[T], count)
		for i := range followers {
			f := Follower[T]{be.Uint64(data), item(data[followerSize:][:itemSize]), sum(data[8:]), sum(data[12:]), sum(data[16:])}
			followers[i], data, valid = f, data[followerSize+itemSize:], valid && f.E > 1e-6
		}
		*restored.findOrAdd(hash) = Context[T]{hash, seen, followers}
	}
	if valid {
		*t = restored
	}
	return valid
}

// Append appends the tiles' counts, and then the contexts.
func (m *Model) Append(dst []byte) []byte {
	dst = be.AppendUint32(dst, uint32(len(m.hot.counts)))
	for _, id := range slices.Sorted(maps.Keys(m.hot.counts)) {
		dst = be.AppendUint16(be.AppendUint64(dst, id), m.hot.counts[id])
	}
	return m.table.Append(dst, AppendCoord)
}

// Restore puts back what Append wrote. It reports false, and changes nothing, if the data is damaged.
func (m *Model) Restore(data []byte) bool {
	if len(data) < 4 || uint64(len(data)-4) < uint64(be.Uint32(data))*countSize {
		return false
	}
	end := 4 + int(be.Uint32(data))*countSize
	if !m.table.Restore(data[end:], CoordSize, DecodeCoord) {
		return false
	}
	clear(m.hot.counts)
	for entry := range slices.Chunk(data[4:end], countSize) {
		if len(m.hot.counts) < m.hot.limit {
			m.hot.counts[be.Uint64(entry)] = min(be.Uint16(entry[8:]), maxCount)
		}
	}
	m.hot.choose()
	m.ranked = false
	return true
}
