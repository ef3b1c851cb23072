package expiry

import (
	"encoding/binary"
	"math"
	"sort"
)

// chunkLength is how many bytes of squares a search may have to read past.
const chunkLength = 80

// level holds a set's squares of one size, in Z order. Each is one varint: how many positions
// lie between it and the square before, and below that, in stampBits bits, the index of its stamp.
type level struct {
	z, stampBits uint8
	data         []byte
	chunks       []chunk
}

// chunk lets a search start in the middle of a level, and pass over squares that are too old.
type chunk struct {
	from   uint64 // the position after the square before the chunk
	offset uint32 // in the level's data
	newest uint16 // the highest stamp index in the chunk
}

// cursor reads a level's squares in order.
type cursor struct {
	*level
	// The present square, unless ended.
	position uint64
	stamp    int
	ended    bool

	offset int // of the next square
	chunk  int // no later than the present square's
}

func (l *level) start() cursor { return l.startAt(0) }

func (l *level) startAt(b int) cursor {
	c := cursor{level: l, position: l.chunks[b].from - 1, offset: int(l.chunks[b].offset), chunk: b}
	c.advance()
	return c
}

func (c *cursor) advance() {
	value, n := binary.Uvarint(c.data[c.offset:])
	if n <= 0 {
		c.ended = true
		return
	}
	c.offset += n
	c.position += 1 + value>>c.stampBits
	c.stamp = int(value & (1<<c.stampBits - 1))
}

// chunkOf returns the chunk in which a position would be.
func (l *level) chunkOf(position uint64) int {
	return sort.Search(len(l.chunks), func(b int) bool { return l.chunks[b].from > position }) - 1
}

// seek moves on to the first square that is not before a position, and reports whether it is at that position.
func (c *cursor) seek(position uint64) bool {
	if next := c.chunk + 1; next < len(c.chunks) && c.chunks[next].from <= position && c.position < position {
		*c = c.startAt(c.chunkOf(position))
	}
	for !c.ended && c.position < position {
		c.advance()
	}
	return !c.ended && c.position == position
}

// holdsAny reports whether a square from one position up to another has a stamp from the first on.
func (l *level) holdsAny(from, end uint64, first int) bool {
	for b := l.chunkOf(from); b < len(l.chunks) && l.chunks[b].from < end; b++ {
		if int(l.chunks[b].newest) < first {
			continue
		}
		last := uint64(math.MaxUint64) // in the chunk
		if b+1 < len(l.chunks) {
			last = l.chunks[b+1].from - 1
		}
		for c := l.startAt(b); !c.ended && c.position <= min(last, end-1); c.advance() {
			if c.position >= from && c.stamp >= first {
				return true
			}
		}
	}
	return false
}
