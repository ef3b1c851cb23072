package pmtiles

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"

	"github.com/klauspost/compress/gzip"
)

const (
	// leastLeafEntries is the usual size of a leaf, which is quick to fetch and to parse.
	leastLeafEntries = 4096
	// usualRootEntries is about how many leaves the root has room for.
	usualRootEntries = 3000
	// maxRootOnlyEntries is the most that are tried with no leaves.
	maxRootOnlyEntries = 16384

	spooledEntrySize = 24
	writeBufferSize  = 256 << 10
)

// A Writer writes a clustered archive in one pass, with memory that does not grow with its tiles.
//
// The first FirstRead bytes are kept for the header and the root. The bodies follow as they come, and
// then the metadata and the leaves. Until then the entries wait in a spool file.
type Writer struct {
	file, spool    *os.File
	bodies, listed *bufio.Writer
	header         Header
	// last is the run that the next tile may extend. It is not in the spool yet.
	last Entry
}

// NewWriter writes to an empty file. spool is another, for scratch. It closes neither.
func NewWriter(file, spool *os.File) *Writer {
	return &Writer{
		file: file, spool: spool, header: Header{Tiles: Section{Offset: FirstRead}},
		bodies: bufio.NewWriterSize(io.NewOffsetWriter(file, FirstRead), writeBufferSize),
		listed: bufio.NewWriterSize(spool, writeBufferSize),
	}
}

// AddBody stores a body that is not empty, and returns its offset. The next AddTile must be of a tile that has it.
func (w *Writer) AddBody(body []byte) (offset uint64, err error) {
	offset = w.header.Tiles.Length
	w.header.Tiles.Length += uint64(len(body))
	w.header.TileContents++
	_, err = w.bodies.Write(body)
	return offset, err
}

// AddTile lists a tile with one of the bodies. Tiles must come in order of their IDs.
func (w *Writer) AddTile(id, offset uint64, length uint32) error {
	next := w.last.TileID + uint64(w.last.RunLength)
	if id < next {
		z, x, y := TileOf(id)
		return fmt.Errorf("the tile %d/%d/%d is out of order", z, x, y)
	}
	w.header.AddressedTiles++
	if w.last.RunLength > 0 && w.last.RunLength < math.MaxUint32 && id == next && offset == w.last.Offset {
		w.last.RunLength++
		return nil
	}
	err := w.spoolLast()
	w.last = Entry{TileID: id, Offset: offset, Length: length, RunLength: 1}
	return err
}

func (w *Writer) spoolLast() error {
	if w.last.RunLength == 0 {
		return nil
	}
	w.header.TileEntries++
	order := binary.LittleEndian
	record := order.AppendUint64(order.AppendUint64(w.listed.AvailableBuffer(), w.last.TileID), w.last.Offset)
	_, err := w.listed.Write(order.AppendUint32(order.AppendUint32(record, w.last.Length), w.last.RunLength))
	return err
}

// readSpool fills entries with those from the first-th on.
func (w *Writer) readSpool(entries []Entry, first uint64) error {
	records := make([]byte, len(entries)*spooledEntrySize)
	if _, err := w.spool.ReadAt(records, int64(first)*spooledEntrySize); err != nil {
		return err
	}
	for i := range entries {
		record, order := records[i*spooledEntrySize:], binary.LittleEndian
		entries[i] = Entry{order.Uint64(record), order.Uint64(record[8:]), order.Uint32(record[16:]), order.Uint32(record[20:])}
	}
	return nil
}

// Finish completes the archive. described gives the header's TileType and TileCompression, and its zooms
// and positions. metadata is a JSON object.
func (w *Writer) Finish(described Header, metadata []byte) error {
	if w.header.AddressedTiles == 0 {
		return errors.New("an archive needs at least one tile")
	}
	if err := w.spoolLast(); err != nil {
		return err
	}
	packer := newPacker()
	packed := packer.pack(metadata)
	_, _ = w.bodies.Write(packed) // Flush repeats any error
	if err := errors.Join(w.bodies.Flush(), w.listed.Flush()); err != nil {
		return err
	}
	h := described
	h.Clustered, h.InternalCompression = true, Gzip
	h.AddressedTiles, h.TileEntries, h.TileContents = w.header.AddressedTiles, w.header.TileEntries, w.header.TileContents
	h.Tiles, h.Metadata = w.header.Tiles, Section{w.header.Tiles.End(), uint64(len(packed))}
	h.Leaves = Section{Offset: h.Metadata.End()}
	root, err := w.writeDirectories(packer, &h.Leaves)
	if err != nil {
		return err
	}
	h.Root = Section{HeaderSize, uint64(len(root))}
	if _, err := w.file.WriteAt(append(h.Append(nil), root...), 0); err != nil {
		return err
	}
	return w.file.Truncate(int64(h.Leaves.End())) // an attempt with smaller leaves may have been longer
}

// writeDirectories writes any leaves, and returns a root that fits beside the header.
func (w *Writer) writeDirectories(packer *packer, leaves *Section) (root []byte, err error) {
	fits := func(root []byte) bool { return HeaderSize+len(root) <= FirstRead }
	count := w.header.TileEntries
	if count <= maxRootOnlyEntries {
		entries := make([]Entry, count)
		if err := w.readSpool(entries, 0); err != nil {
			return nil, err
		}
		if root = packer.packDirectory(entries); fits(root) {
			return root, nil
		}
	}
	for size := max(leastLeafEntries, count/usualRootEntries); size <= MaxEntries; size += size / 2 {
		if root, err = w.writeLeaves(packer, leaves, size); err != nil || fits(root) {
			return root, err
		}
	}
	return nil, fmt.Errorf("%d runs of tiles are too many for one archive: export fewer levels", count)
}

// writeLeaves writes leaves of a given number of entries, and returns the root that lists them.
func (w *Writer) writeLeaves(packer *packer, leaves *Section, size uint64) ([]byte, error) {
	var root []Entry
	entries := make([]Entry, size)
	leaves.Length = 0
	for first := uint64(0); first < w.header.TileEntries; first += size {
		entries = entries[:min(size, w.header.TileEntries-first)]
		if err := w.readSpool(entries, first); err != nil {
			return nil, err
		}
		leaf := packer.packDirectory(entries)
		if _, err := w.file.WriteAt(leaf, int64(leaves.End())); err != nil {
			return nil, err
		}
		root = append(root, Entry{TileID: entries[0].TileID, Offset: leaves.Length, Length: uint32(len(leaf))})
		leaves.Length += uint64(len(leaf))
	}
	return packer.packDirectory(root), nil
}

// packer gzips one part after another. Each result lasts until the next.
type packer struct {
	gzip   *gzip.Writer
	plain  []byte
	packed bytes.Buffer
}

func newPacker() *packer {
	writer, _ := gzip.NewWriterLevel(nil, gzip.BestCompression) // the level is valid
	return &packer{gzip: writer}
}

func (p *packer) pack(plain []byte) []byte {
	p.packed.Reset()
	p.gzip.Reset(&p.packed)
	_, _ = p.gzip.Write(plain) // into memory
	_ = p.gzip.Close()
	return p.packed.Bytes()
}

func (p *packer) packDirectory(entries []Entry) []byte {
	p.plain = AppendDirectory(p.plain[:0], entries)
	return p.pack(p.plain)
}
