package mbtiles

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/ncruces/go-sqlite3"

	"foretile/internal/budget"
)

const (
	// maxQueryTime ends a view that would run for ever.
	maxQueryTime = 5 * time.Second
	// maxValueBytes bounds any one tile or row of metadata, before a caller's own limit can be applied.
	maxValueBytes = 64 << 20

	// The locking mode lets SQLite read a write-ahead log without shared memory. With temp_store,
	// a hostile view fills the connection's bounded memory and not the disk.
	readerSetup = `PRAGMA locking_mode = EXCLUSIVE; PRAGMA trusted_schema = OFF; PRAGMA cell_size_check = ON;
		PRAGMA temp_store = MEMORY; PRAGMA cache_size = -1024`
	selectTile = `SELECT tile_data FROM tiles WHERE zoom_level = ? AND tile_column = ? AND tile_row = ? LIMIT 1`
)

// slowFunctions take time in the square of their input's size, during which SQLite cannot be interrupted.
var slowFunctions = []string{"instr", "replace", "trim", "ltrim", "rtrim", "like", "glob", "unhex", "json_patch", "jsonb_patch"}

var (
	// ErrBusy means that another program is in the middle of a transaction.
	ErrBusy = errors.New("another program is writing to it")

	errInterrupted = errors.New("a write to it was interrupted: open it once with sqlite3, which will undo that")
	errTooSlow     = fmt.Errorf("a query of it took over %s: its tiles table lacks an index, or is a view that never ends", maxQueryTime)
)

// A connection is for one goroutine at a time. The zero value is closed.
type connection struct {
	db   *sqlite3.Conn
	tile *sqlite3.Stmt
}

// open makes the connection safe for a file that anyone may have made.
func (c *connection) open(ctx context.Context, path, options string) (err error) {
	if c.db, err = connect(path, options, sqlite3.OPEN_READONLY); err != nil {
		return err
	}
	c.db.SetInterrupt(ctx)
	c.db.Limit(sqlite3.LIMIT_LENGTH, maxValueBytes)
	if err = errors.Join(c.db.SetAuthorizer(refuseEndlessWork), c.db.Exec(readerSetup)); err != nil {
		c.close()
	}
	return err
}

func refuseEndlessWork(action sqlite3.AuthorizerActionCode, _, function, _, _ string) sqlite3.AuthorizerReturnCode {
	if action == sqlite3.AUTH_RECURSIVE || action == sqlite3.AUTH_FUNCTION && slices.Contains(slowFunctions, strings.ToLower(function)) {
		return sqlite3.AUTH_DENY
	}
	return sqlite3.AUTH_OK
}

func (c *connection) close() {
	if c.db != nil {
		for _, statement := range slices.Collect(c.db.Stmts()) {
			closeQuietly(statement)
		}
		closeQuietly(c.db)
	}
	*c = connection{}
}

// closeQuietly drops the last query's error or panic, which closing repeats.
func closeQuietly(resource io.Closer) {
	defer func() { _ = recover() }()
	_ = resource.Close()
}

// run calls work with an open connection and a time limit, and explains its error.
func (c *connection) run(ctx context.Context, path, options string, work func() error) (err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, maxQueryTime, errTooSlow)
	defer cancel()
	defer func() {
		// SQLite runs in a memory of its own. The library panics when that is full, or if SQLite reaches outside it.
		if fault := recover(); fault != nil {
			err = fmt.Errorf("it is damaged, or a view of it needs too much memory (%.100v)", fault)
			c.close()
		}
	}()
	if c.db == nil {
		if err := c.open(ctx, path, options); err != nil {
			return explain(ctx, err)
		}
	}
	c.db.SetInterrupt(ctx)
	return explain(ctx, work())
}

func explain(ctx context.Context, err error) error {
	var code sqlite3.ErrorCode
	if !errors.As(err, &code) {
		return err
	}
	detail := fmt.Sprintf("%.200s", strings.TrimPrefix(err.Error(), "sqlite3: "))
	switch {
	case code == sqlite3.INTERRUPT:
		return context.Cause(ctx)
	case code == sqlite3.BUSY:
		return ErrBusy
	case code == sqlite3.TOOBIG:
		return budget.ErrTooLarge
	case errors.Is(err, sqlite3.READONLY_ROLLBACK):
		return errInterrupted
	case code == sqlite3.CORRUPT, code == sqlite3.NOTADB:
		return fmt.Errorf("it is damaged: %s", detail)
	case code == sqlite3.AUTH, strings.Contains(detail, "not authorized"):
		return errors.New("it has a view that is recursive or searches text, and so might never end: copy the view's rows into a table")
	case code == sqlite3.ERROR:
		return fmt.Errorf("it is not MBTiles: %s", strings.TrimPrefix(detail, "SQL logic error: "))
	}
	return fmt.Errorf("it cannot be read (%s)", code.Error())
}

// query calls row for each row of a result, until that returns false.
func (c *connection) query(sql string, row func(*sqlite3.Stmt) bool) error {
	statement, _, err := c.db.Prepare(sql)
	if err != nil {
		return err
	}
	for statement.Step() && row(statement) {
	}
	err = statement.Err()
	_ = statement.Close() // it repeats that error
	return err
}

func (c *connection) prepare() (err error) {
	if c.tile == nil {
		c.tile, _, err = c.db.PrepareFlags(selectTile, sqlite3.PREPARE_PERSISTENT)
	}
	return err
}

// readTile takes the row as MBTiles counts it.
func (c *connection) readTile(ctx context.Context, z uint8, x, row uint32, maxSize int64) (body []byte, found bool, err error) {
	if err := c.prepare(); err != nil {
		return nil, false, err
	}
	if err := errors.Join(c.tile.BindInt(1, int(z)), c.tile.BindInt64(2, int64(x)), c.tile.BindInt64(3, int64(row))); err != nil {
		return nil, false, err
	}
	found = c.tile.Step() && c.tile.ColumnType(0) != sqlite3.NULL
	if found {
		switch stored := c.tile.ColumnRawBlob(0); {
		case int64(len(stored)) > maxSize:
			err = budget.ErrTooLarge
		case !budget.Reserve(ctx, int64(len(stored))):
			err = budget.ErrNoRoom
		default:
			body = slices.Clone(stored)
		}
	}
	// Reset does not repeat the error of a step that was interrupted before it began.
	if failure := cmp.Or(c.tile.Err(), c.tile.Reset()); failure != nil {
		return nil, false, failure
	}
	return body, found && err == nil, err
}
