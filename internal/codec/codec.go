// Package codec has what the stored formats share: their checksum, and a reader that cannot run
// past the end of its data. Fixed-size numbers are big-endian.
package codec

import (
	"encoding/binary"
	"hash/crc32"
)

// Castagnoli is the table of every stored checksum.
var Castagnoli = crc32.MakeTable(crc32.Castagnoli)

// SetChecksum fills the first four bytes of b with the checksum of the rest, and of any bytes that will follow it.
func SetChecksum(b []byte, following ...[]byte) {
	checksum := crc32.Checksum(b[4:], Castagnoli)
	for _, more := range following {
		checksum = crc32.Update(checksum, Castagnoli, more)
	}
	binary.BigEndian.PutUint32(b, checksum)
}

// AppendText appends a string after its length, as Reader.Text expects it.
func AppendText(dst []byte, text string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(text))), text...)
}

// Reader takes values from the front of stored bytes. After its first fault it gives only zeros,
// so a caller can read a whole structure and then ask once whether it Failed.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader returns a reader of data, which it does not copy.
func NewReader(data []byte) *Reader { return &Reader{rest: data} }

// Open is NewReader for data that starts with a given prefix and then what SetChecksum wrote.
// The reader starts after those, and has failed if either is wrong.
func Open(data []byte, prefix string) *Reader {
	r := NewReader(data)
	r.Require(string(r.Bytes(len(prefix))) == prefix)
	checksum := r.Uint32()
	r.Require(checksum == crc32.Checksum(r.rest, Castagnoli))
	return r
}

// Require makes the reader fail unless a condition holds, and returns the condition.
func (r *Reader) Require(condition bool) bool {
	if !condition {
		r.rest, r.failed = nil, true
	}
	return condition
}

// Failed reports whether the data ran out or a requirement was not met.
func (r *Reader) Failed() bool { return r.failed }

// Len is the number of bytes left.
func (r *Reader) Len() int { return len(r.rest) }

// Bytes takes n bytes. It allocates them after a fault, so the caller must bound n.
func (r *Reader) Bytes(n int) (taken []byte) {
	if !r.Require(n <= len(r.rest)) {
		return make([]byte, n)
	}
	taken, r.rest = r.rest[:n], r.rest[n:]
	return taken
}

func (r *Reader) Uint8() uint8    { return r.Bytes(1)[0] }
func (r *Reader) Uint16() uint16  { return binary.BigEndian.Uint16(r.Bytes(2)) }
func (r *Reader) Uint32() uint32  { return binary.BigEndian.Uint32(r.Bytes(4)) }
func (r *Reader) Uint64() uint64  { return binary.BigEndian.Uint64(r.Bytes(8)) }
func (r *Reader) Int64() int64    { return int64(r.Uint64()) }
func (r *Reader) Uvarint() uint64 { return varint(r, binary.Uvarint) }
func (r *Reader) Varint() int64   { return varint(r, binary.Varint) }

func varint[T any](r *Reader, decode func([]byte) (T, int)) T {
	value, n := decode(r.rest)
	if r.Require(n > 0) {
		r.rest = r.rest[n:]
	}
	return value
}

// UpTo takes a Uvarint that must not be above most.
func (r *Reader) UpTo(most int) int {
	if n := r.Uvarint(); r.Require(n <= uint64(most)) {
		return int(n)
	}
	return 0
}

// Text takes a Uvarint and then a string of that length.
func (r *Reader) Text() string { return string(r.Bytes(r.UpTo(r.Len()))) }
