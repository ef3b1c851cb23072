package mbtiles

import (
	"errors"
	"maps"
	"slices"

	"github.com/ncruces/go-sqlite3"
)

// writerSetup keeps each body once, in images. No journal is kept and nothing is synced, since
// the caller throws away a file that is not finished. The application ID spells MPBX.
const writerSetup = `
PRAGMA application_id = 0x4d504258;
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA cache_size = -8192;
BEGIN;
CREATE TABLE metadata (name TEXT NOT NULL, value TEXT);
CREATE UNIQUE INDEX metadata_name ON metadata (name);
CREATE TABLE images (tile_id INTEGER PRIMARY KEY, tile_data BLOB NOT NULL);
CREATE TABLE map (
  zoom_level INTEGER NOT NULL, tile_column INTEGER NOT NULL, tile_row INTEGER NOT NULL, tile_id INTEGER NOT NULL,
  PRIMARY KEY (zoom_level, tile_column, tile_row)
) WITHOUT ROWID;
CREATE VIEW tiles AS
  SELECT map.zoom_level AS zoom_level, map.tile_column AS tile_column, map.tile_row AS tile_row, images.tile_data AS tile_data
  FROM map JOIN images ON images.tile_id = map.tile_id;`

// A Writer writes a database, with memory that does not grow with its tiles. It is for one goroutine.
type Writer struct {
	db                                     *sqlite3.Conn
	insertBody, insertTile, insertMetadata *sqlite3.Stmt
	bodies                                 int64
}

// NewWriter writes to an empty file. The caller syncs it, after Finish and Close.
func NewWriter(path string) (*Writer, error) {
	db, err := connect(path, "", sqlite3.OPEN_READWRITE)
	if err != nil {
		return nil, err
	}
	w := &Writer{db: db}
	err = db.Exec(writerSetup)
	prepare := func(sql string) (statement *sqlite3.Stmt) {
		if err == nil {
			statement, _, err = db.Prepare(sql)
		}
		return statement
	}
	w.insertBody = prepare("INSERT INTO images VALUES (?, ?)")
	w.insertTile = prepare("INSERT INTO map VALUES (?, ?, ?, ?)")
	w.insertMetadata = prepare("INSERT INTO metadata VALUES (?, ?)")
	if err != nil {
		_ = w.Close()
		return nil, err
	}
	return w, nil
}

// AddBody stores a body, and returns its ID.
func (w *Writer) AddBody(body []byte) (id int64, err error) {
	w.bodies++
	s := w.insertBody
	return w.bodies, execBound(s, s.BindInt64(1, w.bodies), s.BindBlob(2, body))
}

// AddTile lists a tile with one of the bodies. y counts from the top.
func (w *Writer) AddTile(z uint8, x, y uint32, bodyID int64) error {
	s := w.insertTile
	return execBound(s, s.BindInt64(1, int64(z)), s.BindInt64(2, int64(x)), s.BindInt64(3, int64(flipRow(z, y))), s.BindInt64(4, bodyID))
}

// Finish adds the rows of the metadata table, and writes all that is still in memory.
func (w *Writer) Finish(metadata map[string]string) error {
	s := w.insertMetadata
	for _, name := range slices.Sorted(maps.Keys(metadata)) {
		if err := execBound(s, s.BindText(1, name), s.BindText(2, metadata[name])); err != nil {
			return err
		}
	}
	return w.db.Exec("COMMIT")
}

// Close lets go of the file, finished or not.
func (w *Writer) Close() error {
	// A statement repeats its last error as it closes, and the caller has had that.
	_, _, _ = w.insertBody.Close(), w.insertTile.Close(), w.insertMetadata.Close()
	return w.db.Close()
}

// execBound runs a statement, unless one of its parameters could not be bound.
func execBound(statement *sqlite3.Stmt, bindErrors ...error) error {
	if err := errors.Join(bindErrors...); err != nil {
		return err
	}
	return statement.Exec()
}
