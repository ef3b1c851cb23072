package gudc

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"

	"foretile/internal/codec"
	"foretile/tile"
)

// docs/formats/state.md describes the saved form.

var be = binary.BigEndian

// AppendCoord appends z, x and y.
func AppendCoord(dst []byte, c tile.Coord) []byte {
	return be.AppendUint32(be.AppendUint32(append(dst, c.Z), c.X), c.Y)
}

// ReadCoord reads what AppendCoord wrote.
func ReadCoord(r *codec.Reader) tile.Coord {
	return tile.Coord{Z: r.Uint8(), X: r.Uint32(), Y: r.Uint32()}
}

// Append appends every context that has a follower.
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

// Restore replaces the contexts with those that Append wrote, which are the rest of r, in a
// table of any size. It reports false, and changes nothing, if r has failed or the data is damaged.
func (t *Table[T]) Restore(r *codec.Reader, item func(*codec.Reader) T) bool {
	restored := *t
	restored.contexts = make([]Context[T], len(t.contexts))
	sum := func() float32 {
		value := math.Float32frombits(r.Uint32())
		r.Require(value >= 0 && value < 1e9)
		return value
	}
	for r.Len() > 0 {
		c := Context[T]{Hash: r.Uint64(), Seen: sum(), Followers: make([]Follower[T], r.Uint8())}
		r.Require(c.Hash != 0 && len(c.Followers) > 0 && len(c.Followers) <= MaxFollowers)
		for i := range c.Followers {
			c.Followers[i] = Follower[T]{ID: r.Uint64(), M: sum(), E: sum(), F: sum(), Item: item(r)}
			r.Require(c.Followers[i].E > 1e-6)
		}
		*restored.findOrAdd(c.Hash) = c
	}
	if !r.Failed() {
		*t = restored
	}
	return !r.Failed()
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
	r, counts := codec.NewReader(data), map[uint64]uint16{}
	for left := r.Uint32(); left > 0 && !r.Failed(); left-- {
		if id, count := r.Uint64(), r.Uint16(); len(counts) < m.hot.limit {
			counts[id] = min(count, maxCount)
		}
	}
	if !m.table.Restore(r, ReadCoord) {
		return false
	}
	m.hot.counts = counts
	m.hot.choose()
	m.ranked = false
	return true
}
