// Package state keeps small named blobs across restarts, such as the prediction model.
// A blob is replaced whole or not at all, and a damaged one is as good as absent.
package state

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"sync"

	"foretile/internal/codec"
)

// MaxBlob is the size of the largest blob, whatever room the disk has.
const MaxBlob = 256 << 20

// pendingName is the file being written. No blob can have this name.
const pendingName = ".pending"

var validName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,99}$`)

// Disk is whoever owns the directory and its size bound.
type Disk interface {
	// WriteState calls write once there is room for a file of that size, which is to
	// replace one of oldSize, or says why there is none. It logs write's error.
	WriteState(size, oldSize int64, write func() error) error
}

// Store holds blobs in one directory. A nil Store, as when no disk is configured,
// keeps nothing and is safe to use.
type Store struct {
	dir  string
	disk Disk
	log  *slog.Logger
	mu   sync.Mutex // one writer has the pending file at a time
}

// Open returns the store in dir, which is created at the first Save. A nil disk sets no bound.
func Open(dir string, disk Disk, log *slog.Logger) *Store {
	_ = os.Remove(filepath.Join(dir, pendingName)) // left by a crash, if it is there
	return &Store{dir: dir, disk: disk, log: log}
}

// Load returns a blob and the version it was saved with, or nil and 0 if there is none.
// It logs a blob that it cannot read.
func (s *Store) Load(name string) (data []byte, version uint16) {
	if s == nil || !validName.MatchString(name) {
		return nil, 0
	}
	data, version, err := read(filepath.Join(s.dir, name))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.log.Warn("saved state is unreadable; starting without it", "name", name, "error", err)
	}
	return data, version
}

// Save replaces a blob, which may be given in pieces, and waits for the disk. name is lower-case letters, digits and
// ".-_". version, from 1 up, describes data to later releases. A full or failing disk has
// been logged already, and leaves the old blob in place, so most callers can ignore the error.
func (s *Store) Save(name string, version uint16, pieces ...[]byte) error {
	size := 0
	for _, piece := range pieces {
		size += len(piece)
	}
	switch {
	case s == nil:
		return nil
	case !validName.MatchString(name) || version == 0:
		return fmt.Errorf("%q version %d is not a valid name for saved state", name, version)
	case size > MaxBlob:
		return fmt.Errorf("state %s has %d bytes, and the limit is %d", name, size, MaxBlob)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	path, header := filepath.Join(s.dir, name), Encode(version, nil)
	codec.SetChecksum(header[len(magic):], pieces...)
	write := func() error {
		return ReplaceFile(path, filepath.Join(s.dir, pendingName), append([][]byte{header}, pieces...)...)
	}
	return Write(s.disk, int64(HeaderSize+size), path, write)
}

// Write calls write once disk, which may be nil, has room for size bytes. replaced is the path
// of a file that they take the place of, or "".
func Write(disk Disk, size int64, replaced string, write func() error) error {
	if disk == nil {
		return write()
	}
	var oldSize int64
	if old, err := os.Stat(replaced); err == nil {
		oldSize = old.Size()
	}
	return disk.WriteState(size, oldSize, write)
}

func read(path string) ([]byte, uint16, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > MaxBlob+HeaderSize {
		return nil, 0, errDamaged
	}
	file, err := os.ReadFile(path)
	if err != nil {
		return nil, 0, err
	}
	return Decode(file)
}

// ReplaceFile writes and syncs pending, and renames it to path, so that a crash leaves the old file or the new.
func ReplaceFile(path, pending string, content ...[]byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(pending, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if _, err = new(net.Buffers(content)).WriteTo(file); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = os.Rename(pending, path)
	}
	if err != nil {
		_ = os.Remove(pending)
	}
	return err
}
