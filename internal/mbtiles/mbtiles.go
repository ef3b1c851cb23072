// Package mbtiles reads and writes MBTiles, a format that keeps a pyramid of tiles in an SQLite database.
package mbtiles

import (
	"net/url"
	"path/filepath"

	"github.com/ncruces/go-sqlite3"
)

// flipRow turns a row that counts from the top into one that counts from the bottom, as MBTiles does, and back.
func flipRow(z uint8, row uint32) uint32 { return 1<<z - 1 - row }

// connect opens a database whatever characters its path has. options are SQLite's URI parameters, such as "immutable=1".
func connect(path, options string, flags sqlite3.OpenFlag) (*sqlite3.Conn, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	return sqlite3.OpenFlags("file:"+url.PathEscape(absolute)+"?"+options, flags|sqlite3.OPEN_URI)
}
