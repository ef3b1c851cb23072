package state

import (
	"encoding/binary"
	"errors"

	"foretile/internal/codec"
)

// A file is the magic, a checksum of what follows it, the blob's version and the blob.
// docs/formats.md gives the layout.
const (
	magic = "FTSTATE\x01"
	// HeaderSize is the length of all but the blob.
	HeaderSize = 14
)

var errDamaged = errors.New("the file is damaged or of an unknown format")

// Encode returns the file for a blob.
func Encode(version uint16, data []byte) []byte {
	file := append(make([]byte, 0, HeaderSize+len(data)), magic+"\x00\x00\x00\x00"...)
	file = append(binary.BigEndian.AppendUint16(file, version), data...)
	codec.SetChecksum(file[len(magic):])
	return file
}

// Decode returns a file's blob, which points into it.
func Decode(file []byte) (data []byte, version uint16, err error) {
	r := codec.Open(file, magic)
	version = r.Uint16()
	if r.Failed() {
		return nil, 0, errDamaged
	}
	return r.Bytes(r.Len()), version, nil
}
