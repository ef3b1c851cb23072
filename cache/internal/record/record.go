// Package record is the stored form of a tile, the same on disk and in Redis.
// docs/formats.md gives the layout.
package record

import (
	"bytes"
	"encoding/binary"
	"errors"

	"foretile/internal/codec"
	"foretile/tile"
)

// Version 2 adds three numbers. A tile that needs none of them is written as version 1,
// so that a proxy of the first release can share it.
const (
	version1, version2 = "\x01", "\x02"
	// These share a byte with tile.Flags. flagNumbers repeats the version, which the checksum does not cover.
	flagGzipped, flagNumbers = 0x01, 0x80
)

// ErrDamaged means that stored bytes are damaged or of an unknown version.
var ErrDamaged = errors.New("tile record is damaged or of an unknown version")

// Append appends the stored form of a tile.
func Append(dst []byte, key tile.Key, t *tile.Tile) []byte {
	version, flags := version1, byte(t.Flags)
	if t.Age != 0 || t.StaleWhileRevalidate != 0 || t.ClientMaxAge != 0 {
		version, flags = version2, flags|flagNumbers
	}
	if t.Gzipped {
		flags |= flagGzipped
	}
	start := len(dst)
	dst = append(dst, version...)
	dst = key.Append(append(dst, 0, 0, 0, 0))
	dst = binary.BigEndian.AppendUint16(dst, t.Status)
	dst = append(dst, flags)
	for _, n := range [...]uint64{t.Digest, uint64(t.FetchStarted), uint64(t.FreshUntil), uint64(t.KeepUntil)} {
		dst = binary.BigEndian.AppendUint64(dst, n)
	}
	if version == version2 {
		for _, n := range [...]uint32{t.Age, t.StaleWhileRevalidate, t.ClientMaxAge} {
			dst = binary.BigEndian.AppendUint32(dst, n)
		}
	}
	for _, s := range [...]string{t.ContentType, t.OriginETag, t.OriginModified} {
		dst = codec.AppendText(dst, s)
	}
	dst = append(dst, t.Body...)
	codec.SetChecksum(dst[start+len(version):])
	return dst
}

// Parse reads exactly one record. The caller must compare the key with the
// one it asked for. The tile's Body points into data.
func Parse(data []byte) (tile.Key, *tile.Tile, error) {
	version := version1
	if bytes.HasPrefix(data, []byte(version2)) {
		version = version2
	}
	r := codec.Open(data, version)
	key := tile.DecodeKey(r.Bytes(tile.KeySize))
	status, flags := r.Uint16(), r.Uint8()
	r.Require((flags&flagNumbers != 0) == (version == version2))
	t := &tile.Tile{
		Status: status, Gzipped: flags&flagGzipped != 0, Flags: tile.Flags(flags &^ (flagGzipped | flagNumbers)), Digest: r.Uint64(),
		FetchStarted: r.Int64(), FreshUntil: r.Int64(), KeepUntil: r.Int64(),
	}
	if version == version2 {
		t.Age, t.StaleWhileRevalidate, t.ClientMaxAge = r.Uint32(), r.Uint32(), r.Uint32()
	}
	t.ContentType, t.OriginETag, t.OriginModified = r.Text(), r.Text(), r.Text()
	t.Body = r.Bytes(r.Len())
	if r.Failed() {
		return tile.Key{}, nil, ErrDamaged
	}
	return key, t, nil
}
