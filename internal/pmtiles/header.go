// Package pmtiles reads and writes version 3 of PMTiles, a format that keeps a pyramid of tiles in one file.
//
// An archive is a header, a root directory, JSON metadata, leaf directories and the tiles' bodies.
// Directories map tile IDs to ranges of bytes, so a tile can be read without reading the whole file.
package pmtiles

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

const (
	// HeaderSize is the length of an encoded Header.
	HeaderSize = 127
	// FirstRead is the number of bytes at the start of an archive that hold its header and root directory.
	FirstRead = 16384

	magic   = "PMTiles"
	version = 3
)

// Compression is how directories and metadata, or tiles, are compressed.
type Compression uint8

// The compressions of the format.
const (
	UnknownCompression Compression = iota
	NoCompression
	Gzip
	Brotli
	Zstd
)

// TileType is the format of an archive's tiles.
type TileType uint8

// The tile types of the format. MVT and MLT are vector tiles.
const (
	UnknownType TileType = iota
	MVT
	PNG
	JPEG
	WebP
	AVIF
	MLT
)

// Section is a range of an archive's bytes.
type Section struct{ Offset, Length uint64 }

// End is the offset of the first byte after the section.
func (s Section) End() uint64 { return s.Offset + s.Length }

// Position is a longitude and a latitude, in ten-millionths of a degree.
type Position struct{ Lon, Lat int32 }

const unitsPerDegree = 1e7

// PositionOf returns the position nearest to a point in degrees.
func PositionOf(lon, lat float64) Position {
	return Position{int32(math.Round(lon * unitsPerDegree)), int32(math.Round(lat * unitsPerDegree))}
}

// Degrees is the inverse of PositionOf.
func (p Position) Degrees() (lon, lat float64) {
	return float64(p.Lon) / unitsPerDegree, float64(p.Lat) / unitsPerDegree
}

// Header is the start of an archive. Its fields are in their stored order, and have their stored sizes.
type Header struct {
	Root, Metadata, Leaves, Tiles Section
	// AddressedTiles counts the tiles, TileEntries the directories' runs of them, and TileContents the bodies. 0 means unknown.
	AddressedTiles, TileEntries, TileContents uint64
	// Clustered says that the bodies are in the order of the first tile that has each.
	Clustered bool
	// InternalCompression is that of the directories and the metadata.
	InternalCompression, TileCompression Compression
	TileType                             TileType
	MinZoom, MaxZoom                     uint8
	SouthWest, NorthEast                 Position
	CenterZoom                           uint8
	Center                               Position
}

// Append appends the header's HeaderSize bytes.
func (h Header) Append(dst []byte) []byte {
	dst, _ = binary.Append(append(append(dst, magic...), version), binary.LittleEndian, h) // it fails only for a type of no fixed size
	return dst
}

// ParseHeader reads the header at the start of an archive.
func ParseHeader(start []byte) (h Header, err error) {
	if err := checkMagic(start); err != nil {
		return h, err
	}
	if _, err := binary.Decode(start[len(magic)+1:], binary.LittleEndian, &h); err != nil {
		return h, fmt.Errorf("it is cut short: it has %d bytes, and a PMTiles header alone has %d", len(start), HeaderSize)
	}
	return h, h.check()
}

func checkMagic(start []byte) error {
	switch {
	case len(start) == 0:
		return errors.New("it is empty")
	case bytes.HasPrefix(start, []byte("PM\x02\x00")), bytes.HasPrefix(start, []byte("PM\x01\x00")):
		return fmt.Errorf("it is PMTiles version %d, and only version 3 can be read: make it again from its source with a current tool", start[2])
	case bytes.HasPrefix(start, []byte("SQLite format 3")):
		return errors.New("it is an SQLite database, not PMTiles: if it is MBTiles, its name must end in .mbtiles")
	case len(start) <= len(magic) && bytes.HasPrefix([]byte(magic), start):
		return fmt.Errorf("it is cut short: it has only %d bytes", len(start))
	case !bytes.HasPrefix(start, []byte(magic)):
		return errors.New(`it is not a PMTiles archive: it does not start with "PMTiles"`)
	case start[len(magic)] != version:
		return fmt.Errorf("it is PMTiles version %d, and only version 3 can be read", start[len(magic)])
	}
	return nil
}

func (h Header) check() error {
	for _, s := range h.sections() {
		if s.Offset > math.MaxInt64 || s.Length > math.MaxInt64-s.Offset || s.Length > 0 && s.Offset < HeaderSize {
			return damaged("its header gives an impossible place for the %s", s.name)
		}
	}
	switch {
	case h.Root.Length == 0:
		return damaged("its header gives no root directory")
	case h.MinZoom > h.MaxZoom || h.MaxZoom > MaxZoom:
		return damaged("its header gives the zooms %d to %d", h.MinZoom, h.MaxZoom)
	case h.InternalCompression == UnknownCompression || h.InternalCompression > Zstd:
		return fmt.Errorf("its directories have the unknown compression %d", h.InternalCompression)
	case h.TileCompression > Zstd:
		return fmt.Errorf("its tiles have the unknown compression %d", h.TileCompression)
	}
	return nil
}

type namedSection struct {
	Section
	name string
}

func (h Header) sections() []namedSection {
	return []namedSection{{h.Root, "root directory"}, {h.Metadata, "metadata"}, {h.Leaves, "leaf directories"}, {h.Tiles, "tiles"}}
}

func damaged(format string, args ...any) error { return fmt.Errorf("it is damaged: "+format, args...) }
