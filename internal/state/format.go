package state

import (
	"encoding/binary"
	"errors"

	"foretile/internal/codec"
)

// A file is the magic, a checksum of what follows it, the blob's version and the blob.
// docs/formats.md gives the layout.
const (
	magic      = "FTSTATE\x01"
	headerSize = 14
)

var errDamaged = errors.New("the file is damaged or of an unknown format")

func encode(version uint16, data []byte) []byte {
	file := append(make([]byte, 0, headerSize+len(data)), magic+"\x00\x00\x00\x00"...)
	file = append(binary.BigEndian.AppendUint16(file, version), data...)
	codec.SetChecksum(file[len(magic):])
	return file
}

func decode(file []byte) (data []byte, version uint16, err error) {
	r := codec.Open(file, magic)
	version = r.Uint16()
	if r.Failed() {
		return nil, 0, errDamaged
	}
	return r.Bytes(r.Len()), version, nil
}
