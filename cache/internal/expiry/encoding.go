package expiry

import (
	"encoding/binary"
	"errors"
	"iter"
	"math/bits"
	"slices"

	"foretile/internal/codec"
)

// docs/formats/purge.md gives the layout.

// maxStamps is eleven days of minutely lists. A merge of more dates neighbouring lists alike.
const maxStamps = 1 << 14

var errMalformed = errors.New("the stored expiry set is malformed")

// Bytes returns the set's stored form. The caller must not change it.
func (s *Set) Bytes() []byte { return s.encoded }

// Decode reads what Bytes returned, and keeps no part of data.
func Decode(data []byte) (*Set, error) { return index(slices.Clone(data)) }

// index checks a stored form, and makes the set that points into it.
func index(encoded []byte) (*Set, error) {
	in := codec.NewReader(encoded)
	s := &Set{encoded: encoded, stamps: make([]Stamp, in.UpTo(min(maxStamps, in.Len())))}
	var previous Stamp
	for i := range s.stamps {
		s.stamps[i].Time = previous.Time + int64(in.Uvarint())
		s.stamps[i].Expires = s.stamps[i].Time + in.Varint()
		in.Require(s.stamps[i].Time > previous.Time)
		previous = s.stamps[i]
	}
	for in.Len() > 0 {
		l := level{z: uint8(in.UpTo(finestLevel)), stampBits: stampBits(len(s.stamps))}
		l.data = in.Bytes(in.UpTo(in.Len()))
		in.Require((len(s.levels) == 0 || l.z > s.levels[len(s.levels)-1].z) && l.index(len(s.stamps)))
		s.levels = append(s.levels, l)
	}
	if in.Failed() || len(s.levels) == 0 {
		return nil, errMalformed
	}
	return s, nil
}

func stampBits(stamps int) uint8 { return uint8(bits.Len(uint(max(stamps, 1) - 1))) }

// index makes the level's chunks, and reports whether its data is sound.
func (l *level) index(stamps int) bool {
	c := cursor{level: l, position: 1<<64 - 1} // just before position 0
	l.chunks = make([]chunk, 0, len(l.data)/chunkLength+1)
	for c.offset < len(l.data) {
		from := c.position + 1
		if c.offset >= len(l.chunks)*chunkLength {
			l.chunks = append(l.chunks, chunk{from: from, offset: uint32(c.offset)})
		}
		c.advance()
		if c.ended || c.position < from || c.position >= 1<<(2*l.z) || c.stamp >= stamps {
			return false
		}
		last := &l.chunks[len(l.chunks)-1]
		last.newest = max(last.newest, uint16(c.stamp))
	}
	return len(l.chunks) > 0
}

// A draft is a set that is not yet encoded.
type draft struct {
	stamps []Stamp
	// squares yields the positions of a level in order, each once, with the index of its stamp.
	squares func(z uint8) iter.Seq2[uint64, int]
}

// encode returns the set, which is nil if it has no square. It reports false if its Size would be over about maxBytes.
// It reads the squares twice, so that the only memory it needs is the result's.
func (d draft) encode(maxBytes int) (_ *Set, fits bool) {
	var lengths [finestLevel + 1]int
	total := 0
	maxBytes -= len(d.stamps) * 2 * stampBytes // each is also in the stored form
	for z := range lengths {
		for value := range d.values(uint8(z)) {
			length := (bits.Len64(value|1) + 6) / 7 // of its varint
			lengths[z] += length
			total += length
			if total+total/chunkLength*chunkBytes > maxBytes {
				return nil, false
			}
		}
	}
	if total == 0 {
		return nil, true
	}
	encoded := binary.AppendUvarint(nil, uint64(len(d.stamps)))
	var previous Stamp
	for _, stamp := range d.stamps {
		encoded = binary.AppendVarint(binary.AppendUvarint(encoded, uint64(stamp.Time-previous.Time)), stamp.Expires-stamp.Time)
		previous = stamp
	}
	encoded = slices.Grow(encoded, total+len(lengths)*(1+binary.MaxVarintLen32))
	for z, length := range lengths {
		if length == 0 {
			continue
		}
		encoded = binary.AppendUvarint(append(encoded, byte(z)), uint64(length))
		for value := range d.values(uint8(z)) {
			encoded = binary.AppendUvarint(encoded, value)
		}
	}
	s, err := index(encoded)
	if err != nil {
		panic(err) // a set in place of lists that it does not hold would undo their purges
	}
	return s, true
}

// values yields the numbers that stand for a level's squares.
func (d draft) values(z uint8) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		shift, from := stampBits(len(d.stamps)), uint64(0)
		for position, stamp := range d.squares(z) {
			if !yield((position-from)<<shift | uint64(stamp)) {
				return
			}
			from = position + 1
		}
	}
}
