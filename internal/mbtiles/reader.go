package mbtiles

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"runtime"

	"github.com/ncruces/go-sqlite3"
	"github.com/ncruces/go-sqlite3/vfs"
)

const (
	maxConnections = 4
	// MaxZoom is the deepest level that is read.
	MaxZoom = 30
)

// A Reader finds tiles in a database, whose tiles may be a table or a view. Any goroutine may use it.
// Its errors describe the archive, as in "it is damaged", unless they are ctx's or package budget's.
type Reader struct {
	// fileSystem is the name by which SQLite knows the reader's Files.
	fileSystem string
	options    string
	idle       chan *connection
}

// Open returns a reader of the files, which must stay open until its Close.
func Open(ctx context.Context, files Files) (*Reader, error) {
	r := &Reader{fileSystem: "mbtiles-" + rand.Text(), idle: make(chan *connection, min(runtime.GOMAXPROCS(0), maxConnections))}
	r.options = "vfs=" + r.fileSystem
	if files.WAL == nil {
		r.options += "&immutable=1"
	}
	vfs.Register(r.fileSystem, fileSystem(files))
	for range cap(r.idle) {
		r.idle <- new(connection)
	}
	if err := r.use(ctx, (*connection).prepare); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

// Close waits for the reads in progress. No other may follow.
func (r *Reader) Close() {
	for range cap(r.idle) {
		(<-r.idle).close()
	}
	vfs.Unregister(r.fileSystem)
}

func (r *Reader) use(ctx context.Context, work func(*connection) error) error {
	select {
	case c := <-r.idle:
		defer func() { r.idle <- c }()
		return c.run(ctx, "archive", r.options, func() error { return work(c) })
	case <-ctx.Done():
		return ctx.Err()
	}
}

// CheckIdle returns an error if a database without a write-ahead log holds part of a transaction, which a Reader cannot tell.
// It takes a reader's lock for a moment.
func CheckIdle(ctx context.Context, path string) error {
	var c connection
	defer c.close()
	err := c.run(ctx, path, "", func() error { return c.db.Exec("PRAGMA schema_version") })
	if errors.Is(err, ErrBusy) || errors.Is(err, errInterrupted) {
		return err
	}
	return nil // a Reader will find any other fault, and can do without locks
}

// Tile returns a tile as it is stored, or reports false if the archive lacks it. Row 0 is the
// top one. For a tile of more than maxSize bytes its error is budget.ErrTooLarge.
func (r *Reader) Tile(ctx context.Context, z uint8, x, y uint32, maxSize int64) (body []byte, found bool, err error) {
	if z > MaxZoom || x>>z != 0 || y>>z != 0 {
		return nil, false, nil
	}
	err = r.use(ctx, func(c *connection) (err error) {
		body, found, err = c.readTile(ctx, z, x, flipRow(z, y), maxSize)
		return err
	})
	return body, found, err
}

// Walk calls visit with the first tiles of each level, up to a number, until that returns false. visit may call Tile.
func (r *Reader) Walk(ctx context.Context, minZoom, maxZoom uint8, perLevel int, visit func(z uint8, x, y uint32) bool) error {
	for z := minZoom; z <= maxZoom; z++ {
		var places [][2]uint32
		sql := fmt.Sprintf("SELECT tile_column, tile_row FROM tiles WHERE zoom_level = %d LIMIT %d", z, perLevel)
		err := r.use(ctx, func(c *connection) error {
			return c.query(sql, func(row *sqlite3.Stmt) bool {
				// Some writers add tiles beyond the edge of the world.
				if x, y := row.ColumnInt64(0), row.ColumnInt64(1); x>>z == 0 && y>>z == 0 {
					places = append(places, [2]uint32{uint32(x), flipRow(z, uint32(y))})
				}
				return true
			})
		})
		if err != nil {
			return err
		}
		for _, place := range places {
			if !visit(z, place[0], place[1]) {
				return nil
			}
		}
	}
	return nil
}
