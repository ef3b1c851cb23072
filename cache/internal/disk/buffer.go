package disk

import (
	"strings"
	"unsafe"
)

// maxSpare bounds the buffers that outlive their reads.
const maxSpare = 256 << 10

// bufferFor returns n bytes, from spare if it can.
func bufferFor(n int, spare *[]byte) []byte {
	if spare == nil || n > maxSpare {
		return uncleared(n)
	}
	if cap(*spare) < n {
		*spare = uncleared(n)
	}
	return (*spare)[:n:n]
}

// uncleared returns n bytes for a read to fill. make would clear them first, and
// strings.Builder is the only allocator in the standard library that does not. The
// capacity is what was really allocated, which the memory tier counts.
func uncleared(n int) []byte {
	var b strings.Builder
	b.Grow(n)
	b.WriteByte(0) // an empty string need not point at the buffer
	return unsafe.Slice(unsafe.StringData(b.String()), b.Cap())[:n]
}
