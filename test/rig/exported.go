package rig

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/ncruces/go-sqlite3"

	"foretile/internal/pmtiles"
	"foretile/tile"
)

// Exported is all that an archive holds.
type Exported struct {
	// Tiles are as they are stored.
	Tiles map[tile.Coord][]byte
	// Bodies counts those that are stored.
	Bodies int
	// Metadata has the rows of MBTiles as strings, and the members of its json row beside them.
	Metadata map[string]any
	// Header is zero for MBTiles.
	Header pmtiles.Header
}

// ReadExported reads a file that foretile export wrote, and fails the test if it is not sound.
func ReadExported(t testing.TB, path string) *Exported {
	t.Helper()
	e := &Exported{Tiles: map[tile.Coord][]byte{}, Metadata: map[string]any{}}
	if strings.HasSuffix(path, ".mbtiles") {
		e.readMBTiles(t, path)
	} else {
		e.readPMTiles(t, path)
	}
	return e
}

// Gunzip returns the content of a gzip stream.
func Gunzip(t testing.TB, packed []byte) []byte {
	t.Helper()
	reader, err := gzip.NewReader(bytes.NewReader(packed))
	check(t, err)
	plain, err := io.ReadAll(reader)
	check(t, err)
	return plain
}

// readPMTiles also checks the header's counts, and that the archive is clustered.
func (e *Exported) readPMTiles(t testing.TB, path string) {
	t.Helper()
	file, err := os.ReadFile(path)
	check(t, err)
	h, err := pmtiles.ParseHeader(file)
	check(t, err)
	e.Header = h
	check(t, json.Unmarshal(Gunzip(t, file[h.Metadata.Offset:h.Metadata.End()]), &e.Metadata))
	var runs, bodiesEnd uint64
	var readDirectory func(offset, length uint64)
	readDirectory = func(offset, length uint64) {
		entries, err := pmtiles.ParseDirectory(Gunzip(t, file[offset:][:length]))
		check(t, err)
		for _, entry := range entries {
			if entry.IsLeaf() {
				readDirectory(h.Leaves.Offset+entry.Offset, uint64(entry.Length))
				continue
			}
			if runs++; entry.Offset == bodiesEnd {
				e.Bodies, bodiesEnd = e.Bodies+1, bodiesEnd+uint64(entry.Length)
			} else if entry.Offset > bodiesEnd {
				t.Fatalf("the archive is not clustered at %+v", entry)
			}
			for n := range uint64(entry.RunLength) {
				z, x, y := pmtiles.TileOf(entry.TileID + n)
				e.Tiles[tile.Coord{Z: z, X: x, Y: y}] = file[h.Tiles.Offset+entry.Offset:][:entry.Length]
			}
		}
	}
	readDirectory(h.Root.Offset, h.Root.Length)
	if !h.Clustered || h.Root.End() > pmtiles.FirstRead || h.Leaves.End() != uint64(len(file)) || h.Tiles.Length != bodiesEnd ||
		h.AddressedTiles != uint64(len(e.Tiles)) || h.TileEntries != runs || h.TileContents != uint64(e.Bodies) {
		t.Fatalf("%d bytes with %d tiles, %d runs and %d bodies have the header %+v", len(file), len(e.Tiles), runs, e.Bodies, h)
	}
}

func (e *Exported) readMBTiles(t testing.TB, path string) {
	t.Helper()
	db, err := sqlite3.OpenFlags(path, sqlite3.OPEN_READONLY)
	check(t, err)
	defer db.Close()
	eachRow := func(sql string, read func(row *sqlite3.Stmt)) {
		rows, _, err := db.Prepare(sql)
		check(t, err)
		for rows.Step() {
			read(rows)
		}
		check(t, rows.Close())
	}
	eachRow("PRAGMA integrity_check", func(row *sqlite3.Stmt) {
		if finding := row.ColumnText(0); finding != "ok" {
			t.Errorf("%s: %s", path, finding)
		}
	})
	eachRow("SELECT zoom_level, tile_column, (1 << zoom_level) - 1 - tile_row, tile_data FROM tiles", func(row *sqlite3.Stmt) {
		e.Tiles[tile.Coord{Z: uint8(row.ColumnInt(0)), X: uint32(row.ColumnInt(1)), Y: uint32(row.ColumnInt(2))}] = row.ColumnBlob(3, nil)
	})
	eachRow("SELECT count(*) FROM images", func(row *sqlite3.Stmt) { e.Bodies = row.ColumnInt(0) })
	eachRow("SELECT name, value FROM metadata", func(row *sqlite3.Stmt) {
		if name := row.ColumnText(0); name == "json" {
			check(t, json.Unmarshal(row.ColumnBlob(1, nil), &e.Metadata))
		} else {
			e.Metadata[name] = row.ColumnText(1)
		}
	})
}
