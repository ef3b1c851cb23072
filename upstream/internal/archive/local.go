package archive

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"foretile/internal/mbtiles"
	"foretile/internal/pmtiles"
)

const (
	localPoll = 250 * time.Millisecond

	// A changed file is opened once it has been left alone for a time. The least is longer than a tick of
	// the clock that dates files, so that any later write gives the file another date.
	settleTime = 20 * time.Millisecond
	// A file that is overwritten without being emptied first looks whole all along, so it is given longer,
	// and longer still while it is known to be open for writing.
	overwriteSettleTime = 400 * time.Millisecond
	writerSettleTime    = 10 * time.Second
	// A file that is older than this when it is first seen has settled, even if its server's clock is a little off.
	settledAge = time.Minute

	// A file that fails to open is tried again once it changes, and otherwise after a time that doubles between these.
	minLocalRetry, maxLocalRetry = time.Second, time.Minute
)

// localFile is an archive in the file system.
type localFile struct {
	opener
	path      string
	isMBTiles bool

	// opened is the state that was last opened, and commits its count of transactions.
	opened  fileState
	commits uint32

	// seen is the state at the last look, which it has had since seenAt.
	seen   fileState
	seenAt time.Time
	// failure is why seen could not be opened.
	failure    error
	retryAt    time.Time
	retryAfter time.Duration
}

func (*localFile) pollInterval() time.Duration { return localPoll }

func (f *localFile) look(ctx context.Context, reopen bool) (*version, error) {
	now, err := readState(f.path, f.isMBTiles)
	if err != nil {
		return nil, withoutPath(err)
	}
	if now.equal(f.opened) && !reopen {
		return nil, nil
	}
	if !now.equal(f.seen) {
		f.seen, f.seenAt, f.failure, f.retryAfter = now, time.Now(), nil, 0
	}
	if f.failure != nil && time.Now().Before(f.retryAt) {
		return nil, f.failure
	}
	v, err := f.open(ctx, now)
	err = withoutPath(err)
	if errors.Is(err, errChanged) || errors.Is(err, errUnsettled) {
		return nil, errUnsettled
	}
	f.retryAfter = min(max(2*f.retryAfter, minLocalRetry), maxLocalRetry)
	f.failure, f.retryAt = err, time.Now().Add(f.retryAfter)
	if errors.Is(err, mbtiles.ErrBusy) {
		f.retryAt = time.Now() // a rollback may not change the file
	}
	return v, err
}

func withoutPath(err error) error {
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return failure.Err
	}
	return err
}

// open returns errChanged unless the file has the given state from start to end.
func (f *localFile) open(ctx context.Context, state fileState) (v *version, err error) {
	file, err := openState(f.path, state)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err = file.confirm(err); err != nil {
			if v != nil {
				v.close()
			}
			v = nil
			file.close()
		}
	}()
	start, err := file.ReadRange(ctx, 0, min(file.Size(), pmtiles.FirstRead))
	if err != nil {
		return nil, err
	}
	var header mbtiles.Header
	if f.isMBTiles {
		header, err = mbtiles.ParseHeader(start, file.Size(), state.wal != nil)
	}
	switch {
	case !f.hasSettled(file, header):
		return nil, errUnsettled
	case err != nil:
		return nil, err
	case f.isMBTiles:
		v, err = f.openDatabase(ctx, file, header)
	default:
		v, err = f.openPMTiles(ctx, file)
	}
	if err != nil {
		return nil, err
	}
	closeReader := v.close
	v.Version, v.close = digest(state, f.format, string(start)), func() { closeReader(); file.close() }
	f.opened, f.commits = state, header.Commits
	return v, nil
}

func (f *localFile) openDatabase(ctx context.Context, file *openFile, header mbtiles.Header) (*version, error) {
	files := file.forSQLite()
	if !header.UsesWAL {
		files.WAL = nil // it was left by another database of this name
		if err := mbtiles.CheckIdle(ctx, file.state.path); err != nil {
			return nil, err
		}
	}
	v, err := f.openMBTiles(ctx, files, file.confirm)
	if errors.Is(err, context.DeadlineExceeded) {
		err = errors.New("it took longer than upstream.timeout to open")
	}
	return v, err
}

// hasSettled reports whether the file has been left alone for long enough that its writer is probably done.
func (f *localFile) hasSettled(file *openFile, header mbtiles.Header) bool {
	quiet := time.Since(f.seenAt)
	isTransaction := header.Commits > f.commits || header.UsesWAL && (f.seen.wal != nil || f.opened.wal != nil)
	switch {
	case f.opened.file == nil && f.seen.age() > settledAge:
		return true
	case !f.seen.isSameFile(f.opened) || isTransaction:
		return quiet >= settleTime
	case quiet < overwriteSettleTime:
		return false
	}
	// A program may keep a database open for as long as it runs, and a checkpoint does not show as a transaction.
	return quiet >= writerSettleTime || header.UsesWAL || !hasWriter(file.file)
}
