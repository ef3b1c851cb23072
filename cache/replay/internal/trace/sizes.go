package trace

import (
	"math"

	"foretile/tile"
)

// unknownSize stands in a request's Bytes until fill replaces it.
const unknownSize = math.MaxUint32

// sizeMemory supplies the size of a tile answered with 304, which logs give as 0: the
// size of its last full answer if that is still remembered, else the mean.
type sizeMemory struct {
	recent       []knownSize // by key hash
	total, count uint64
}

type knownSize struct{ tag, bytes uint32 }

const (
	rememberedSizes = 1 << 19
	typicalSize     = 15_000 // until a full answer has been seen
)

// fill supplies the request's size if it is unknown, and else remembers it.
func (m *sizeMemory) fill(request Request) Request {
	if request.Bytes == unknownSize {
		request.Bytes = m.recall(request.Key)
	} else {
		m.remember(request.Key, request.Bytes)
	}
	return request
}

func (m *sizeMemory) place(key tile.Key) (s *knownSize, tag uint32) {
	if m.recent == nil {
		m.recent = make([]knownSize, rememberedSizes)
	}
	hash := key.Hash()
	return &m.recent[hash%rememberedSizes], uint32(hash>>32) | 1
}

func (m *sizeMemory) remember(key tile.Key, bytes uint32) {
	s, tag := m.place(key)
	*s = knownSize{tag, bytes}
	m.total += uint64(bytes)
	m.count++
}

func (m *sizeMemory) recall(key tile.Key) uint32 {
	s, tag := m.place(key)
	if s.tag != tag {
		*s = knownSize{tag, typicalSize}
		if m.count > 0 {
			s.bytes = uint32(m.total / m.count)
		}
	}
	return s.bytes
}
