// Package archives makes PMTiles and MBTiles files for tests, in shapes that no tool at hand writes.
// It is apart from package rig so that other tests need not link SQLite.
package archives

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"testing"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ncruces/go-sqlite3"

	"foretile/internal/pmtiles"
	"foretile/test/rig"
	"foretile/tile"
)

// Tiles are the bodies of an archive, as they are stored.
type Tiles map[tile.Coord][]byte

// Label is the text in the tile at a place of a Pyramid.
func Label(version string, at tile.Coord) string { return version + " " + at.String() }

// Pyramid returns a PNG of size bytes for every tile down to a level. Each holds its Label.
func Pyramid(version string, maxZoom uint8, size int) Tiles {
	tiles := Tiles{}
	for id := range pmtiles.TileID(maxZoom+1, 0, 0) {
		z, x, y := pmtiles.TileOf(id)
		at := tile.Coord{Z: z, X: x, Y: y}
		tiles[at] = rig.PNG(Label(version, at), size)
	}
	return tiles
}

// PMTiles describes a file. Its Header needs only what differs from a gzipped archive of PNGs; the zooms follow the tiles.
type PMTiles struct {
	Header   pmtiles.Header
	Tiles    Tiles
	Metadata string
	// LeafSize, if above 1, is the most entries in a directory. There are then as many levels of them as that takes.
	LeafSize int
}

// Bytes returns the file, in which equal tiles that follow each other are one run.
func (p PMTiles) Bytes() []byte {
	h := p.Header
	h.InternalCompression, h.TileType = cmp.Or(h.InternalCompression, pmtiles.Gzip), cmp.Or(h.TileType, pmtiles.PNG)
	idOf := func(at tile.Coord) uint64 { return pmtiles.TileID(at.Z, at.X, at.Y) }
	var entries []pmtiles.Entry
	var bodies, leaves []byte
	for i, at := range slices.SortedFunc(maps.Keys(p.Tiles), func(a, b tile.Coord) int { return cmp.Compare(idOf(a), idOf(b)) }) {
		body := p.Tiles[at]
		if h.MaxZoom = at.Z; i == 0 {
			h.MinZoom = at.Z
		} else if last := &entries[len(entries)-1]; last.TileID+uint64(last.RunLength) == idOf(at) && bytes.Equal(bodies[last.Offset:], body) {
			last.RunLength++
			continue
		}
		entries = append(entries, pmtiles.Entry{TileID: idOf(at), Offset: uint64(len(bodies)), Length: uint32(len(body)), RunLength: 1})
		bodies = append(bodies, body...)
	}
	for p.LeafSize > 1 && len(entries) > p.LeafSize {
		var above []pmtiles.Entry
		for part := range slices.Chunk(entries, p.LeafSize) {
			leaf := Compress(h.InternalCompression, pmtiles.AppendDirectory(nil, part))
			above, leaves = append(above, pmtiles.Entry{TileID: part[0].TileID, Offset: uint64(len(leaves)), Length: uint32(len(leaf))}), append(leaves, leaf...)
		}
		entries = above
	}
	root := Compress(h.InternalCompression, pmtiles.AppendDirectory(nil, entries))
	return Join(h, root, Compress(h.InternalCompression, []byte(cmp.Or(p.Metadata, "{}"))), leaves, bodies)
}

// Join puts a file's parts behind its header, and gives that their places.
func Join(h pmtiles.Header, root, metadata, leaves, bodies []byte) []byte {
	h.Root = pmtiles.Section{Offset: pmtiles.HeaderSize, Length: uint64(len(root))}
	h.Metadata = pmtiles.Section{Offset: h.Root.End(), Length: uint64(len(metadata))}
	h.Leaves = pmtiles.Section{Offset: h.Metadata.End(), Length: uint64(len(leaves))}
	h.Tiles = pmtiles.Section{Offset: h.Leaves.End(), Length: uint64(len(bodies))}
	return slices.Concat(h.Append(nil), root, metadata, leaves, bodies)
}

// Compress returns plain in one of PMTiles' compressions.
func Compress(c pmtiles.Compression, plain []byte) []byte {
	var packed bytes.Buffer
	var w io.WriteCloser
	switch c {
	case pmtiles.Gzip:
		w = gzip.NewWriter(&packed)
	case pmtiles.Brotli:
		w = brotli.NewWriterLevel(&packed, 1)
	case pmtiles.Zstd:
		w, _ = zstd.NewWriter(&packed, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithLowerEncoderMem(true))
	default:
		return plain
	}
	_, _ = w.Write(plain) // into memory
	_ = w.Close()
	return packed.Bytes()
}

// Schema is that of the MBTiles specification, with its optional index.
const Schema = `CREATE TABLE metadata (name text, value text);
CREATE TABLE tiles (zoom_level integer, tile_column integer, tile_row integer, tile_data blob);
CREATE UNIQUE INDEX tile_index ON tiles (zoom_level, tile_column, tile_row);`

// WriteMBTiles makes a database with Schema and tiles, and then runs more SQL on it.
func WriteMBTiles(t testing.TB, path string, tiles Tiles, more string) {
	t.Helper()
	db := Connect(t, path)
	Exec(t, db, "BEGIN;"+Schema)
	Put(t, db, tiles)
	Exec(t, db, "COMMIT;"+more)
	if err := db.Close(); err != nil {
		t.Fatal(err)
	}
}

// Connect opens a database for writing, until the test ends at the latest.
func Connect(t testing.TB, path string) *sqlite3.Conn {
	t.Helper()
	db, err := sqlite3.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	Exec(t, db, "PRAGMA busy_timeout = 60000; PRAGMA synchronous = OFF")
	return db
}

// Put adds or replaces tiles.
func Put(t testing.TB, db *sqlite3.Conn, tiles Tiles) {
	t.Helper()
	for _, at := range slices.SortedFunc(maps.Keys(tiles), func(a, b tile.Coord) int {
		return cmp.Or(cmp.Compare(a.Z, b.Z), cmp.Compare(a.X, b.X), cmp.Compare(a.Y, b.Y))
	}) {
		Exec(t, db, fmt.Sprintf("REPLACE INTO tiles VALUES (%d, %d, %d, x'%x')", at.Z, at.X, 1<<at.Z-1-at.Y, tiles[at]))
	}
}

// Exec runs SQL that must work.
func Exec(t testing.TB, db *sqlite3.Conn, sql string) {
	t.Helper()
	if err := db.Exec(sql); err != nil {
		t.Fatal(err)
	}
}
