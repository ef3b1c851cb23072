package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"foretile/internal/budget"
	"foretile/internal/mbtiles"
)

// A fileState is what the file system says of an archive at one moment. Any write changes it, and does so before the bytes can be read.
type fileState struct {
	path string // with links followed
	file fs.FileInfo
	wal  fs.FileInfo // nil unless a database has a write-ahead log with something in it
}

func readState(path string, isDatabase bool) (s fileState, err error) {
	if s.path, err = filepath.EvalSymlinks(path); err != nil {
		return s, err
	}
	if s.file, err = os.Stat(s.path); err != nil {
		return s, err
	}
	if !s.file.Mode().IsRegular() { // opening a pipe would hang
		return s, errors.New("it is not a regular file")
	}
	if !isDatabase {
		return s, nil
	}
	if wal, err := os.Stat(s.path + mbtiles.WALSuffix); err == nil && wal.Mode().IsRegular() && wal.Size() > 0 {
		s.wal = wal
	}
	return s, nil
}

func (s fileState) isSameFile(other fileState) bool { return os.SameFile(s.file, other.file) }

func (s fileState) equal(other fileState) bool {
	return sameContent(s.file, other.file) && changeTime(s.file).Equal(changeTime(other.file)) && sameContent(s.wal, other.wal)
}

// sameContent does not see a write after which the file was given its old date. changeTime does.
func sameContent(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == nil && b == nil
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}

func (s fileState) age() time.Duration {
	age := time.Since(changeTime(s.file))
	if s.wal != nil {
		age = min(age, time.Since(s.wal.ModTime()))
	}
	return age
}

// String is part of the keys of stored tiles.
func (s fileState) String() string {
	text := fmt.Sprint(identity(s.path, s.file), " ", s.file.Size(), s.file.ModTime().UnixNano(), changeTime(s.file).UnixNano())
	if s.wal != nil {
		text += fmt.Sprint(" ", s.wal.Size(), s.wal.ModTime().UnixNano())
	}
	return text
}

// An openFile is an archive in one state. It can still be read after another file has been given its name.
type openFile struct {
	// name is the path as it was configured.
	name      string
	state     fileState
	file, wal *os.File
}

func openState(name string, state fileState) (f *openFile, err error) {
	f = &openFile{name: name, state: state}
	if f.file, err = os.Open(state.path); err != nil {
		return nil, err
	}
	if state.wal != nil {
		f.wal, err = os.Open(state.path + mbtiles.WALSuffix)
	}
	if errors.Is(err, fs.ErrNotExist) { // its writer has just left
		err = errChanged
	} else if err != nil {
		err = fmt.Errorf("its %s file cannot be opened: %v", mbtiles.WALSuffix, withoutPath(err))
	}
	if err != nil {
		f.close()
		return nil, err
	}
	return f, nil
}

func (f *openFile) close() {
	_, _ = f.file.Close(), f.wal.Close() // nothing was written, and a nil file only gives an error
}

// confirm is called after a read, with its error. It returns errChanged instead if the read may have seen another state.
func (f *openFile) confirm(readErr error) error {
	if f.hasChanged() {
		return errChanged
	}
	return readErr
}

func (f *openFile) hasChanged() bool {
	now, err := f.file.Stat()
	if err != nil || !sameContent(now, f.state.file) {
		return true
	}
	// The time of change also moves when the file is renamed or loses its name, which leaves it fit to read.
	// Linux moves that time first, so a deleted file can be found by its name for a moment longer.
	if !changeTime(now).Equal(changeTime(f.state.file)) {
		if named, err := os.Stat(f.name); err == nil && os.SameFile(named, now) && !isDeleted(named) {
			return true
		}
	}
	if f.wal == nil {
		return false
	}
	wal, err := f.wal.Stat()
	return err != nil || !sameContent(wal, f.state.wal)
}

func (f *openFile) Size() int64 { return f.state.file.Size() }

func (f *openFile) ReadRange(ctx context.Context, offset, length int64) ([]byte, error) {
	if !budget.Reserve(ctx, length) {
		return nil, budget.ErrNoRoom
	}
	body := make([]byte, length)
	_, err := f.file.ReadAt(body, offset)
	return body, f.confirm(withoutPath(err))
}

func (f *openFile) forSQLite() mbtiles.Files {
	files := mbtiles.Files{Database: io.NewSectionReader(f.file, 0, f.Size())}
	if f.wal != nil {
		files.WAL = io.NewSectionReader(f.wal, 0, f.state.wal.Size())
	}
	return files
}
