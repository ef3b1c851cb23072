package tile

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
)

// A record is the stored form of a tile, the same on disk and in Redis.
// docs/formats.md gives the layout.
const (
	recordVersion = 1
	recordFixed   = 1 + 4 + KeySize + 2 + 1 + 4*8
	flagGzipped   = 1
)

// ErrBadRecord means that stored bytes are damaged or of an unknown version.
var ErrBadRecord = errors.New("tile record is damaged or of an unknown version")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// AppendRecord appends the stored form of a tile.
func AppendRecord(dst []byte, key Key, t *Tile) []byte {
	start := len(dst)
	dst = key.Append(append(dst, recordVersion, 0, 0, 0, 0))
	dst = binary.BigEndian.AppendUint16(dst, t.Status)
	var flags byte
	if t.Gzipped {
		flags |= flagGzipped
	}
	dst = append(dst, flags)
	for _, n := range [...]uint64{t.Digest, uint64(t.FetchStarted), uint64(t.FreshUntil), uint64(t.KeepUntil)} {
		dst = binary.BigEndian.AppendUint64(dst, n)
	}
	for _, s := range [...]string{t.ContentType, t.OriginETag, t.OriginModified} {
		dst = append(binary.AppendUvarint(dst, uint64(len(s))), s...)
	}
	dst = append(dst, t.Body...)
	binary.BigEndian.PutUint32(dst[start+1:], crc32.Checksum(dst[start+5:], castagnoli))
	return dst
}

// ParseRecord reads exactly one record. The caller must compare the key with the
// one it asked for. The tile's Body points into record.
func ParseRecord(record []byte) (Key, *Tile, error) {
	if len(record) < recordFixed || record[0] != recordVersion ||
		binary.BigEndian.Uint32(record[1:]) != crc32.Checksum(record[5:], castagnoli) {
		return Key{}, nil, ErrBadRecord
	}
	fixed, rest := record[5+KeySize:], record[recordFixed:]
	var texts [3]string
	for i := range texts {
		length, n := binary.Uvarint(rest)
		if n <= 0 || length > uint64(len(rest)-n) {
			return Key{}, nil, ErrBadRecord
		}
		texts[i], rest = string(rest[n:n+int(length)]), rest[n+int(length):]
	}
	return DecodeKey(record[5:]), &Tile{
		Status:         binary.BigEndian.Uint16(fixed),
		Gzipped:        fixed[2]&flagGzipped != 0,
		Digest:         binary.BigEndian.Uint64(fixed[3:]),
		FetchStarted:   int64(binary.BigEndian.Uint64(fixed[11:])),
		FreshUntil:     int64(binary.BigEndian.Uint64(fixed[19:])),
		KeepUntil:      int64(binary.BigEndian.Uint64(fixed[27:])),
		ContentType:    texts[0],
		OriginETag:     texts[1],
		OriginModified: texts[2],
		Body:           rest,
	}, nil
}
