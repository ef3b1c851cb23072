package picture

import (
	"slices"
	"sync"
	"weak"
)

// maxSpareBuffers bounds the list. Beyond it the oldest is forgotten.
const maxSpareBuffers = 64

// spare has buffers for reuse, since clearing a new one of megabytes costs about as much as decoding into it.
// No budget counts them, so they last only until the next collection. A sync.Pool would keep them for two.
var spare struct {
	mu      sync.Mutex
	buffers []spareBuffer
}

type spareBuffer struct {
	capacity int
	bytes    weak.Pointer[[]byte]
}

// getBuffer returns bytes that may hold anything.
func getBuffer(size int) []byte {
	if b := takeSpare(size); b != nil {
		return (*b)[:size]
	}
	return make([]byte, size)
}

// takeSpare passes over buffers that are much too large, so that a tile never holds a whole block's memory.
func takeSpare(size int) (found *[]byte) {
	spare.mu.Lock()
	defer spare.mu.Unlock()
	for i := len(spare.buffers) - 1; i >= 0 && found == nil; i-- {
		if b := spare.buffers[i]; b.capacity >= size && b.capacity < 2*size {
			found, spare.buffers = b.bytes.Value(), slices.Delete(spare.buffers, i, i+1)
		}
	}
	return found
}

func putBuffer(b []byte) {
	if b == nil {
		return
	}
	spare.mu.Lock()
	defer spare.mu.Unlock()
	if len(spare.buffers) == maxSpareBuffers {
		spare.buffers = slices.Delete(spare.buffers, 0, 1)
	}
	spare.buffers = append(spare.buffers, spareBuffer{cap(b), weak.Make(&b)})
}

func exactCopy(b []byte) []byte {
	exact := make([]byte, len(b))
	copy(exact, b)
	return exact
}
