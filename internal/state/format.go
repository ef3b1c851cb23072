package state

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
)

// A file is the magic, a checksum of what follows it, the blob's version and the blob.
// docs/formats.md gives the layout.
const (
	magic      = "FTSTATE\x01"
	checksumAt = len(magic)
	versionAt  = checksumAt + 4
	headerSize = 14
)

var (
	errDamaged = errors.New("the file is damaged or of an unknown format")
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func encode(version uint16, data []byte) []byte {
	file := append(make([]byte, 0, headerSize+len(data)), magic+"\x00\x00\x00\x00"...)
	file = append(binary.BigEndian.AppendUint16(file, version), data...)
	binary.BigEndian.PutUint32(file[checksumAt:], crc32.Checksum(file[versionAt:], castagnoli))
	return file
}

func decode(file []byte) (data []byte, version uint16, err error) {
	if len(file) < headerSize || string(file[:checksumAt]) != magic ||
		binary.BigEndian.Uint32(file[checksumAt:]) != crc32.Checksum(file[versionAt:], castagnoli) {
		return nil, 0, errDamaged
	}
	return file[headerSize:], binary.BigEndian.Uint16(file[versionAt:]), nil
}
