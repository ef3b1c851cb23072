package mbtiles

import (
	"context"
	"fmt"
	"strings"

	"github.com/ncruces/go-sqlite3"
)

const (
	maxMetadataRows  = 4096
	maxMetadataBytes = 16 << 20
)

// Info is what a database says of itself, and what its tiles show.
type Info struct {
	// Metadata is empty if there is no such table.
	Metadata map[string]string
	// MinZoom and MaxZoom are the first and last levels that have tiles, if it HasTiles.
	MinZoom, MaxZoom uint8
	HasTiles         bool
	// Indexed is false if each tile is found by reading through all of them.
	Indexed bool
}

// Info takes little time however large the database is, provided that it is Indexed.
func (r *Reader) Info(ctx context.Context) (info Info, err error) {
	err = r.use(ctx, func(c *connection) (err error) {
		if info.Metadata, err = c.readMetadata(); err != nil {
			return err
		}
		if info.Indexed, err = c.isIndexed(); err != nil {
			return err
		}
		return c.findZooms(&info)
	})
	return info, err
}

func (c *connection) readMetadata() (map[string]string, error) {
	metadata, exists, size := map[string]string{}, false, 0
	err := c.query("SELECT 1 FROM sqlite_schema WHERE lower(name) = 'metadata'", func(*sqlite3.Stmt) bool {
		exists = true
		return false
	})
	if err != nil || !exists {
		return metadata, err
	}
	err = c.query(fmt.Sprint("SELECT name, value FROM metadata LIMIT ", maxMetadataRows), func(row *sqlite3.Stmt) bool {
		size += len(row.ColumnRawText(0)) + len(row.ColumnRawText(1))
		if size <= maxMetadataBytes {
			metadata[row.ColumnText(0)] = row.ColumnText(1)
		}
		return size <= maxMetadataBytes
	})
	if size > maxMetadataBytes {
		return nil, fmt.Errorf("its metadata is over the limit of %d MiB", maxMetadataBytes>>20)
	}
	return metadata, err
}

func (c *connection) isIndexed() (bool, error) {
	const detailColumn = 3
	indexed := true
	err := c.query("EXPLAIN QUERY PLAN "+selectTile, func(step *sqlite3.Stmt) bool {
		detail := step.ColumnText(detailColumn)
		indexed = !strings.HasPrefix(detail, "SCAN") && !strings.Contains(detail, "AUTOMATIC")
		return indexed
	})
	return indexed, err
}

// findZooms asks for each level in turn if there is an index, since min and max would read all of a view that joins tables.
func (c *connection) findZooms(info *Info) error {
	note := func(row *sqlite3.Stmt) bool {
		z := uint8(row.ColumnInt(0))
		if !info.HasTiles {
			info.MinZoom, info.HasTiles = z, true
		}
		info.MinZoom, info.MaxZoom = min(info.MinZoom, z), max(info.MaxZoom, z)
		return true
	}
	if !info.Indexed {
		return c.query(fmt.Sprint("SELECT DISTINCT zoom_level FROM tiles WHERE CAST(zoom_level AS INTEGER) BETWEEN 0 AND ", MaxZoom), note)
	}
	for z := range MaxZoom + 1 {
		if err := c.query(fmt.Sprintf("SELECT %d FROM tiles WHERE zoom_level = %[1]d LIMIT 1", z), note); err != nil {
			return err
		}
	}
	return nil
}
