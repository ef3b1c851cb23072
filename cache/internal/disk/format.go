package disk

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"slices"

	"foretile/cache/internal/record"
	"foretile/internal/codec"
	"foretile/tile"
)

// A segment is a header, framed records and, once sealed, a table of its records.
// docs/formats.md gives the layout.
const (
	segmentMagic = "FTTILES\x01"
	headerSize   = 16 // the magic and a salt
	frameSize    = 8  // a record's length and a check
	entrySize    = tile.KeySize + 8
	trailerSize  = 8 // the number of entries and a check
	maxRecord    = maxQueuedBytes
)

var errUnreadable = errors.New("a segment's header or table is missing, damaged or of an unknown version")

// salt is random for each segment and enters its checks, so that a tile's body can
// never be taken for a frame or a table.
type salt [8]byte

// entry says where in its segment a record starts.
type entry struct {
	key            tile.Key
	offset, length uint32
}

func (s salt) frameCheck(offset, length uint32) uint32 {
	// One round of multiply-xorshift: a scan tries this at every byte of a damaged stretch.
	x := binary.BigEndian.Uint64(s[:]) ^ (uint64(offset)<<32 | uint64(length))
	return uint32((x ^ x>>32) * 0x9E3779B97F4A7C15 >> 32)
}

func (s salt) tableCheck(table []byte) uint32 {
	return crc32.Update(crc32.Checksum(s[:], codec.Castagnoli), codec.Castagnoli, table)
}

// appendFrame appends a framed record that is to start at offset in its file.
func appendFrame(dst []byte, s salt, offset int64, key tile.Key, t *tile.Tile) ([]byte, entry) {
	start := len(dst)
	dst = record.Append(append(dst, make([]byte, frameSize)...), key, t)
	e := entry{key, uint32(offset + frameSize), uint32(len(dst) - start - frameSize)}
	binary.BigEndian.PutUint32(dst[start:], e.length)
	binary.BigEndian.PutUint32(dst[start+4:], s.frameCheck(e.offset, e.length))
	return dst, e
}

// frameBound is at least what a tile adds to a segment, its table entry included.
func frameBound(t *tile.Tile) int64 {
	return int64(len(t.Body) + len(t.ContentType) + len(t.OriginETag) + len(t.OriginModified) + 128)
}

func tableSize(entries int) int64 { return int64(entries*entrySize + trailerSize) }

func encodeTable(s salt, entries []entry) []byte {
	table := make([]byte, 0, tableSize(len(entries)))
	for _, e := range entries {
		table = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(e.key.Append(table), e.offset), e.length)
	}
	table = binary.BigEndian.AppendUint32(table, uint32(len(entries)))
	return binary.BigEndian.AppendUint32(table, s.tableCheck(table))
}

func readHeader(file io.ReaderAt) (salt, error) {
	var header [headerSize]byte
	if _, err := file.ReadAt(header[:], 0); err != nil || string(header[:len(segmentMagic)]) != segmentMagic {
		return salt{}, errUnreadable
	}
	return salt(header[len(segmentMagic):]), nil
}

func readTable(file io.ReaderAt, size int64, s salt) ([]entry, error) {
	var trailer [trailerSize]byte
	if _, err := file.ReadAt(trailer[:], size-trailerSize); err != nil {
		return nil, err
	}
	count := binary.BigEndian.Uint32(trailer[:])
	if count > maxSegmentSize/minTileCost || headerSize+tableSize(int(count)) > size {
		return nil, errUnreadable
	}
	table := make([]byte, tableSize(int(count))-4)
	if _, err := file.ReadAt(table, size-tableSize(int(count))); err != nil {
		return nil, err
	}
	if s.tableCheck(table) != binary.BigEndian.Uint32(trailer[4:]) {
		return nil, errUnreadable
	}
	entries := make([]entry, count)
	for i := range entries {
		b := table[i*entrySize:]
		e := entry{tile.DecodeKey(b), binary.BigEndian.Uint32(b[tile.KeySize:]), binary.BigEndian.Uint32(b[tile.KeySize+4:])}
		if !plausible(int64(e.offset), e.length, size) {
			return nil, errUnreadable
		}
		entries[i] = e
	}
	return entries, nil
}

// scan lists the records of a segment that has no table, and steps over damage. A record
// that a crash cut short does not count as damaged.
func scan(file io.ReaderAt, size int64, s salt) (entries []entry, damaged int, err error) {
	r := bufio.NewReaderSize(io.NewSectionReader(file, headerSize, size-headerSize), 256<<10)
	var frame []byte
	for at := int64(headerSize); at+frameSize <= size; {
		head, err := r.Peek(frameSize)
		if err != nil {
			return entries, damaged, err
		}
		offset, length := at+frameSize, binary.BigEndian.Uint32(head)
		if !plausible(offset, length, size) || binary.BigEndian.Uint32(head[4:]) != s.frameCheck(uint32(offset), length) {
			_, _ = r.Discard(1) // Peek has buffered it
			at++
			continue
		}
		frame = slices.Grow(frame[:0], frameSize+int(length))[:frameSize+length]
		if _, err := io.ReadFull(r, frame); err != nil {
			return entries, damaged, err
		}
		if key, _, err := record.Parse(frame[frameSize:]); err == nil {
			entries = append(entries, entry{key, uint32(offset), length})
		} else {
			damaged++
		}
		at += int64(len(frame))
	}
	return entries, damaged, nil
}

// plausible reports whether a record could have this place and length.
func plausible(offset int64, length uint32, fileSize int64) bool {
	return length > uint32(tile.KeySize) && length <= maxRecord && offset+int64(length) <= fileSize
}
