package exportfile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

const (
	newFileMode fs.FileMode = 0o666 // less the umask
	privateMode fs.FileMode = 0o600
)

// destination is a temporary file beside the one that it is to replace, and any scratch files.
type destination struct {
	path    string // with a symbolic link followed
	file    *os.File
	scratch []*os.File
}

func newDestination(name string) (_ *destination, err error) {
	d := &destination{path: name}
	if info, err := os.Lstat(name); err == nil && info.Mode()&fs.ModeSymlink != 0 {
		if d.path, err = filepath.EvalSymlinks(name); err != nil {
			return nil, errors.New("it is a symbolic link that leads nowhere")
		}
	}
	old, err := statReplaceable(d.path)
	if err != nil {
		return nil, err
	}
	mode := newFileMode
	if old != nil { // until it has the old file's owner and mode, nobody else may open it
		mode = privateMode
	}
	if d.file, err = d.createTemporary(mode); err != nil {
		return nil, err
	}
	if old != nil {
		copyOwner(d.file, old)
		_ = d.file.Chmod(old.Mode().Perm()) // not every file system has modes
	}
	return d, nil
}

// statReplaceable describes the file at a path, or returns nil if there is none. Its error says why that may not be replaced.
func statReplaceable(path string) (fs.FileInfo, error) {
	old, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, err
	case !old.Mode().IsRegular():
		return nil, errors.New("it exists, and is not a file")
	case old.Mode().Perm()&0o222 == 0:
		return nil, errors.New("it exists, and is read-only")
	}
	return old, nil
}

// createTemporary is not os.CreateTemp, which takes no mode.
func (d *destination) createTemporary(mode fs.FileMode) (*os.File, error) {
	dir, _ := filepath.Split(d.path)
	return os.OpenFile(dir+".foretile-export-"+rand.Text()[:10]+".tmp", os.O_RDWR|os.O_CREATE|os.O_EXCL, mode)
}

// newScratch returns a file that lasts until close. It is beside the archive, since the temporary directory is often in memory.
func (d *destination) newScratch() (*os.File, error) {
	file, err := d.createTemporary(privateMode)
	if err == nil {
		d.scratch = append(d.scratch, file)
		_ = os.Remove(file.Name()) // where an open file can be removed, not even kill -9 leaves it behind
	}
	return file, err
}

// sync waits until the file is on the disk, and returns its size.
func (d *destination) sync() (int64, error) {
	info, err := d.file.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), errors.Join(d.file.Sync(), d.file.Close())
}

// commit gives a synced file its name.
func (d *destination) commit() error {
	if err := os.Rename(d.file.Name(), d.path); err != nil {
		return err
	}
	// If this fails, as it does on Windows, a power cut may bring the old file back, but whole.
	if dir, err := os.Open(filepath.Dir(d.path)); err == nil {
		_ = dir.Sync()
		dir.Close()
	}
	return nil
}

func (d *destination) close() {
	for _, file := range append(d.scratch, d.file) {
		file.Close()
		_ = os.Remove(file.Name()) // it may be gone already
	}
}

// cannotWrite names the user's file, and not the temporary one.
func cannotWrite(name string, cause error) error {
	if failure, ok := errors.AsType[*fs.PathError](cause); ok {
		cause = failure.Err
	}
	return fmt.Errorf("cannot write %s: %w", name, cause)
}
