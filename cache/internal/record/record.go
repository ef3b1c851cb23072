// Package record is the stored form of a tile, the same on disk and in Redis.
// docs/formats.md gives the layout.
package record

import (
	"encoding/binary"
	"errors"

	"foretile/internal/codec"
	"foretile/tile"
)

const (
	version     = "\x01"
	flagGzipped = 1
)

// ErrDamaged means that stored bytes are damaged or of an unknown version.
var ErrDamaged = errors.New("tile record is damaged or of an unknown version")

// Append appends the stored form of a tile.
func Append(dst []byte, key tile.Key, t *tile.Tile) []byte {
	checksumAt := len(dst) + len(version)
	dst = key.Append(append(dst, version+"\x00\x00\x00\x00"...))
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
		dst = codec.AppendText(dst, s)
	}
	dst = append(dst, t.Body...)
	codec.SetChecksum(dst[checksumAt:])
	return dst
}

// Parse reads exactly one record. The caller must compare the key with the
// one it asked for. The tile's Body points into data.
func Parse(data []byte) (tile.Key, *tile.Tile, error) {
	r := codec.Open(data, version)
	key := tile.DecodeKey(r.Bytes(tile.KeySize))
	t := &tile.Tile{
		Status: r.Uint16(), Gzipped: r.Uint8()&flagGzipped != 0, Digest: r.Uint64(),
		FetchStarted: r.Int64(), FreshUntil: r.Int64(), KeepUntil: r.Int64(),
		ContentType: r.Text(), OriginETag: r.Text(), OriginModified: r.Text(),
	}
	t.Body = r.Bytes(r.Len())
	if r.Failed() {
		return tile.Key{}, nil, ErrDamaged
	}
	return key, t, nil
}
