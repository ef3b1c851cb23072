package pmtiles

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"sort"

	"foretile/internal/codec"
)

const (
	// MaxEntries bounds one directory. An archive of the whole planet has leaves of some tens of thousands.
	MaxEntries = 1 << 20

	leastEntryBytes = 4
)

// An Entry is a run of tiles that have consecutive IDs and one body. If RunLength is 0, it is a
// leaf directory instead, which lists the tiles from TileID up to that of the next entry.
type Entry struct {
	TileID uint64
	// Offset counts from the start of the header's Tiles, or for a leaf from that of its Leaves.
	Offset            uint64
	Length, RunLength uint32
}

// IsLeaf reports whether the entry points to a directory.
func (e Entry) IsLeaf() bool { return e.RunLength == 0 }

func (e Entry) end() uint64 { return e.Offset + uint64(e.Length) }

// AppendDirectory appends entries that are in order of TileID, uncompressed.
func AppendDirectory(dst []byte, entries []Entry) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(entries)))
	var lastID uint64
	for _, e := range entries {
		dst, lastID = binary.AppendUvarint(dst, e.TileID-lastID), e.TileID
	}
	for _, e := range entries {
		dst = binary.AppendUvarint(dst, uint64(e.RunLength))
	}
	for _, e := range entries {
		dst = binary.AppendUvarint(dst, uint64(e.Length))
	}
	for i, e := range entries {
		if i > 0 && e.Offset == entries[i-1].end() {
			dst = append(dst, 0)
		} else {
			dst = binary.AppendUvarint(dst, e.Offset+1)
		}
	}
	return dst
}

// ParseDirectory reads what AppendDirectory wrote. It refuses entries that are out of order or overlap.
func ParseDirectory(data []byte) ([]Entry, error) {
	r := codec.NewReader(data)
	count := r.Uvarint()
	switch {
	case count > uint64(r.Len()/leastEntryBytes):
		return nil, fmt.Errorf("it claims %d entries in %d bytes", count, len(data))
	case count > MaxEntries:
		return nil, fmt.Errorf("it has %d entries, and the limit is %d", count, MaxEntries)
	}
	entries := make([]Entry, count)
	var id uint64
	for i := range entries {
		step := r.Uvarint()
		r.Require(step <= math.MaxInt64-id)
		id += step
		entries[i].TileID = id
	}
	for i := range entries {
		entries[i].RunLength = readUint32(r)
	}
	for i := range entries {
		entries[i].Length = readUint32(r)
	}
	for i := range entries {
		if stored := r.Uvarint(); stored == 0 && i > 0 {
			entries[i].Offset = entries[i-1].end()
		} else {
			entries[i].Offset = stored - 1
		}
		r.Require(entries[i].Offset <= math.MaxInt64)
	}
	if r.Failed() || r.Len() > 0 {
		return nil, errors.New("its numbers are not those of a list of entries")
	}
	for i := 1; i < len(entries); i++ {
		if before := entries[i-1]; entries[i].TileID < before.TileID+uint64(max(before.RunLength, 1)) {
			return nil, fmt.Errorf("it has two entries for the tile ID %d", entries[i].TileID)
		}
	}
	return entries, nil
}

func readUint32(r *codec.Reader) uint32 {
	n := r.Uvarint()
	r.Require(n <= math.MaxUint32)
	return uint32(n)
}

// find returns the run that holds a tile, or the leaf that would list it.
func find(entries []Entry, id uint64) (Entry, bool) {
	after := sort.Search(len(entries), func(i int) bool { return entries[i].TileID > id })
	if after == 0 {
		return Entry{}, false
	}
	e := entries[after-1]
	return e, e.IsLeaf() || id-e.TileID < uint64(e.RunLength)
}
