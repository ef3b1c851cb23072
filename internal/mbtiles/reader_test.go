package mbtiles_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"foretile/internal/budget"
	. "foretile/internal/mbtiles"
	"foretile/test/rig/archives"
	"foretile/tile"
)

const (
	// These turn archives.Schema into the views of mbutil and of Planetiler.
	mbutilView = `CREATE TABLE images AS SELECT tile_data, hex(rowid) AS tile_id FROM tiles;
		CREATE TABLE map AS SELECT zoom_level, tile_column, tile_row, hex(rowid) AS tile_id FROM tiles; DROP TABLE tiles;
		CREATE UNIQUE INDEX map_index ON map (zoom_level, tile_column, tile_row); CREATE UNIQUE INDEX images_id ON images (tile_id);
		CREATE VIEW tiles AS SELECT map.zoom_level AS zoom_level, map.tile_column AS tile_column, map.tile_row AS tile_row, images.tile_data AS tile_data
		FROM map JOIN images ON images.tile_id = map.tile_id;`
	planetilerView = `CREATE TABLE tiles_data (tile_data_id integer PRIMARY KEY, tile_data blob); INSERT INTO tiles_data SELECT rowid, tile_data FROM tiles;
		CREATE TABLE tiles_shallow (zoom_level integer, tile_column integer, tile_row integer, tile_data_id integer,
		PRIMARY KEY (zoom_level, tile_column, tile_row)) WITHOUT ROWID; INSERT INTO tiles_shallow SELECT zoom_level, tile_column, tile_row, rowid FROM tiles;
		DROP TABLE tiles; CREATE VIEW tiles AS SELECT zoom_level, tile_column, tile_row, tile_data FROM tiles_shallow JOIN tiles_data USING (tile_data_id);`
)

func database(t testing.TB, tiles archives.Tiles, more string) []byte {
	path := filepath.Join(t.TempDir(), "a.mbtiles")
	archives.WriteMBTiles(t, path, tiles, more)
	return readFile(t, path)
}

func readFile(t testing.TB, path string) []byte {
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func inMemory(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

func open(t *testing.T, files Files) *Reader {
	t.Helper()
	r, err := Open(t.Context(), files)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Close)
	return r
}

// readAll returns the first error from reading every part of a database.
func readAll(ctx context.Context, data []byte) error {
	if _, err := ParseHeader(data[:min(len(data), HeaderSize)], int64(len(data)), false); err != nil {
		return err
	}
	r, err := Open(ctx, Files{Database: inMemory(data)})
	if err != nil {
		return err
	}
	defer r.Close()
	info, err := r.Info(ctx)
	if err != nil {
		return err
	}
	var tileErr error
	err = r.Walk(ctx, info.MinZoom, info.MaxZoom, 100, func(z uint8, x, y uint32) bool {
		_, _, tileErr = r.Tile(ctx, z, x, y, 1<<20)
		return tileErr == nil
	})
	return errors.Join(err, tileErr)
}

func TestEveryLayoutGivesTheSameTiles(t *testing.T) {
	tiles := archives.Pyramid("v", 2, 0)
	delete(tiles, tile.Coord{})
	delete(tiles, tile.Coord{Z: 2, X: 1})
	for more, indexed := range map[string]bool{
		"": true, mbutilView: true, planetilerView: true, "DROP TABLE metadata": true, "PRAGMA journal_mode = WAL": true,
		"INSERT INTO tiles VALUES (2, 1, 3, NULL), (2, -1, 4, x'00'), (40, 0, 0, x'00')": true,
		"DROP INDEX tile_index": false, mbutilView + "DROP INDEX images_id": false,
	} {
		r := open(t, Files{Database: inMemory(database(t, tiles, more))})
		if info, err := r.Info(t.Context()); info.MinZoom != 1 || info.MaxZoom != 2 || info.Indexed != indexed || err != nil {
			t.Errorf("%.40s gave %+v, %v", more, info, err)
		}
		for at := range archives.Pyramid("", 3, 0) {
			if got, found, err := r.Tile(t.Context(), at.Z, at.X, at.Y, 1<<20); !bytes.Equal(got, tiles[at]) || found != (tiles[at] != nil) || err != nil {
				t.Errorf("%.40s: tile %s is wrong: %t, %v", more, at, found, err)
			}
		}
		if _, _, err := r.Tile(t.Context(), 1, 0, 0, 10); !errors.Is(err, budget.ErrTooLarge) {
			t.Errorf("%.40s: a tile over the limit gave %v", more, err)
		}
	}
}

func TestOnlyCommittedTransactionsAreReadFromTheLog(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.mbtiles")
	archives.WriteMBTiles(t, path, archives.Tiles{{}: []byte("old")}, "PRAGMA journal_mode = WAL")
	writer := archives.Connect(t, path)
	archives.Put(t, writer, archives.Tiles{{}: []byte("committed")})
	archives.Exec(t, writer, "PRAGMA cache_size = 1; BEGIN; UPDATE tiles SET tile_data = zeroblob(1e6)")
	r := open(t, Files{inMemory(readFile(t, path)), inMemory(readFile(t, path+WALSuffix))})
	if got, _, err := r.Tile(t.Context(), 0, 0, 0, 1<<20); string(got) != "committed" {
		t.Errorf("got %.20q, %v", got, err)
	}
}

func TestHalfATransactionIsNoticed(t *testing.T) {
	dir := t.TempDir()
	path, crashed := filepath.Join(dir, "a.mbtiles"), filepath.Join(dir, "crashed.mbtiles")
	archives.WriteMBTiles(t, path, archives.Pyramid("v", 1, 0), "")
	if err := CheckIdle(t.Context(), path); err != nil {
		t.Fatal(err)
	}
	archives.Exec(t, archives.Connect(t, path), "PRAGMA cache_size = 1; BEGIN; UPDATE tiles SET tile_data = zeroblob(1e6)")
	if err := CheckIdle(t.Context(), path); !errors.Is(err, ErrBusy) {
		t.Errorf("during the transaction: %v", err)
	}
	for _, suffix := range []string{"", "-journal"} {
		if err := os.WriteFile(crashed+suffix, readFile(t, path+suffix), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if err := CheckIdle(t.Context(), crashed); err == nil || !strings.Contains(err.Error(), "interrupted") {
		t.Errorf("after its writer's crash: %v", err)
	}
}

func viewOf(t *testing.T, columns, from string) []byte {
	return database(t, archives.Pyramid("v", 2, 0), "ALTER TABLE tiles RENAME TO t; CREATE VIEW tiles (zoom_level, tile_column, tile_row, tile_data) AS SELECT "+columns+" FROM "+from)
}

func TestDamageIsNamed(t *testing.T) {
	good := database(t, archives.Pyramid("v", 2, 3000), "")
	const page = 4096
	for want, data := range map[string][]byte{
		"it is empty":                   nil,
		"not an SQLite database":        []byte("<!DOCTYPE html>"),
		"must end in .pmtiles":          []byte("PMTiles\x03"),
		"cut short: it has only 9":      good[:9],
		"cut short: it has 8192 of the": good[:2*page],
		"damaged":                       slices.Concat(good[:2*page], make([]byte, len(good)-2*page)),
		"no such table: tiles":          database(t, nil, "DROP TABLE tiles"),
		"no such column: tile_row":      database(t, nil, "ALTER TABLE tiles RENAME tile_row TO y"),
		"metadata is over the limit":    database(t, nil, "DROP TABLE metadata; CREATE VIEW metadata AS SELECT 'a' AS name, zeroblob(17e6) AS value"),
		"a view that is recursive":      viewOf(t, "n, 0, 0, ''", "(WITH RECURSIVE c(n) AS (SELECT 99 UNION ALL SELECT n + 1 FROM c) SELECT n FROM c)"),
		"or searches text":              viewOf(t, "0, 0, 0, instr(zeroblob(6e7), tile_data)", "t"),
		"too large":                     viewOf(t, "0, 0, 0, zeroblob(1e9)", "t"),
	} {
		if err := readAll(t.Context(), data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAViewThatNeverEndsIsInterrupted(t *testing.T) {
	r := open(t, Files{Database: inMemory(viewOf(t, "a.rowid + b.rowid + c.rowid + d.rowid + e.rowid + f.rowid + g.rowid + h.rowid, 0, 0, ''", "t a, t b, t c, t d, t e, t f, t g, t h"))})
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, _, err := r.Tile(ctx, 0, 0, 0, 1<<20); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestAViewThatFillsMemoryFailsOnlyItsOwnQuery(t *testing.T) {
	r := open(t, Files{Database: inMemory(viewOf(t,
		"zoom_level, tile_column, tile_row, CASE zoom_level WHEN 0 THEN (SELECT count(DISTINCT zeroblob(1e7 + a.rowid + u.rowid * 99)) FROM t a, t u WHERE t.rowid) ELSE tile_data END", "t"))})
	_, _, err := r.Tile(t.Context(), 0, 0, 0, 1<<20)
	if err == nil || !strings.Contains(err.Error(), "memory") && !strings.Contains(err.Error(), "took over") { // as it may on a busy machine
		t.Errorf("got %v", err)
	}
	for range 5 { // every connection
		if _, found, err := r.Tile(t.Context(), 1, 0, 0, 1<<20); !found {
			t.Fatal(err)
		}
	}
}

func TestChangedBytesNeverCrashTheReader(t *testing.T) {
	good, random := database(t, archives.Pyramid("v", 2, 0), mbutilView+"PRAGMA page_size = 512; VACUUM"), rand.New(rand.NewPCG(1, 2))
	refused := 0
	for range 200 {
		data := slices.Clone(good)
		for range 8 {
			data[random.IntN(len(data))] = byte(random.Uint32())
		}
		if readAll(t.Context(), data) != nil {
			refused++
		}
	}
	if refused == 0 {
		t.Error("no damage was noticed")
	}
}

func FuzzReader(f *testing.F) {
	f.Add(database(f, archives.Pyramid("v", 1, 0), "PRAGMA page_size = 512; VACUUM"))
	f.Fuzz(func(t *testing.T, data []byte) { _ = readAll(t.Context(), data) })
}

func TestAReadThatIsInterruptedIsNotAMissingTile(t *testing.T) {
	r := open(t, Files{Database: inMemory(database(t, archives.Pyramid("a", 1, 100), ""))})
	ended, end := context.WithCancel(t.Context())
	end()
	for range 100 { // it may notice before it takes a connection, or after
		if _, found, err := r.Tile(t.Context(), 1, 0, 0, 1<<20); !found || err != nil {
			t.Fatalf("got %t and %v", found, err)
		}
		if _, _, err := r.Tile(ended, 1, 0, 0, 1<<20); !errors.Is(err, context.Canceled) {
			t.Fatalf("got the error %v", err)
		}
	}
}
