package picture

import (
	"math/bits"
	"sync"
)

// buffers has a pool for each power of two, so that a tile never holds a whole block's memory.
// A new buffer of megabytes costs as much, in clearing, page faults and collection, as decoding into it.
var buffers [bits.UintSize]sync.Pool

// getBuffer returns bytes that may hold anything.
func getBuffer(size int) []byte {
	if b, ok := buffers[bits.Len(uint(size))].Get().(*[]byte); ok && cap(*b) >= size {
		return (*b)[:size]
	}
	return make([]byte, size)
}

func putBuffer(b []byte) {
	if b != nil {
		buffers[bits.Len(uint(cap(b)))].Put(&b)
	}
}

func exactCopy(b []byte) []byte {
	exact := make([]byte, len(b))
	copy(exact, b)
	return exact
}
